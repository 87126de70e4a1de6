"""PDDL in and out. unified-planning reads and writes the text."""
