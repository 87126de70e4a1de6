"""MuJoCo behind franka_ros2's interfaces."""
