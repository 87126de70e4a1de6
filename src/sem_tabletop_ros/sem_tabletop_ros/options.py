"""The tabletop's launch arguments and node parameters."""

from collections.abc import Mapping
from typing import ClassVar, Literal, NamedTuple

from pydantic import Field, PrivateAttr, field_validator

from sem_core import InputError
from sem_core.toolkit import documents, normal_name
from sem_planner_ros.options import Options, RosName
from sem_tabletop import Workcell
from sem_tabletop.motion.thresholds import Thresholds
from sem_tabletop.robots.model import RobotModel
from sem_tabletop.vision.cameras import DRIVER_TOPICS

_CAMERAS = "camera", "camera_topics", "wrist_camera"
_CONTROLLERS = {
    "ur": "scaled_joint_trajectory_controller",
    "ros2_control": "joint_trajectory_controller",
}
_SCENE = ("blocks", "size", "layout", "obstacles", "scene", "faults", "true_workcell")


class CameraOptions(NamedTuple):
    """A camera's `color`, `depth` and `info` topics, and its calibration file."""

    topics: dict[str, str]
    pose: str
    on_wrist: bool


class TabletopOptions(Options):
    """See docs/interfaces.md."""

    simulation_only: ClassVar[tuple[str, ...]] = (
        *Options.simulation_only,
        *_SCENE,
        "time_scale",
        "joint_state_rate",
        "camera_rate",
        "camera_size",
    )
    hardware_only: ClassVar[tuple[str, ...]] = (
        *Options.hardware_only,
        "driver_namespace",
        "joint_prefix",
        "arm_controller",
        "gripper_node",
        "joint_states",
        "gripper_states",
        "wrench",
        "detections",
        "class_colors",
        "block_size",
        "collision_thresholds",
        "require_contact_limits",
        "camera_topics",
    )
    live: ClassVar[tuple[str, ...]] = (*Options.live, "speed_scale")
    simulation_defaults: ClassVar[Mapping[str, object]] = {"speed_scale": 1.0}

    workcell: str = Field(default="", description="Workcell file; default: the shipped one")
    objects: str = Field(default="", description="Catalogue of your everyday objects")
    speed_scale: float = Field(
        default=0.25, ge=0.02, le=1, description="Share of the trained speed"
    )
    backend: str = Field(default="mujoco", description="Physics back end for learning")

    driver_namespace: RosName = Field(
        default="", description="Where the driver is, if not in namespace"
    )
    joint_prefix: RosName = Field(
        default="fr3", description="Joints are PREFIX_joint1 to PREFIX_joint7; other arms: none"
    )
    arm_controller: RosName = Field(
        default="", description="Default: PREFIX_arm_controller, or the driver's usual one"
    )
    gripper_node: RosName = Field(default="franka_gripper", description="The gripper's node")
    joint_states: RosName = Field(
        default="franka/joint_states", description="The arm's own joint states"
    )
    gripper_states: RosName = Field(
        default="", description="The gripper's joint states, if not where its driver has them"
    )
    wrench: RosName = Field(
        default="force_torque_sensor_broadcaster/wrench",
        description="The force sensor of a position-controlled arm",
    )
    detections: RosName = Field(default="detections", description="A Detection3DArray topic")
    base_frame: str = Field(
        default="", description="The robot's base frame; default: its URDF's root"
    )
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
        default="",
        description="Start block_detector: realsense or kinect; in the twin, true or wrist",
    )
    camera_pose: str = Field(default="", description="The file that `sem calibrate` wrote")
    camera_topics: str = Field(
        default="", description="Instead of the driver's: color=TOPIC,depth=TOPIC,info=TOPIC"
    )
    wrist_camera: str = Field(
        default="", description="A second camera, on the hand: as `camera`, or as `camera_topics`"
    )
    wrist_camera_pose: str = Field(default="", description="That camera's calibration")
    depth_scale: float = Field(
        default=0.001, gt=0, le=1, description="Metres for each unit of a 16-bit depth image"
    )
    labels: RosName = Field(
        default="", description="A Detection2DArray or 3DArray topic that labels what is seen"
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

    blocks: str = Field(default="", description="Of the generated scene; default: red=3,green=3")
    size: float = Field(default=0.0, description="Their edge length; 0: 0.04, or mixed when messy")
    layout: str = Field(
        default="",
        description="grid, messy, huddle, tower, stacks, groceries, scraps, cartons or kit",
    )
    obstacles: int = Field(default=0, ge=0, le=8, description="Obstacles in the generated scene")
    true_workcell: str = Field(default="", description="The twin's physics follows this file")
    faults: str = Field(default="", description="Faults to inject, such as noise=0.003,drop=1")
    time_scale: float = Field(
        default=4.0, ge=0.1, le=100, description="Simulated seconds per second"
    )
    joint_state_rate: float = Field(
        default=1000.0, ge=10, le=1000, description="The twin's joint states per second"
    )
    camera_size: Literal["1280x720", "848x480", "640x480"] = Field(
        default="1280x720", description="The twin's image size"
    )
    camera_rate: float = Field(default=5.0, ge=1, le=30, description="The twin's frames per second")

    _robot: RobotModel | None = PrivateAttr(None)

    @field_validator("camera", "wrist_camera", mode="before")
    @classmethod
    def _as_text(cls, value: object) -> object:
        return str(value).lower() if isinstance(value, bool) else value

    def world_choices(self) -> dict[str, object]:
        """Return the cell, the scene, the back end and the camera, as far as they are set."""
        fields = type(self).model_fields
        given = {k: v for k, v in vars(self).items() if v and v != fields[k].default}
        choices = {k: given[k] for k in ("workcell", "objects", "backend", *_SCENE) if k in given}
        if "scene" in choices:
            choices = {k: v for k, v in choices.items() if k not in ("blocks", "size")}
        choices |= {"everyday": True} if "labels" in given else {}
        return choices | {"wrist_camera" if c.on_wrist else "camera": True for c in self._cameras()}

    def cameras(self) -> list[CameraOptions]:
        """Those that block_detector reads."""
        return [c._replace(pose=self._pose(c, first=not i)) for i, c in enumerate(self._cameras())]

    def _pose(self, camera: CameraOptions, first: bool) -> str:
        own = self.wrist_camera_pose if camera.on_wrist else self.camera_pose
        return own or (self.camera_pose if first else "")

    def _cameras(self) -> list[CameraOptions]:
        # A node that has no use for these options does not declare them.
        first, own, second = (vars(self).get(name, "") for name in _CAMERAS)
        if self.simulated and first.lower() == "wrist":
            first, second = "", "true"
        driver, listed = ("", second) if "=" in second else (second, "")
        both = self._topics("camera", first, own), self._topics("wrist_camera", driver, listed)
        return [CameraOptions(topics, "", bool(i)) for i, topics in enumerate(both) if topics]

    def _topics(self, option: str, driver: str, listed: str) -> dict[str, str]:
        name, own = driver.lower(), documents.pairs(listed, "camera_topics")
        if name in ("", "false") and not own:
            return {}
        if self.simulated and name == "true":
            return {part: self.of_driver(f"{option}/{part}") for part in DRIVER_TOPICS["kinect"]}
        topics = DRIVER_TOPICS.get(name, {}) | own
        if self.simulated or topics.keys() != DRIVER_TOPICS["kinect"].keys():
            choices = "true, false or wrist" if self.simulated else "realsense or kinect"
            raise InputError(
                f"{option} must be {choices}, not {driver!r}; or camera_topics must name color, "
                "depth and info"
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
    def description_topic(self) -> str:
        """Where the driver, or the twin, publishes the URDF."""
        return "robot_description" if self.simulated else self.of_driver("robot_description")

    @property
    def robot(self) -> RobotModel:
        """The workcell's arm and gripper."""
        if not self._robot:
            self._robot = RobotModel.of(Workcell.load(self.workcell or None).robot)
        return self._robot

    def _given(self, name: str, is_franka: bool, otherwise: str) -> str:
        """An option whose default is the Franka's, which another robot does not share."""
        value: str = getattr(self, name)
        return value if is_franka or value != type(self).model_fields[name].default else otherwise

    @property
    def prefix(self) -> str:
        """What the names of the robot's joints and links begin with."""
        prefix = self._given("joint_prefix", self.robot.arm_file.driver == "franka", "")
        return prefix and f"{prefix}_"

    @property
    def controller(self) -> str:
        """The trajectory controller's name."""
        usual = _CONTROLLERS.get(self.robot.arm_file.driver, f"{self.prefix}arm_controller")
        return self.arm_controller or usual

    @property
    def gripper(self) -> str:
        """The name of the gripper's node or controller."""
        is_franka = self.robot.gripper_file.driver == "franka"
        return self._given("gripper_node", is_franka, "robotiq_gripper_controller")

    @property
    def state_topics(self) -> tuple[str, str]:
        """Where the joint states of the arm and of the gripper are."""
        arm = self._given("joint_states", self.robot.arm_file.driver == "franka", "joint_states")
        own = f"{self.gripper}/" * (self.robot.gripper_file.driver == "franka") + "joint_states"
        return self.of_driver(arm), self.of_driver(self.gripper_states or own)

    @property
    def joint_names(self) -> list[str]:
        """The arm's joints, from the base."""
        prefix = self.prefix
        return [prefix + name for name in self.robot.joint_names]

    @property
    def frame_prefix(self) -> str:
        """A twin that stands in for a given driver has that driver's frames."""
        return "" if self.driver_namespace else super().frame_prefix

    @property
    def frame(self) -> str:
        """The frame that all positions are in."""
        return self.base_frame or f"{self.frame_prefix}{self.prefix}{self.robot.urdf.roots[0]}"
