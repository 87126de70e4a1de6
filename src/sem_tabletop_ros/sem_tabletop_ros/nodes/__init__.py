"""The tabletop's perception and visualization nodes, one process each."""
