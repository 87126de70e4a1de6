"""The planner's graph and RViz for a real arm; with `robot_ip:=`, the driver as well."""

from launch import LaunchDescription

from sem_planner_ros.bringup import launching


def generate_launch_description() -> LaunchDescription:
    """The launch file's entry point."""
    return launching.description(simulated=False)
