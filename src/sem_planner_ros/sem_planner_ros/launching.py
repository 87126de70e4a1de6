"""What the two launch files share."""

import tempfile
from pathlib import Path
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch import LaunchContext
from launch.actions import DeclareLaunchArgument, LogInfo, RegisterEventHandler
from launch.actions import SetEnvironmentVariable as SetVariable
from launch.event_handlers import OnShutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from sem_core import documents
from sem_planner_ros import graph
from sem_skills.ros.options import Options


def declarations(simulated: bool) -> list[Any]:
    """The launch arguments of the graph, and `rviz`."""
    rviz = {"rviz": (str(not simulated).lower(), "Whether to start RViz")}
    return [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in (graph.arguments(simulated) | rviz).items()
    ]


def options_from(context: LaunchContext, simulated: bool) -> Options:
    """The checked launch arguments."""
    given = {name: context.launch_configurations[name] for name in graph.arguments(simulated)}
    return graph.checked_options(simulated, given)


def graph_actions(context: LaunchContext, options: Options) -> list[Any]:
    """The environment, the nodes and RViz."""
    actions = [SetVariable(name, value) for name, value in graph.environment(options).items()]
    # As text, so that launch does not take a folder called `1` for a number.
    parameters = {
        name: ParameterValue(str(value), value_type=str)
        for name, value in options.model_dump().items()
    }
    for node in graph.nodes(options):
        actions.append(
            Node(
                package=node.package,
                executable=node.name,
                namespace=options.namespace,
                parameters=[parameters],
                output="screen",
                respawn=True,
                respawn_delay=graph.RESPAWN_DELAY_S,
                sigterm_timeout="8",
            )
        )
    if context.launch_configurations["rviz"].lower() in ("true", "1"):
        actions.append(_rviz(options))
    return actions


def controllers_file(options: Options) -> tuple[str, Any]:
    """Our controller config with this robot's names, and the action that removes it again."""
    text = (documents.CONFIG_DIR / "franka_controllers.yaml").read_text()
    text = text.replace("fr3_joint", f"{options.joint_prefix}_joint")
    with tempfile.NamedTemporaryFile("w", suffix=".yaml", delete=False) as file:
        file.write(text.replace("fr3_arm_controller", options.controller))
    remove = OnShutdown(on_shutdown=lambda *_: Path(file.name).unlink(missing_ok=True))
    return file.name, RegisterEventHandler(remove)


def _rviz(options: Options) -> Any:
    try:
        get_package_share_directory("rviz2")
    except PackageNotFoundError:
        return LogInfo(msg="going on without RViz; install it with: apt install ros-jazzy-rviz2")
    arguments = ["-d", str(documents.CONFIG_DIR / "planner.rviz"), "-f", options.frame]
    return Node(
        package="rviz2", executable="rviz2", namespace=options.namespace, arguments=arguments
    )
