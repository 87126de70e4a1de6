"""The planner's nodes, one process each."""
