"""The tabletop in a ROS graph: the Franka client, its twin, and the camera's nodes."""
