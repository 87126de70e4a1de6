"""The engine's optional interfaces, as the tabletop fills them in."""
