"""Tells the launch files what to start. They run under another Python, so it answers in JSON."""

import json
import sys
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sem_core import InputError, Schema, SemError
from sem_core.defaults import DEFAULT_WORLD
from sem_core.files import documents
from sem_planner_ros import interfaces
from sem_planner_ros.bringup import graph
from sem_planner_ros.bringup.params_file import refuse_near_miss
from sem_planner_ros.extension import Options, RosExtension, extension_of


def arguments(simulated: bool, world: str = DEFAULT_WORLD) -> dict[str, tuple[str, str]]:
    """The launch file's arguments, each with its default and description."""
    own = {"rviz": (str(not simulated).lower(), "Whether to start RViz")}
    own["rviz_config"] = ("", "The RViz config file; default: the world's")
    if not simulated:
        own |= extension_of(world).driver_arguments
    return graph.arguments(simulated, world) | own


def plan(simulated: bool, given: Mapping[str, str]) -> dict[str, Any]:
    """The nodes, their environment, RViz and the driver, for the arguments that were given."""
    world = graph.world_name(given)
    known, extension = arguments(simulated, world), extension_of(world)
    for name in given.keys() - known.keys() - arguments(not simulated, world).keys():
        refuse_near_miss("argument", name, known)
    chosen = {name: given.get(name, default) for name, (default, _) in known.items()}
    ours = {k: value for k, value in given.items() if k in graph.arguments(simulated, world)}
    options = graph.checked_options(simulated, ours)
    driver = None if simulated else extension.driver(options, chosen)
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
        "rviz": _rviz_arguments(extension, options, chosen),
        "driver": asdict(driver) if driver else None,
    }


class _Rviz(Schema):
    rviz: bool
    rviz_config: str


def _rviz_arguments(
    extension: RosExtension, options: Options, chosen: Mapping[str, str]
) -> list[str] | None:
    wanted = documents.validate(
        {key: chosen[key] for key in _Rviz.model_fields}, _Rviz, "arguments"
    )
    config = Path(wanted.rviz_config or extension.rviz_config).expanduser()
    if not config.is_file():
        raise InputError(f"rviz_config: there is no file {config}")
    words = ["-d", str(config.resolve()), "-f", options.frame]
    if (topic := options.description_topic) != "robot_description":
        words += ["--ros-args", "-r", f"robot_description:={topic}"]
    return words if wanted.rviz else None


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
