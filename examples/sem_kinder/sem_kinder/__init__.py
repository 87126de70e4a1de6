"""KinDER's StickButton2D and Obstruction2D as worlds of sem-planner."""
