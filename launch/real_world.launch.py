"""The planner's graph and RViz for a real arm; with `robot_ip:=`, the driver as well."""

from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch import LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
)
from launch_ros.actions import Node

from sem_core import InputError
from sem_planner_ros import launching
from sem_skills.ros.options import Options


def _start(context: LaunchContext) -> list[Any]:
    options, given = launching.options_from(context, simulated=False), context.launch_configurations
    driver = _driver(options, given["robot_ip"], given["robot_type"]) if given["robot_ip"] else []
    return [*launching.graph_actions(context, options), *driver]


def _driver(options: Options, robot_ip: str, robot_type: str) -> list[Any]:
    try:
        bringup = get_package_share_directory("franka_bringup")
    except PackageNotFoundError:
        raise InputError(
            "robot_ip needs franka_bringup; source your franka_ros2 workspace"
        ) from None
    if not f"_{options.joint_prefix}".endswith(f"_{robot_type}"):
        raise InputError(
            f"with robot_ip, joint_prefix must be {robot_type} or end in _{robot_type}"
        )
    absolute = options.driver_namespace.startswith("/")
    parts = ["" if absolute else options.namespace, options.driver_namespace]
    namespace = "/".join(filter(None, (part.strip("/") for part in parts)))
    controllers, clean_up = launching.controllers_file(options)
    arguments = {
        "robot_ip": robot_ip,
        "robot_type": robot_type,
        "arm_prefix": options.joint_prefix.removesuffix(robot_type).rstrip("_"),
        "namespace": namespace,
        "load_gripper": "true",
        "controllers_yaml": controllers,
    }
    include = IncludeLaunchDescription(
        f"{bringup}/launch/franka.launch.py", launch_arguments=arguments.items()
    )
    spawner = Node(
        package="controller_manager",
        executable="spawner",
        namespace=namespace,
        arguments=[options.controller, "--controller-manager-timeout", "60"],
        output="screen",
    )
    return [clean_up, GroupAction([include]), spawner]


def generate_launch_description() -> LaunchDescription:
    """The launch file's entry point."""
    driver = [
        DeclareLaunchArgument("robot_ip", default_value="", description="Also start the driver"),
        DeclareLaunchArgument("robot_type", default_value="fr3", description="For that driver"),
    ]
    return LaunchDescription(
        [*driver, *launching.declarations(False), OpaqueFunction(function=_start)]
    )
