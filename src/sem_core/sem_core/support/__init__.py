"""Optional dependencies, and other people's code."""
