"""From waypoints to checked joint trajectories."""
