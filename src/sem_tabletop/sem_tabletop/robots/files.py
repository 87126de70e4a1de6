"""The formats of a workcell's `robot`, and of the shipped arms and grippers in config/robots."""

from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag

from sem_core import Schema
from sem_core.toolkit import documents, normal_name
from sem_tabletop.fixtures import Metres, Point
from sem_tabletop.resources import CONFIG_DIR

_Angles = list[Annotated[float, Field(ge=-7, le=7)]]
_Positive = list[Annotated[float, Field(gt=0, le=1e4)]]
Length = Annotated[Metres, Field(gt=0)]


class ToolBox(Schema):
    """A box that is square to the hand: z points out along the fingers, and they close along y."""

    position: Point
    size: tuple[Length, Length, Length]


class Slowing(Schema):
    """Near a stop, a joint's speed is limited to sqrt(`gain` x the distance) - `offset`."""

    gain: _Positive
    offset: _Positive


class Impedance(Schema):
    """The gains of a torque-controlled arm, the most torque that they ask for, and its friction."""

    stiffness: _Positive
    damping: _Positive
    clamp: _Positive
    friction: _Positive


class UrdfArm(Schema):
    """An arm as a workcell describes it. Each list has a number for each joint.

    Attributes:
        urdf: A path, or a `package://` address.
        flange: The link that the gripper is mounted on. Its z points away from the arm.
        packages: The folder of each package that the URDF names.
        posture: Angles at which the arm faces along x with the hand down; by default derived.
        acceleration: The joints' limits, in rad/s^2.
        driver: What its status and its recovery are asked of.
    """

    urdf: str = Field(min_length=1)
    flange: str = Field(min_length=1)
    packages: dict[str, str] = {}
    posture: _Angles | None = None
    acceleration: _Positive | None = None
    driver: Literal["ur", "ros2_control"] = "ros2_control"

    def beside(self, folder: Path) -> "UrdfArm":
        """Return it with its relative paths taken from this folder."""

        def whole(path: str) -> str:
            return path if "://" in path else str((folder / Path(path).expanduser()).resolve())

        packages = {name: whole(path) for name, path in self.packages.items()}
        return self.model_copy(update={"urdf": whole(self.urdf), "packages": packages})


class ArmFile(UrdfArm):
    """All that can be said of an arm. Without `impedance` it is position-controlled.

    `rename` replaces the first prefix by the second in the names of its links and joints.
    """

    rename: tuple[str, str] = ("", "")
    driver: Literal["franka", "ur", "ros2_control"] = "ros2_control"  # type: ignore[assignment]
    position_low: _Angles | None = None
    position_high: _Angles | None = None
    planned_acceleration: _Positive | None = None
    slowing: Slowing | None = None
    impedance: Impedance | None = None


class GripperFile(Schema):
    """A gripper with two fingers and one motor.

    Attributes:
        urdf: As an arm's.
        palm: Its first link. Its z points along the fingers, and they close along y.
        pads: The links that touch an object: that on the side of +y, and the other.
        rename: As an arm's.
        driver: Which actions it serves.
        standoff: How far the palm is from the flange.
        turn: How far it is turned about the flange's z.
        tcp: How far the tool centre point is from the palm.
        pad_inset: How far each pad's face is from its link's origin.
        finger: Boxes that replace the collision shapes of the pads' links.
        joint: For a `parallel` driver, what that calls the driven joint.
        closed: The position that it reports for closed fingers. Open ones are at zero.
    """

    urdf: str
    palm: str
    pads: tuple[str, str]
    rename: tuple[str, str]
    driver: Literal["franka", "parallel"]
    standoff: float = 0.0
    turn: float
    tcp: float
    pad_inset: float = 0.0
    finger: dict[str, ToolBox] = {}
    joint: str = ""
    closed: float = 0.0


def _plain(value: Any) -> Any:
    return normal_name(value) if isinstance(value, str) else value


_Shipped = Annotated[Literal["fr3", "ur5e"], BeforeValidator(_plain), Tag("name")]


class RobotChoice(Schema):
    """A workcell's `robot`."""

    arm: Annotated[
        _Shipped | Annotated[UrdfArm, Tag("file")],
        Discriminator(lambda value: "file" if isinstance(value, dict | UrdfArm) else "name"),
    ] = "fr3"
    gripper: Annotated[Literal["franka_hand", "robotiq_2f85"], BeforeValidator(_plain)] = (
        "franka_hand"
    )

    @property
    def is_default(self) -> bool:
        """Whether it is the Franka with its own hand."""
        return (self.arm, self.gripper) == ("fr3", "franka_hand")

    def arm_file(self) -> ArmFile:
        """Return all that is said of the arm."""
        return _arm(self.arm) if isinstance(self.arm, str) else ArmFile(**self.arm.model_dump())

    def gripper_file(self) -> GripperFile:
        """Return all that is said of the gripper."""
        return _gripper(self.gripper)


@cache
def _arm(name: str) -> ArmFile:
    return documents.load(CONFIG_DIR / f"robots/{name}.yaml", ArmFile)


@cache
def _gripper(name: str) -> GripperFile:
    return documents.load(CONFIG_DIR / f"robots/{name}.yaml", GripperFile)
