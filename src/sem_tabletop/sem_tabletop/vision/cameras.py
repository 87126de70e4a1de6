"""A camera's frames, its lens and its pose. Optical frames have x right, y down and z ahead."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
import yaml
from pydantic import ConfigDict, model_validator

from sem_core import Array, Schema
from sem_core.errors import PerceptionError
from sem_core.toolkit import PlacedError, atomic, documents, known_format
from sem_tabletop.fixtures import Point
from sem_tabletop.geometry import rotation_about
from sem_tabletop.motion.arm import Arm
from sem_tabletop.robots.files import RobotChoice

_NEAREST, _FARTHEST = 0.2, 3.0
_FRANKA_HAND = RobotChoice().gripper_file()
# How far each frame lies behind the tool centre point, and how it is turned.
_ON_THE_HAND = {
    "hand_tcp": (0.0, 0.0),
    "hand": (_FRANKA_HAND.tcp, 0.0),
    "link8": (_FRANKA_HAND.tcp, -_FRANKA_HAND.turn),
}
DRIVER_TOPICS = {
    "realsense": {
        "color": "/camera/camera/color/image_raw",
        "depth": "/camera/camera/aligned_depth_to_color/image_raw",
        "info": "/camera/camera/color/camera_info",
    },
    "kinect": {
        "color": "/rgb/image_raw",
        "depth": "/depth_to_rgb/image_raw",
        "info": "/rgb/camera_info",
    },
}


@dataclass(frozen=True)
class Intrinsics:
    """In pixels. `distortion` is CameraInfo's k1, k2, p1, p2, k3, k4, k5, k6, or the first few."""

    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = ()

    def pixels(self, points: Array) -> Array:
        """(..., 3) points in the optical frame to (..., 2) columns and rows."""
        x, y = np.moveaxis(points[..., :2] / points[..., 2:].clip(1e-3), -1, 0).clip(-3, 3)
        if any(self.distortion):
            radial, shift_x, shift_y = _distortion(self, x, y)
            x, y = x * radial + shift_x, y * radial + shift_y
        return np.stack([x * self.fx + self.cx, y * self.fy + self.cy], axis=-1)


def _distortion(lens: Intrinsics, x: Array, y: Array) -> tuple[Array, Array, Array]:
    k1, k2, p1, p2, k3, k4, k5, k6 = (*lens.distortion, *[0.0] * 8)[:8]
    r2 = x * x + y * y
    radial = (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))
    return radial, 2 * p1 * x * y + p2 * (r2 + 2 * x * x), 2 * p2 * x * y + p1 * (r2 + 2 * y * y)


@dataclass(frozen=True, eq=False)
class Frame:
    """(H, W, 3) RGB bytes, and (H, W) depths along z in metres, zero where there is none."""

    color: Array
    depth: Array
    intrinsics: Intrinsics

    def __post_init__(self) -> None:
        if self.color.shape[:2] != self.depth.shape:
            (h, w), (depth_h, depth_w) = self.color.shape[:2], self.depth.shape
            raise PerceptionError(
                f"the depth is not aligned to the colour: {depth_w} x {depth_h} against {w} x {h}"
            )
        if min(self.depth.shape) < 32:
            raise PerceptionError("the image is too small to hold a table")

    def check_scale(self) -> None:
        """Raise `PerceptionError` unless the depths suit a camera that overlooks a table."""
        measured = self.depth[::16, ::16][self.depth[::16, ::16] > 0]
        if len(measured) and not _NEAREST < (usual := np.median(measured)) < _FARTHEST:
            raise PerceptionError(
                f"most depths are about {usual:.3g} m, so the depth scale is wrong; set "
                "depth_scale (--depth-scale) to the metres of one unit, such as 0.001 for "
                "millimetres"
            )

    @property
    def rays(self) -> Array:
        """(H, W, 3): where each pixel is at a depth of 1."""
        return _rays(self.intrinsics, *self.depth.shape)


@lru_cache(maxsize=2)
def _rays(lens: Intrinsics, height: int, width: int) -> Array:
    u, v = np.meshgrid(
        (np.arange(width) - lens.cx) / lens.fx, (np.arange(height) - lens.cy) / lens.fy
    )
    x, y = u, v
    # The lens model has no closed inverse, and is near enough to the identity to iterate.
    for _ in range(8 if any(lens.distortion) else 0):
        radial, shift_x, shift_y = _distortion(lens, x, y)
        x, y = (u - shift_x) / radial, (v - shift_y) / radial
    return np.stack([x, y, np.ones_like(x)], axis=-1).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Mount:
    """A camera's (4, 4) `pose`: in the base frame, or in the hand's if it is `on_hand`.

    `field` bounds x / z and y / z of what it sees: the two least, and then the two greatest.
    """

    pose: Array
    on_hand: bool = False
    field: tuple[float, ...] = ()

    def of(self, frame: Frame) -> "Mount":
        """The same, with the field of view of one of its frames."""
        corners = frame.rays[[0, -1], [0, -1], :2]
        return replace(self, field=tuple(corners.ravel().tolist()))

    def pose_at(self, arm: Arm, angles: Array) -> Array:
        """Its pose in the base frame, with the arm at these angles."""
        return arm.hand_pose(angles) @ self.pose if self.on_hand else self.pose

    def shows(self, pose: Array, points: Array) -> Array:
        """(...) booleans for the (..., 3) points that are in its picture, from a pose."""
        optical = (points - pose[:3, 3]) @ pose[:3, :3]
        slopes, (low, high) = optical[..., :2] / optical[..., 2:], np.reshape(self.field, (2, 2))
        inside = ((slopes > low) & (slopes < high)).all(axis=-1)
        return np.asarray(inside & (optical[..., 2] > _NEAREST))


