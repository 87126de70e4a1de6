"""The one table of the graph's nodes. The launch files and `sem up` both read it."""

from collections.abc import Mapping
from dataclasses import dataclass

from sem_core.errors import UnknownNameError
from sem_core.files import documents
from sem_core.learning.config import load_config
from sem_core.models.bundle import Bundle
from sem_core.models.learned import LearnedModel
from sem_core.models.versions import Versions, load_models
from sem_core.tabletop.sim.faults import Faults
from sem_planner_ros.params_file import read_parameters
from sem_ros_util.options import HARDWARE_ONLY, TWIN_ONLY, USED_BY, Options

RESPAWN_DELAY_S = 2.0


@dataclass(frozen=True)
class NodeSpec:
    """A node and its executable. None moves the arm by starting, so all respawn."""

    name: str
    parent_module: str
    simulation_only: bool = False

    @property
    def module(self) -> str:
        """What `python -m` runs."""
        return f"{self.parent_module}.{self.name}"


NODES = (
    NodeSpec("franka_twin", "sem_skills.ros.twin", simulation_only=True),
    NodeSpec("skill_server", "sem_skills.ros"),
    NodeSpec("world_state", "sem_planner_ros.nodes"),
    NodeSpec("sem_inference", "sem_planner_ros.nodes"),
    NodeSpec("task_planner", "sem_planner_ros.nodes"),
    NodeSpec("task_executor", "sem_planner_ros.nodes"),
    NodeSpec("data_orchestrator", "sem_planner_ros.nodes"),
    NodeSpec("plan_visualizer", "sem_planner_ros.nodes"),
)


def nodes(options: Options) -> list[NodeSpec]:
    """The nodes to start."""
    return [node for node in NODES if options.simulated or not node.simulation_only]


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
    cell, bundle = options.cell(), starting_models(options)
    bundle.manifest.check_fits(cell)
    LearnedModel(bundle)
    load_config(options.learn_config)
    options.classes()
    options.thresholds()
    if simulated:
        options.start_scene(cell, options.seed)
        Faults.parse(options.faults)
    return options


def parameters(node: NodeSpec, options: Options) -> dict[str, object]:
    """The ROS parameters of one node."""
    return options.model_dump(include=USED_BY[node.name] | {"use_sim_time"})


def environment(options: Options) -> dict[str, str]:
    """Variables for every node."""
    variables = {"ROS_AUTOMATIC_DISCOVERY_RANGE": options.discovery_range}
    return variables | ({"ROS_STATIC_PEERS": ""} if options.simulated else {})


def starting_models(options: Options) -> Bundle:
    """The models that were named, or else the run folder's, or else the shipped ones."""
    learned = Versions(options.run_folder).served() is not None
    return load_models(options.models or (options.run_folder if learned else None))
