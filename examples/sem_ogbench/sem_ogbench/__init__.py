"""OGBench's manipulation environments as worlds of sem-planner."""
