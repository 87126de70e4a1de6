"""Search over effect models."""
