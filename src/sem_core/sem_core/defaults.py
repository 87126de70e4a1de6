"""What is assumed where a user or an old file names no world."""

DEFAULT_WORLD = "tabletop"
"""The entry point in `sem.worlds` of commands, models and run folders that name none."""
