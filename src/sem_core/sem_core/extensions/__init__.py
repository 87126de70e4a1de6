"""Optional interfaces through which a world changes how the engine treats it."""
