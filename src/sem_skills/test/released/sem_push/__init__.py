"""An example plugin for sem-planner."""
