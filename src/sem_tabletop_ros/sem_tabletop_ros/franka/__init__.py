"""The client of franka_ros2."""
