"""What the two launch files share.

apt's `ros2 launch` runs them under the system's Python. So this imports only launch's own packages
and the standard library, and asks `launch_plan` for everything else.
"""

import tempfile
from pathlib import Path
from typing import Any

from ament_index_python import packages
from launch import LaunchContext, LaunchDescription, actions
from launch.event_handlers import OnProcessExit, OnShutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from sem_planner_ros.bringup import interpreter
from sem_planner_ros.bringup.interpreter import LaunchError


def description(simulated: bool) -> LaunchDescription:
    """The arguments, and the graph that they describe."""
    try:
        prefix = Path(packages.get_package_prefix("sem_planner_ros"))
        python, arguments = interpreter.find(prefix, simulated)
    except LaunchError as error:
        # Raised while the file loads, launch would bury it among its other parsers' errors.
        return LaunchDescription([actions.OpaqueFunction(function=_fail, args=[str(error)])])
    given: dict[str, str] = {}

    def note_given(context: LaunchContext) -> None:
        # Before the defaults are declared, which must not override a params_file.
        given.update((k, v) for k, v in context.launch_configurations.items() if isinstance(v, str))

    def start(_: LaunchContext) -> list[Any]:
        plan = interpreter.plan(python, simulated, given)
        driver = _driver(python, plan) if plan["driver"] else []
        return [*_graph(python, plan), *driver]

    declared = [
        actions.DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in arguments.items()
    ]
    first, last = (actions.OpaqueFunction(function=function) for function in (note_given, start))
    return LaunchDescription([first, *declared, last])


def _fail(_: LaunchContext, message: str) -> None:
    raise LaunchError(message)


def _graph(python: str, plan: dict[str, Any]) -> list[Any]:
    started = [actions.SetEnvironmentVariable(*entry) for entry in plan["environment"].items()]
    for node in plan["nodes"]:
        # Typed, so that launch does not take a folder called `1` for a number.
        values = {k: ParameterValue(v, value_type=type(v)) for k, v in node["parameters"].items()}
        started.append(
            Node(
                executable=python,
                exec_name=node["name"],
                arguments=["-m", node["module"]],
                namespace=plan["namespace"],
                parameters=[values],
                additional_env=plan["node_environment"],
                output="screen",
                respawn=True,
                respawn_delay=plan["respawn_delay"],
                sigterm_timeout="8",
            )
        )
    return [*started, _rviz(plan)] if plan["rviz"] else started


def _rviz(plan: dict[str, Any]) -> Any:
    if not _share("rviz2"):
        return actions.LogInfo(msg="going on without RViz; apt install ros-jazzy-rviz2 brings it")
    return Node(
        package="rviz2",
        executable="rviz2",
        namespace=plan["namespace"],
        arguments=plan["rviz"],
        parameters=[{"use_sim_time": plan["use_sim_time"]}],
    )


def _driver(python: str, plan: dict[str, Any]) -> list[Any]:
    """The driver, whose controller is loaded inactive and then left to the world's activator.

    If that fails, as after a reflex that was not cleared, the graph stays up for `sem recover`.
    """
    driver = plan["driver"]
    if not (bringup := _share(driver["package"])):
        raise LaunchError(driver["missing"])
    with tempfile.NamedTemporaryFile("w", suffix=".yaml", delete=False) as config:
        config.write(driver["config"])
    arguments = driver["arguments"] | {driver["config_argument"]: config.name}
    spawner = Node(
        package="controller_manager",
        executable="spawner",
        namespace=arguments["namespace"],
        arguments=[driver["controller"], "--inactive", "--controller-manager-timeout", "60"],
        output="screen",
    )
    activator = actions.ExecuteProcess(
        cmd=[python, "-m", driver["activator"], plan["namespace"] or "/"],
        name="start_controller",
        additional_env=plan["node_environment"],
        output="screen",
    )

    def on_exit(event: Any, context: LaunchContext) -> Any:
        if context.is_shutdown:
            return None
        if (executable := Path(event.cmd[0]).name) in driver["vital"]:
            cause = driver["vital"][executable]
        elif event.action is spawner and event.returncode:
            cause = f"the controller {driver['controller']} could not be loaded; see above"
        else:
            return activator if event.action is spawner else None
        return actions.OpaqueFunction(function=_fail, args=[cause])

    remove = OnShutdown(on_shutdown=lambda *_: Path(config.name).unlink(missing_ok=True))
    include = actions.IncludeLaunchDescription(
        f"{bringup}/launch/{driver['launch_file']}", launch_arguments=arguments.items()
    )
    handlers = map(actions.RegisterEventHandler, (remove, OnProcessExit(on_exit=on_exit)))
    return [*handlers, actions.GroupAction([include]), spawner]


def _share(package: str) -> str:
    try:
        return str(packages.get_package_share_directory(package))
    except packages.PackageNotFoundError:
        return ""
