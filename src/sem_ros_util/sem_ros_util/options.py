"""The parameters of the graph. The launch files take them all, and each node those it uses."""

import os
from pathlib import Path
from typing import Annotated, Literal

from pydantic import ConfigDict, Field, field_validator

from sem_core import InputError, World
from sem_core.files import documents
from sem_core.files.documents import Schema
from sem_core.registry import DEFAULT_WORLD
from sem_core.state import normal_name
from sem_core.tabletop.choices import chosen_world
from sem_core.tabletop.motion.thresholds import Thresholds
from sem_core.tabletop.vision.cameras import DRIVER_TOPICS

PARENT_VARIABLE = "SEM_PARENT_PID"
_WORD = "[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*"
RosName = Annotated[str, Field(pattern=f"^/?({_WORD}(/{_WORD})*)?$", max_length=128)]


class Options(Schema):
    """See docs/interfaces.md."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    simulated: bool = Field(default=False, description="Whether the robot is the twin")
    use_sim_time: bool = Field(default=False, description="Take stamps by the /clock topic")
    namespace: RosName = Field(default="", description="Namespace of the nodes and of the driver")
    world: str = Field(default=DEFAULT_WORLD, description="An installed world")
    workcell: str = Field(default="", description="Workcell file; default: the shipped one")
    models: str = Field(
        default="", description="Model or run folder; default: run_dir's, or the shipped"
    )
    run_dir: str = Field(
        default="", description="Run folder; default: sem_planner[_twin] in ROS_HOME"
    )
    speed_scale: float = Field(
        default=0.25, ge=0.02, le=1, description="Share of the trained speed"
    )
    max_replans: int = Field(default=5, ge=0, le=100, description="Replans before a goal fails")
    learn_config: str = Field(
        default="", description="Config of the learn action; default: extend, or the world's"
    )
    backend: str = Field(default="mujoco", description="Physics back end for learning")
    workers: int = Field(
        default=0, ge=0, le=1024, description="Learning processes; 0: one per core"
    )
    ray_address: str = Field(default="", description="Ray cluster to learn on")

    discovery_range: Literal["LOCALHOST", "SUBNET"] = Field(
        default="LOCALHOST", description="SUBNET reaches a driver or detector on another machine"
    )
    driver_namespace: RosName = Field(
        default="", description="Where the driver is, if not in namespace"
    )
    joint_prefix: RosName = Field(
        default="fr3", description="Joints are PREFIX_joint1 to PREFIX_joint7"
    )
    arm_controller: RosName = Field(default="", description="Default: PREFIX_arm_controller")
    gripper_node: RosName = Field(default="franka_gripper", description="The gripper's node")
    joint_states: RosName = Field(
        default="franka/joint_states", description="The arm's own joint states"
    )
    detections: RosName = Field(default="detections", description="A Detection3DArray topic")
    base_frame: str = Field(default="", description="The robot's base frame; default: PREFIX_link0")
    class_colors: str = Field(
        default="", description="The detector's classes, such as 0=red,1=green"
    )
    min_score: float = Field(
        default=0.0, ge=0, le=1, description="Lower scores are never looked at"
    )
    block_size: float = Field(
        default=0.0, ge=0, le=0.074, description="Edge length, for a detector that gives no sizes"
    )
    camera: str = Field(
        default="", description="Start block_detector: realsense or kinect; in the twin, true"
    )
    camera_pose: str = Field(default="", description="The file that `sem calibrate` wrote")
    camera_topics: str = Field(
        default="", description="Instead of the driver's: color=TOPIC,depth=TOPIC,info=TOPIC"
    )
    colors: str = Field(default="", description="The file that `sem detect --teach` wrote")
    collision_thresholds: str = Field(
        default="",
        description="Thresholds file; default: the shipped one; none: leave the driver's",
    )
    require_contact_limits: bool = Field(
        default=True, description="false: move even if the driver cannot take clamps or thresholds"
    )
    path_tolerance: float = Field(
        default=0.09, ge=0.01, le=0.15, description="Radians of tracking error that abort a motion"
    )

    seed: int = Field(default=0, ge=0, lt=2**32, description="Seed of the scene and the faults")
    blocks: str = Field(default="", description="Of the generated scene; default: red=3,green=3")
    size: float = Field(default=0.0, description="Their edge length; 0: 0.04, or mixed when messy")
    layout: str = Field(default="", description="grid, messy, huddle, tower or stacks")
    obstacles: int = Field(default=0, ge=0, le=8, description="Obstacles in the generated scene")
    true_workcell: str = Field(default="", description="The twin's physics follows this file")
    scene: str = Field(default="", description="Scene file, instead of a generated scene")
    faults: str = Field(default="", description="Faults to inject, such as noise=0.003,drop=1")
    time_scale: float = Field(
        default=4.0, ge=0.1, le=100, description="Simulated seconds per second"
    )
    joint_state_rate: float = Field(
        default=1000.0, ge=10, le=1000, description="The twin's joint states per second"
    )
    camera_rate: float = Field(default=5.0, ge=1, le=30, description="The twin's frames per second")

    @field_validator("camera", mode="before")
    @classmethod
    def _as_text(cls, value: object) -> object:
        return str(value).lower() if isinstance(value, bool) else value

    def chosen_world(self) -> World:
        """The world, as far as the options that this node has describe it."""
        given = {name: value for name, value in vars(self).items() if value}
        given["camera"] = given.get("camera", "false") != "false" or "camera_topics" in given
        if "scene" in given:
            given = {k: v for k, v in given.items() if k not in ("blocks", "size")}
        return chosen_world(given)

    def image_topics(self) -> dict[str, str]:
        """The `color`, `depth` and `info` topics; none if there is no camera."""
        name, own = self.camera.lower(), documents.pairs(self.camera_topics, "camera_topics")
        if name in ("", "false") and not own:
            return {}
        if self.simulated and name == "true":
            return {part: self.of_driver(f"camera/{part}") for part in DRIVER_TOPICS["kinect"]}
        topics = DRIVER_TOPICS.get(name, {}) | own
        if self.simulated or topics.keys() != DRIVER_TOPICS["kinect"].keys():
            raise InputError(
                f"camera must be {'true or false' if self.simulated else 'realsense or kinect'}, "
                f"not {self.camera!r}; or camera_topics must name color, depth and info"
            )
        return topics

    def classes(self) -> dict[str, str]:
        """The detector's classes, each with its colour."""
        given = documents.pairs(self.class_colors, "class_colors", "class=colour, such as 0=red")
        return {normal_name(name): normal_name(color) for name, color in given.items()}

    def thresholds(self) -> Thresholds | None:
        """The collision thresholds to set, if any."""
        file = self.collision_thresholds
        return None if file == "none" else Thresholds.load(file or None)

    def of_driver(self, name: str) -> str:
        """A topic or action of the driver. The twin's live apart from any real robot's."""
        space = self.driver_namespace or ("twin" if self.simulated else "")
        return name if name.startswith("/") or not space else f"{space.rstrip('/')}/{name}"

    @property
    def controller(self) -> str:
        """The trajectory controller's name."""
        return self.arm_controller or f"{self.joint_prefix}_arm_controller"

    @property
    def joint_names(self) -> list[str]:
        """The arm's joints, from the base."""
        return [f"{self.joint_prefix}_joint{i}" for i in range(1, 8)]

    @property
    def frame(self) -> str:
        """The frame that all positions are in."""
        return self.base_frame or f"{self.joint_prefix}_link0"

    @property
    def run_folder(self) -> Path:
        """Where executions are recorded and new models are learned."""
        if self.run_dir:
            return Path(self.run_dir)
        if self.models and (Path(self.models) / "models").is_dir():
            return Path(self.models)
        # What the twin does must not train the models of a real arm.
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
        """What executions are recorded as. What the twin showed says nothing of a real arm."""
        return "twin" if self.simulated else "robot"


