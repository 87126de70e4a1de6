"""The graph's nodes and their options. The launch files and `sem up` both go through it."""

from collections.abc import Mapping

from sem_core import Catalog, InputError, World
from sem_core.defaults import DEFAULT_WORLD
from sem_core.errors import NoSimulationError, UnknownNameError
from sem_core.files import documents
from sem_core.learning.config import Config, load_config
from sem_core.models.bundle import Bundle
from sem_core.models.learned import LearnedModel
from sem_core.models.versions import Versions, load_models
from sem_core.registry import configured_world
from sem_core.simulating import has_simulator
from sem_planner_ros.bringup.params_file import named_world, read_parameters
from sem_planner_ros.extension import (
    WORLD_SERVER,
    NodeSpec,
    declared_names,
    extension_of,
    node_specs,
)
from sem_planner_ros.options import Options
from sem_planner_ros.skill_actions import check_skill_actions

RESPAWN_DELAY_S = 2.0


def nodes(options: Options) -> list[NodeSpec]:
    """The nodes to start."""
    specs = node_specs(extension_of(options.world)).values()
    return [node for node in specs if node.needed(options)]


def world_name(given: Mapping[str, object]) -> str:
    """The world that the arguments, or else their parameter file, ask for."""
    path = str(given.get("params_file", ""))
    stored = path and named_world(path, str(given.get("namespace", "")).strip("/"))
    return str(given.get("world") or stored or DEFAULT_WORLD)


def arguments(simulated: bool, world: str = DEFAULT_WORLD) -> dict[str, tuple[str, str]]:
    """What a user may set: each name with its default and description.

    A simulation has no way to name a driver, so it cannot reach a real one. Every world takes the
    default world's arguments, since the launch files declare those.
    """
    found = {"params_file": ("", "A ROS 2 parameter file; arguments override it")}
    for schema in (extension_of(name).options for name in (DEFAULT_WORLD, world)):
        hidden = {"simulated", *(schema.hardware_only if simulated else schema.simulation_only)}
        defaults = schema.simulation_defaults if simulated else {}
        found |= {
            name: (str(defaults.get(name, field.default)), field.description or "")
            for name, field in schema.model_fields.items()
            if name not in hidden
        }
    return found


def checked_options(simulated: bool, given: Mapping[str, object]) -> Options:
    """Options whose files have all been read once, so that no node starts only to fail."""
    name = world_name(given)
    known, extension = arguments(simulated, name), extension_of(name)
    for argument in given.keys() - known.keys():
        raise UnknownNameError("argument", argument, known)
    chosen: dict[str, object] = {key: default for key, (default, _) in known.items()}
    if path := str(given.get("params_file", "")):
        stored = read_parameters(path, str(given.get("namespace", "")).strip("/"), name)
        # One file may serve both kinds of graph.
        chosen |= {key: value for key, value in stored.items() if key in known}
    chosen |= {**given, "simulated": simulated}
    del chosen["params_file"]
    if foreign := {key: chosen.pop(key) for key in chosen.keys() - extension.options.model_fields}:
        # The world refuses those that describe a scene; the rest, such as a speed, are ignored.
        usual = documents.validate(foreign, extension_of(DEFAULT_WORLD).options, "arguments")
        configured_world(name, usual.world_choices())
    options = documents.validate(chosen, extension.options, "arguments")
    world = options.chosen_world()
    options = options.model_copy(update={"world": world.name})
    check_skill_actions(Catalog.of(world).skill_names())
    if WORLD_SERVER in nodes(options):
        _check_arena(world, simulated)
    if bundle := starting_models(options, world):
        LearnedModel(bundle.manifest.known_world(world), bundle)
    if options.learn_config:
        learning_config(options, world)
    extension.check(options, world)
    return options


def _check_arena(world: World, simulated: bool) -> None:
    if not simulated and type(world).robot is World.robot:
        raise InputError(f"the world {world.name} has no real robot; give it a `robot` method")
    if simulated and not has_simulator(world) and type(world).arena is World.arena:
        raise NoSimulationError(world.name, "simulate")


def parameters(node: NodeSpec, options: Options) -> dict[str, object]:
    """The ROS parameters of one node."""
    return options.model_dump(include=declared_names(node) | {"use_sim_time"})


def environment(options: Options) -> dict[str, str]:
    """Variables for every node."""
    variables = {"ROS_AUTOMATIC_DISCOVERY_RANGE": options.discovery_range}
    return variables | ({"ROS_STATIC_PEERS": ""} if options.simulated else {})


def learning_config(options: Options, world: World) -> Config:
    """The config that the `learn` action uses."""
    return load_config(options.learn_config or extension_of(world.name).learn_config, world)


def starting_models(options: Options, world: World) -> Bundle | None:
    """The models that were named, or else the run folder's, or else `base_models`.

    A real robot may start with none, since it has to record the executions to learn them from.
    """
    if not options.models and Versions(options.run_folder).served() is not None:
        return load_models(world, options.run_folder)
    if not (options.simulated or options.models or world.models):
        return None
    return load_models(world, base_models(options) or None)


def base_models(options: Options) -> str:
    """The folder that a new run starts from, or the empty string for the shipped models.

    A twin in its default folder begins with what has been learned in the real robot's.
    """
    if options.models or options.run_dir or not options.simulated:
        return options.models
    learned = Versions(options.robot_run_folder).served() is not None
    return str(options.robot_run_folder) if learned else ""