class CameraPose(Schema):
    """The optical frame in the robot's base frame or, if it is `on_hand`, in the hand's.

    `orientation` is a quaternion: x, y, z, w.
    """

    format: Annotated[int, known_format(2)] = 1
    on_hand: bool = False
    frame: str = ""
    position: Point
    orientation: tuple[float, float, float, float]
    residual: float = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if abs(np.linalg.norm(self.orientation) - 1) > 0.01:
            raise ValueError("orientation must be a unit quaternion: x, y, z, w")
        return self

    @classmethod
    def load(cls, path: Path | str) -> Self:
        """Read a file of `sem calibrate`, or a calibration of easy_handeye2."""
        found = documents.load(
            path, lambda data: _HandEye if isinstance(data, dict) and "transform" in data else cls
        )
        if isinstance(found, _HandEye):
            own, setup = documents.validate(found.pose(), cls, str(path)), found.parameters
            on_hand = setup.calibration_type == "eye_in_hand"
            return cls.of(setup.parent() @ own.matrix, own.frame, on_hand=on_hand)
        assert isinstance(found, cls)
        return found

    @classmethod
    def of(
        cls, matrix: Array, frame: str = "", residual: float = 0.0, on_hand: bool = False
    ) -> Self:
        """From a (4, 4) transform."""
        turn = _rotations().from_matrix(matrix[:3, :3]).as_quat().round(7).tolist()
        place = matrix[:3, 3].round(5).tolist()
        pose = cls(frame=frame, position=place, orientation=turn, residual=round(residual, 5))
        return pose.model_copy(update={"format": 2, "on_hand": True}) if on_hand else pose

    @property
    def mount(self) -> Mount:
        """The same, for working with."""
        return Mount(self.matrix, self.on_hand)

    @property
    def matrix(self) -> Array:
        """(4, 4): from the optical frame to the base's, or the hand's."""
        matrix = np.eye(4)
        matrix[:3, :3] = _rotations().from_quat(self.orientation).as_matrix()
        matrix[:3, 3] = self.position
        return matrix

    def save(self, path: Path) -> None:
        """Write a file, whole or not at all."""
        text = yaml.safe_dump(
            self.model_dump(mode="json", exclude=set() if self.on_hand else {"on_hand"}),
            sort_keys=False,
            default_flow_style=None,
        )
        atomic.write_file(path, text.encode())


class _HandEyeSetup(Schema):
    model_config = ConfigDict(extra="ignore")

    calibration_type: str
    robot_base_frame: str
    robot_effector_frame: str = ""
    tracking_base_frame: str

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.calibration_type == "eye_in_hand":
            if not self.robot_effector_frame.endswith(tuple(_ON_THE_HAND)):
                frames = ", ".join(_ON_THE_HAND)
                raise PlacedError(f"calibrate against one of: {frames}", "robot_effector_frame")
        elif self.calibration_type != "eye_on_base":
            raise PlacedError("expected `eye_on_base` or `eye_in_hand`", "calibration_type")
        elif not re.search(r"(link_?0|base|base_link)$", self.robot_base_frame):
            raise PlacedError("calibrate against the arm's link0", "robot_base_frame")
        return self

    def parent(self) -> Array:
        """(4, 4): the frame that the calibration is given in, in that of the base or the hand."""
        pose = np.eye(4)
        for name, (back, turn) in _ON_THE_HAND.items():
            if self.calibration_type == "eye_in_hand" and self.robot_effector_frame.endswith(name):
                pose[:3, :3], pose[2, 3] = rotation_about(2, turn), -back
        return pose


class _Vector(Schema):
    x: float
    y: float
    z: float


class _Quaternion(_Vector):
    w: float


class _Transform(Schema):
    translation: _Vector
    rotation: _Quaternion


class _HandEye(Schema):
    parameters: _HandEyeSetup
    transform: _Transform

    def pose(self) -> dict[str, object]:
        position, turn = ([value for _, value in part] for _, part in self.transform)
        frame = self.parameters.tracking_base_frame.lstrip("/")
        return {"frame": frame, "position": position, "orientation": turn}


def _rotations() -> Any:
    """Imported late: every node reads this module, and SciPy would cost each 35 MB."""
    from scipy.spatial.transform import Rotation

    return Rotation
