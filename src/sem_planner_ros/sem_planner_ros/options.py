"""The parameters of every graph. The launch files take them all, and each node those it uses."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, ClassVar, Literal

from pydantic import ConfigDict, Field

from sem_core import Schema, World
from sem_core.defaults import DEFAULT_WORLD
from sem_core.registry import configured_world

_WORD = "[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*"
RosName = Annotated[str, Field(pattern=f"^/?({_WORD}(/{_WORD})*)?$", max_length=128)]


class Options(Schema):
    """Launch arguments, which are also node parameters. A world adds its own in a subclass.

    Each field is a `bool`, an `int`, a `float` or a `str`, with a default and a description.

    Attributes:
        simulation_only: The fields that only a simulated graph takes.
        hardware_only: The fields that only a real graph takes.
        live: The fields that `ros2 param set` may change while a node runs.
        simulation_defaults: Defaults that differ in a simulated graph.
    """

    model_config = ConfigDict(coerce_numbers_to_str=True)

    simulation_only: ClassVar[tuple[str, ...]] = ("seed", "scene")
    hardware_only: ClassVar[tuple[str, ...]] = (
        "discovery_range",
        "base_frame",
        "allow_unfit_models",
    )
    live: ClassVar[tuple[str, ...]] = ("max_replans",)
    simulation_defaults: ClassVar[Mapping[str, object]] = {}

    simulated: bool = Field(default=False, description="Whether the robot is simulated")
    use_sim_time: bool = Field(
        default=False, description="Take stamps, costs and deadlines by /clock"
    )
    namespace: RosName = Field(default="", description="Namespace of the nodes and of the driver")
    world: str = Field(default=DEFAULT_WORLD, description="An installed world")
    models: str = Field(
        default="", description="Model or run folder; default: run_dir's, or the shipped"
    )
    run_dir: str = Field(
        default="", description="Run folder; default: sem_planner[_twin] in ROS_HOME"
    )
    allow_unfit_models: bool = Field(
        default=False, description="Move the robot even with models that were judged not fit"
    )
    max_replans: int = Field(default=5, ge=0, le=100, description="Replans before a goal fails")
    learn_config: str = Field(
        default="", description="Config of the learn action; default: extend, or the world's"
    )
    workers: int = Field(
        default=0, ge=0, le=1024, description="Learning processes; 0: one per core"
    )
    ray_address: str = Field(default="", description="Ray cluster to learn on")
    discovery_range: Literal["LOCALHOST", "SUBNET"] = Field(
        default="LOCALHOST", description="SUBNET reaches a driver or detector on another machine"
    )
    seed: int = Field(default=0, ge=0, lt=2**32, description="Seed of the scene and the faults")
    scene: str = Field(default="", description="Scene file, instead of a generated scene")
    base_frame: str = Field(
        default="", description="The frame of all positions; default: the world's"
    )

    def world_choices(self) -> dict[str, object]:
        """Return what the world's `Configuration` is to apply; by default the `scene`.

        In a node, `vars(self)` holds only the fields that the node has declared.
        """
        return {"scene": scene} if (scene := vars(self).get("scene")) else {}

    def chosen_world(self) -> World:
        """Load the world, and set it up by `world_choices`."""
        return configured_world(self.world, self.world_choices())

    @property
    def frame(self) -> str:
        """The frame that all positions are in."""
        return self.base_frame or f"{self.frame_prefix}map"

    @property
    def frame_prefix(self) -> str:
        """`/tf` is shared by all namespaces, so a simulation puts its own before its frames."""
        space = self.namespace.strip("/")
        return f"{space}/" if self.simulated and space else ""

    @property
    def description_topic(self) -> str:
        """Where RViz finds the robot's URDF."""
        return "robot_description"

    @property
    def run_folder(self) -> Path:
        """Where executions are recorded and new models are learned."""
        if self.run_dir:
            return Path(self.run_dir)
        if self.models and (Path(self.models) / "models").is_dir():
            return Path(self.models)
        # What a simulation does must not train the models of a real robot.
        return Path(f"{self.robot_run_folder}_twin") if self.simulated else self.robot_run_folder

    @property
    def robot_run_folder(self) -> Path:
        """The default run folder of a real robot."""
        home = Path(os.environ.get("ROS_HOME") or Path.home() / ".ros")
        return home / (
            "sem_planner" if self.world == DEFAULT_WORLD else f"sem_planner_{self.world}"
        )

    @property
    def source(self) -> str:
        """What executions are recorded as. A simulation says nothing of a real robot."""
        return "twin" if self.simulated else "robot"
