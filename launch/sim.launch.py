"""The planner's graph with the simulated twin in place of a robot."""

from typing import Any

from launch import LaunchContext, LaunchDescription
from launch.actions import OpaqueFunction

from sem_planner_ros import launching


def _start(context: LaunchContext) -> list[Any]:
    return launching.graph_actions(context, launching.options_from(context, simulated=True))


def generate_launch_description() -> LaunchDescription:
    """The launch file's entry point."""
    return LaunchDescription([*launching.declarations(True), OpaqueFunction(function=_start)])
