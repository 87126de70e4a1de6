"""KinDER's StickButton2D as a world of sem-planner."""
