"""The readable part of a skill's model: when it works, what it changes, and what it costs."""