_SCENE = ("blocks", "size", "layout", "obstacles", "scene", "faults", "true_workcell")
TWIN_ONLY = ("world", "seed", *_SCENE, "time_scale", "joint_state_rate", "camera_rate")
HARDWARE_ONLY = (
    "discovery_range",
    "driver_namespace",
    "joint_prefix",
    "arm_controller",
    "gripper_node",
    "joint_states",
    "detections",
    "base_frame",
    "class_colors",
    "block_size",
    "collision_thresholds",
    "require_contact_limits",
    "camera_topics",
)
LIVE = ("speed_scale", "max_replans")

_CELL = ("simulated", "workcell")
_FRAME = ("joint_prefix", "base_frame")
_DRIVER = ("driver_namespace", "joint_prefix", "arm_controller", "gripper_node", "joint_states")
_CAMERA = ("camera", "camera_topics", "camera_pose", "colors")
_RUN = ("world", "models", "run_dir")
_CONTACT = ("collision_thresholds", "require_contact_limits", "path_tolerance")
_DETECTOR = ("driver_namespace", "detections", "class_colors", "min_score", "block_size")
USED_BY = {
    "franka_twin": {*_CELL, *_DRIVER, *_FRAME, "detections", *_CAMERA, *TWIN_ONLY},
    "world_server": {"world", "seed"},
    "block_detector": {*_CELL, *_DRIVER, *_FRAME, "detections", *_CAMERA, "seed"},
    "skill_server": {*_CELL, *_DRIVER, *_CONTACT, "speed_scale"},
    "world_state": {*_CELL, *_FRAME, *_DETECTOR, "camera_pose"},
    "sem_inference": {*_CELL, *_RUN},
    "task_planner": {*_CELL, *_RUN, "camera", "camera_topics"},
    "task_executor": {*_CELL, *_RUN, "max_replans"},
    "data_orchestrator": {*_CELL, *_RUN, "learn_config", "backend", "workers", "ray_address"},
    "plan_visualizer": {*_CELL, *_FRAME, "driver_namespace", "joint_states"},
}
