"""The one table of the graph's nodes. The launch files and `sem up` both read it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from sem_core import World
from sem_core.errors import UnknownNameError
from sem_core.files import documents
from sem_core.learning.config import Config, load_config
from sem_core.models.bundle import Bundle
from sem_core.models.learned import LearnedModel
from sem_core.models.versions import Versions, load_models
from sem_core.registry import DEFAULT_WORLD
from sem_core.state import normal_name
from sem_core.tabletop.vision.cameras import CameraPose
from sem_core.tabletop.vision.palette import Palette
from sem_core.tabletop.world import Tabletop
from sem_planner_ros.params_file import read_parameters
from sem_ros_util.options import HARDWARE_ONLY, TWIN_ONLY, USED_BY, Options

RESPAWN_DELAY_S = 2.0


@dataclass(frozen=True)
class NodeSpec:
    """A node and its executable. None moves the arm by starting, so all respawn."""

    name: str
    parent_module: str
    needed: Callable[[Options], object] = lambda _: True

    @property
    def module(self) -> str:
        """What `python -m` runs."""
        return f"{self.parent_module}.{self.name}"


def _on_tabletop(options: Options) -> bool:
    return normal_name(options.world) == DEFAULT_WORLD


NODES = (
    NodeSpec("franka_twin", "sem_skills.ros.twin", lambda o: o.simulated and _on_tabletop(o)),
    NodeSpec("world_server", "sem_planner_ros.nodes", lambda o: not _on_tabletop(o)),
    NodeSpec("skill_server", "sem_skills.ros", _on_tabletop),
    NodeSpec("block_detector", "sem_planner_ros.nodes", Options.image_topics),
    NodeSpec("world_state", "sem_planner_ros.nodes", _on_tabletop),
    NodeSpec("sem_inference", "sem_planner_ros.nodes"),
    NodeSpec("task_planner", "sem_planner_ros.nodes"),
    NodeSpec("task_executor", "sem_planner_ros.nodes"),
    NodeSpec("data_orchestrator", "sem_planner_ros.nodes"),
    NodeSpec("plan_visualizer", "sem_planner_ros.nodes", _on_tabletop),
)


def nodes(options: Options) -> list[NodeSpec]:
    """The nodes to start."""
    return [node for node in NODES if node.needed(options)]


def arguments(simulated: bool) -> dict[str, tuple[str, str]]:
    """What a user may set: each name with its default and description.

    A simulation has no way to name a driver, so it cannot reach a real one.
    """
    hidden = {"simulated", *(HARDWARE_ONLY if simulated else TWIN_ONLY)}
    defaults = Options(speed_scale=1.0) if simulated else Options()
    return {"params_file": ("", "A ROS 2 parameter file; arguments override it")} | {
        name: (str(getattr(defaults, name)), field.description or "")
        for name, field in Options.model_fields.items()
        if name not in hidden
    }


def checked_options(simulated: bool, given: Mapping[str, object]) -> Options:
    """Options whose files have all been read once, so that no node starts only to fail."""
    known = arguments(simulated)
    for name in given.keys() - known.keys():
        raise UnknownNameError("argument", name, known)
    chosen: dict[str, object] = {name: default for name, (default, _) in known.items()}
    if path := str(given.get("params_file", "")):
        stored = read_parameters(path, str(given.get("namespace", "")).strip("/"))
        # One file may serve both kinds of graph.
        chosen |= {name: value for name, value in stored.items() if name in known}
    chosen |= given
    del chosen["params_file"]
    options = documents.validate(chosen | {"simulated": simulated}, Options, "arguments")
    world = options.chosen_world()
    options = options.model_copy(update={"world": world.name})
    bundle = starting_models(options, world)
    bundle.manifest.check_fits(world)
    LearnedModel(world, bundle)
    if options.learn_config:
        learning_config(options, world)
    options.image_topics()
    if options.camera_pose:
        CameraPose.load(options.camera_pose)
    Palette.load(options.colors)
    options.classes()
    options.thresholds()
    if simulated and isinstance(world, Tabletop):
        world.start(None, options.seed)
    return options


def parameters(node: NodeSpec, options: Options) -> dict[str, object]:
    """The ROS parameters of one node."""
    return options.model_dump(include=USED_BY[node.name] | {"use_sim_time"})


def environment(options: Options) -> dict[str, str]:
    """Variables for every node."""
    variables = {"ROS_AUTOMATIC_DISCOVERY_RANGE": options.discovery_range}
    return variables | ({"ROS_STATIC_PEERS": ""} if options.simulated else {})


def learning_config(options: Options, world: World) -> Config:
    """The learn action's."""
    return load_config(options.learn_config or ("extend" if _on_tabletop(options) else None), world)


def starting_models(options: Options, world: World) -> Bundle:
    """The models that were named, or else the run folder's, or else `base_models`."""
    if not options.models and Versions(options.run_folder).served() is not None:
        return load_models(world, options.run_folder)
    return load_models(world, base_models(options) or None)


def base_models(options: Options) -> str:
    """The folder that a new run starts from, or the empty string for the shipped models.

    A twin in its default folder begins with what has been learned in the real robot's.
    """
    if options.models or options.run_dir or not options.simulated:
        return options.models
    learned = Versions(options.robot_run_folder).served() is not None
    return str(options.robot_run_folder) if learned else ""
