"""Tells the launch files what to start. They run under another Python, so it answers in JSON."""

import json
import sys
from collections.abc import Mapping
from typing import Any

from sem_core import InputError, SemError
from sem_core.files import documents
from sem_planner_ros import graph, interfaces
from sem_planner_ros.params_file import refuse_near_miss
from sem_ros_util.options import Options


def arguments(simulated: bool) -> dict[str, tuple[str, str]]:
    """The launch file's arguments, each with its default and description."""
    own = {"rviz": (str(not simulated).lower(), "Whether to start RViz")}
    if not simulated:
        own |= {"robot_ip": ("", "Also start the driver"), "robot_type": ("fr3", "For that driver")}
    return graph.arguments(simulated) | own


def plan(simulated: bool, given: Mapping[str, str]) -> dict[str, Any]:
    """The nodes, their environment, RViz and the driver, for the arguments that were given."""
    known = arguments(simulated)
    for name in given.keys() - known.keys() - Options.model_fields.keys():
        refuse_near_miss("argument", name, known)
    chosen = {name: given.get(name, default) for name, (default, _) in known.items()}
    ours = {name: value for name, value in given.items() if name in graph.arguments(simulated)}
    options = graph.checked_options(simulated, ours)
    rviz = ["-d", str(documents.CONFIG_DIR / "planner.rviz"), "-f", options.frame]
    robot_ip = chosen.get("robot_ip")
    return {
        "namespace": options.namespace,
        "use_sim_time": options.use_sim_time,
        "environment": graph.environment(options),
        "node_environment": interfaces.environment(),
        "respawn_delay": graph.RESPAWN_DELAY_S,
        "nodes": [
            {
                "name": node.name,
                "module": node.module,
                "parameters": graph.parameters(node, options),
            }
            for node in graph.nodes(options)
        ],
        "rviz": rviz if chosen["rviz"].lower() in ("true", "1") else None,
        "driver": _driver(options, robot_ip, chosen["robot_type"]) if robot_ip else None,
    }


def _driver(options: Options, robot_ip: str, robot_type: str) -> dict[str, Any]:
    if not f"_{options.joint_prefix}".endswith(f"_{robot_type}"):
        raise InputError(
            f"with robot_ip, joint_prefix must be {robot_type} or end in _{robot_type}"
        )
    absolute = options.driver_namespace.startswith("/")
    parts = ["" if absolute else options.namespace, options.driver_namespace]
    config = (documents.CONFIG_DIR / "franka_controllers.yaml").read_text()
    config = config.replace("fr3_joint", f"{options.joint_prefix}_joint")
    return {
        "controller": options.controller,
        "config": config.replace("fr3_arm_controller", options.controller),
        "arguments": {
            "robot_ip": robot_ip,
            "robot_type": robot_type,
            "arm_prefix": options.joint_prefix.removesuffix(robot_type).rstrip("_"),
            "namespace": "/".join(filter(None, (part.strip("/") for part in parts))),
            "load_gripper": "true",
        },
    }


def main() -> None:
    """Answer the request in the one argument."""
    request = json.loads(sys.argv[1])
    try:
        if "given" in request:
            print(json.dumps(plan(request["simulated"], request["given"])))
        else:
            print(json.dumps({"arguments": arguments(request["simulated"])}))
    except SemError as error:
        print(json.dumps({"error": str(error)}))


if __name__ == "__main__":
    main()
