"""The tabletop's skills, registered under `sem.skills`."""
