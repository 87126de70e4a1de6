"""What every node shares: serving, calling, parameters and diagnostics."""

PARENT_VARIABLE = "SEM_PARENT_PID"
"""Holds the id of the process without which a node ends."""
