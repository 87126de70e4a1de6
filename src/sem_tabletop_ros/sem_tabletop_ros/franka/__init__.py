"""What only franka_ros2 has: its controller manager, contact limits, recovery and hand."""
