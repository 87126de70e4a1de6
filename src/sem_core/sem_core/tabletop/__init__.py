"""The Franka's world: blocks on a table, with a tray and a bin."""
