"""The ROS 2 nodes and the `sem` command."""
