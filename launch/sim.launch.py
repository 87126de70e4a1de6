"""The planner's graph with the simulated twin in place of a robot."""

from launch import LaunchDescription

from sem_planner_ros.bringup import launching


def generate_launch_description() -> LaunchDescription:
    """The launch file's entry point."""
    return launching.description(simulated=True)
