"""The planner's ROS 2 nodes, and what starts them."""
