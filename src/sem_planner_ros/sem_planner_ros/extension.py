"""How a world adds its nodes, launch arguments and message conversion to the graph.

This module, and a world's own extension, are imported before the ROS interfaces are built.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, Generic

from typing_extensions import TypeVar

from sem_core import InputError, World
from sem_core.values import normal_name
from sem_planner_ros.options import Options

__all__ = ["VISUALIZER", "WORLD_SERVER", "DriverLaunch", "NodeSpec", "Options", "RosExtension"]

OptionsT = TypeVar("OptionsT", bound=Options, default=Any)


@dataclass(frozen=True)
class NodeSpec(Generic[OptionsT]):
    """A node of the graph. It is restarted if it dies, so starting it must not move the robot.

    Attributes:
        name: The node's name.
        module: The module that `python -m` runs.
        parameters: The options that it declares, besides `world` and `simulated`.
        needed: Whether it starts, given the graph's options.
        stops_last: Whether it outlives the others at shutdown, as a simulated driver must to hear
            their request to stop.
    """

    name: str
    module: str
    parameters: Collection[str] = ()
    needed: Callable[[OptionsT], object] = lambda _: True
    stops_last: bool = False


@dataclass(frozen=True)
class DriverLaunch:
    """A ros2_control driver for `real_world.launch.py` to start beside the graph.

    Attributes:
        package: The package that has the driver's launch file.
        launch_file: That file's name.
        missing: The error message if the package is not installed.
        arguments: The launch file's arguments, among them `namespace`.
        config: The text of a controller config, whose path is passed as `config_argument`.
        config_argument: The name of that argument.
        controller: The controller to load, which is left inactive.
        activator: A module that is run, with the graph's namespace, once it is loaded.
        vital: For each executable whose end must end the launch, the error message.
    """

    package: str
    launch_file: str
    missing: str
    arguments: Mapping[str, str]
    config: str
    config_argument: str
    controller: str
    activator: str
    vital: Mapping[str, str] = field(default_factory=dict)


_NODES, _RUN = "sem_planner_ros.nodes", ("models", "run_dir")
WORLD_SERVER = NodeSpec(
    "world_server", f"{_NODES}.world_server", (*_RUN, "seed", "scene", "base_frame")
)
"""Serves a world's skills as actions, and publishes its state, through the world's `Arena`."""
VISUALIZER = NodeSpec("plan_visualizer", f"{_NODES}.world_visualizer", ["base_frame"])
"""Draws a world's objects and plans as markers."""
_SHARED_NODES = {
    "sem_inference": _RUN,
    "task_planner": (*_RUN, "allow_unfit_models"),
    "task_executor": (*_RUN, "allow_unfit_models", "max_replans"),
    "data_orchestrator": (*_RUN, "learn_config", "workers", "ray_address"),
}


class RosExtension(Generic[OptionsT]):
    """A world's part in the graph. Register a subclass in `sem.ros`, under the world's name.

    The classes that need built interfaces are named as `module:Class`, and imported when used.

    Attributes:
        options: The launch arguments, as a subclass of `Options`.
        nodes: The nodes that run beside the planner, the executor, inference and learning.
        shared_node_parameters: For those four, by name, the further options that they declare.
            They need whichever `Options.world_choices` reads.
        messages: A subclass of `sem_planner_ros.messages.Messages`.
        client: A subclass of `sem_planner_ros.world_client.WorldClient`.
        recorder: A subclass of `sem_planner_ros.recorder.Recorder`.
        learn_config: The `learn` action's default config; if None, the world's.
        driver_arguments: Further arguments of `real_world.launch.py`, each with its default and
            description, which only `driver` reads.
        rviz_config: What the launch files start RViz with.
    """

    options: type[Options] = Options
    nodes: Sequence[NodeSpec[OptionsT]] = (WORLD_SERVER, VISUALIZER)
    shared_node_parameters: Mapping[str, Collection[str]] = {}
    messages = "sem_planner_ros.messages:Messages"
    client = "sem_planner_ros.world_client:WorldClient"
    recorder = "sem_planner_ros.recorder:Recorder"
    learn_config: str | None = None
    driver_arguments: Mapping[str, tuple[str, str]] = {}
    rviz_config: Path = Path(__file__).parent / "bringup/world.rviz"

    def check(self, options: OptionsT, world: World) -> None:
        """Raise `InputError` for options that a node would refuse, before any node starts."""

    def driver(self, options: OptionsT, arguments: Mapping[str, str]) -> DriverLaunch | None:
        """Return the driver to start, given the values of `driver_arguments`, or None."""
        return None


@cache
def extension_of(world: str) -> RosExtension:
    """Return the extension that is registered for the world of this name, or else the default."""
    for entry in metadata.entry_points(group="sem.ros"):
        if normal_name(entry.name) == normal_name(world):
            try:
                if isinstance(extension := entry.load()(), RosExtension):
                    return extension
                raise TypeError("it is not a subclass of RosExtension")
            except Exception as error:
                cause = f"the ROS extension of {entry.name} ({entry.value}) failed to load"
                raise InputError(f"{cause}: {error!r}") from None
    return RosExtension()


def node_specs(extension: RosExtension) -> dict[str, NodeSpec]:
    """Return every node that the graph may have, by name."""
    further = extension.shared_node_parameters
    shared = [
        NodeSpec(name, f"{_NODES}.{name}", (*names, *further.get(name, ())))
        for name, names in _SHARED_NODES.items()
    ]
    return {node.name: node for node in (*extension.nodes, *shared)}


def declared_names(node: NodeSpec) -> set[str]:
    """Return the options that a node declares as parameters."""
    return {"world", "simulated", *node.parameters}
