"""Carrying plans out, and learning from how that goes."""
