"""An arm with its gripper: their joints, limits and controllers, as their files give them."""

import threading
from collections.abc import Callable
from copy import deepcopy
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from lxml import etree

from sem_core import Array, InputError
from sem_tabletop.robots import urdf
from sem_tabletop.robots.files import RobotChoice

# A URDF has no acceleration limits. Motions are planned with this share of them.
_ACCELERATION, _PLANNED_SHARE = 8.0, 0.6
# Rotor inertia as a joint feels it: of a torque-controlled arm, and for each Nm of a geared one.
_ARMATURE, _ARMATURE_PER_NM = 0.1, 0.02
# A position servo is simulated as a critically damped spring of this many rad/s.
_BANDWIDTH = 100.0
_FINGER_SAMPLES, _OVERTRAVEL = 45, 0.1
_COMPILER = {"fusestatic": "false", "balanceinertia": "true", "discardvisual": "true"}


class RobotModel:
    """Each array has a number for each of the arm's joints, from the base on.

    Attributes:
        urdf: Both as one tree.
        joint_names: The arm's.
        finger_names: The gripper's joints, the driven one and those that mimic it.
        compliant: Whether the arm yields to contact, or else holds its position.
        clamp: The most torque that its controller asks for.
    """

    def __init__(self, choice: RobotChoice) -> None:
        self.arm_file, self.gripper_file = arm, gripper = choice.arm_file(), choice.gripper_file()
        self.urdf = urdf.joined(arm, gripper)
        self.palm = urdf.renamed(gripper.palm, gripper.rename)
        self.pads = [urdf.renamed(pad, gripper.rename) for pad in gripper.pads]
        joints = [joint for joint in self.urdf.path_to(self.palm) if joint in self.urdf.moving]
        self._fingers = [joint for joint in self.urdf.moving if joint not in joints]
        self.joint_names = [joint.get("name") for joint in joints]
        self.finger_names = [joint.get("name") for joint in self._fingers]
        for key in ("posture", "acceleration"):
            if (given := getattr(arm, key)) is not None and len(given) != len(joints):
                raise InputError(f"the arm's {key} needs {len(joints)} numbers, one for each joint")

        def limit(path: str, default: float = 0.0) -> Array:
            return np.concatenate([urdf.numbers(joint, path, str(default)) for joint in joints])

        def either(given: list[float] | None, otherwise: Array) -> Array:
            return otherwise if given is None else np.array(given)

        bounded = "self::*[@type='revolute']/limit/@"
        self.low = either(arm.position_low, limit(f"{bounded}lower", -2 * np.pi))
        self.high = either(arm.position_high, limit(f"{bounded}upper", 2 * np.pi))
        self.velocity, self.torque = limit("limit/@velocity"), limit("limit/@effort")
        self.acceleration = either(arm.acceleration, np.full(len(joints), _ACCELERATION))
        self.planned_acceleration = either(
            arm.planned_acceleration, _PLANNED_SHARE * self.acceleration
        )
        self.compliant = arm.impedance is not None
        if gains := arm.impedance:
            self.armature, self.friction = np.full(len(joints), _ARMATURE), np.array(gains.friction)
            self.stiffness, self.damping = np.array(gains.stiffness), np.array(gains.damping)
        else:
            self.armature, self.friction = _ARMATURE_PER_NM * self.torque, np.zeros(len(joints))
            self.stiffness = self.armature * _BANDWIDTH**2
            self.damping = 2 * self.armature * _BANDWIDTH
        self.clamp = np.array(gains.clamp) if gains else self.torque
        self._local = threading.local()

    @staticmethod
    def of(choice: RobotChoice) -> "RobotModel":
        """Return the model of a workcell's `robot`."""
        return _model(choice.model_dump_json())

    def velocity_limit(self, q: Array, velocity: Array) -> Array:
        """Return the allowed joint speeds when moving that way at `q`."""
        if not (slowing := self.arm_file.slowing):
            return np.broadcast_to(self.velocity, q.shape)
        room = np.where(velocity > 0, self.high - q, q - self.low).clip(min=0)
        return np.asarray((np.sqrt(slowing.gain * room) - slowing.offset).clip(0, self.velocity))

    def finger_angles(self, opening: float) -> Array:
        """Return the gripper's joint positions with its pads so many metres apart."""
        openings, driven = self._stroke
        return np.asarray(np.interp(opening, openings, driven) * self.gearing)

    def opening(self, fingers: Array) -> float:
        """Return the gap between the pads at the gripper's joint positions."""
        openings, driven = self._stroke
        way = np.sign(driven[-1] - driven[0])
        return float(np.interp(way * (fingers / self.gearing).mean(), way * driven, openings))

    def driver_position(self, opening: float) -> float:
        """Return the position that a `parallel` driver has for this gap."""
        driven = [self.finger_angles(gap)[0] for gap in (opening, self.widest, 0.0)]
        return float(self.gripper_file.closed * (driven[0] - driven[1]) / (driven[2] - driven[1]))

    def driver_opening(self, position: float) -> float:
        """Return the gap at a `parallel` driver's position."""
        wide, shut = self.finger_angles(self.widest), self.finger_angles(0.0)
        return self.opening(wide + (shut - wide) * position / self.gripper_file.closed)

    @cached_property
    def gearing(self) -> Array:
        """How far each of the gripper's joints moves with the driven one."""
        return np.concatenate([urdf.numbers(j, "mimic/@multiplier", "1") for j in self._fingers])

    @cached_property
    def widest(self) -> float:
        """The greatest gap between the pads."""
        (driven,) = (joint for joint in self._fingers if joint.find("mimic") is None)
        ends = (urdf.numbers(driven, f"limit/@{end}", "0") for end in ("lower", "upper"))
        return max(self.opening(end * self.gearing) for end in ends)

    @cached_property
    def _stroke(self) -> tuple[Array, Array]:
        """Rising gaps between the pads, and the driven joint's position at each."""
        (driven,) = (joint for joint in self._fingers if joint.find("mimic") is None)
        low, high = (urdf.numbers(driven, f"limit/@{end}", "0")[0] for end in ("lower", "upper"))
        places = low + (high - low) * np.linspace(-_OVERTRAVEL, 1 + _OVERTRAVEL, _FINGER_SAMPLES)
        gaps = []
        for place in places:
            poses = self.link_poses(np.zeros(len(self.low)), place * self.gearing)
            left, right = (poses[pad][:3, 3] for pad in self.pads)
            gaps.append((left - right) @ poses[self.palm][:3, 1] - 2 * self.gripper_file.pad_inset)
        order = np.argsort(gaps)
        return np.array(gaps)[order], places[order]

    def link_poses(self, angles: Array, fingers: Array) -> dict[str, Array]:
        """Return the (4, 4) pose of every link in the base frame."""
        data = self._placed(np.append(angles, fingers))
        poses = np.tile(np.eye(4), (len(self.urdf.links), 1, 1))
        poses[:, :3, :3], poses[:, :3, 3] = data.xmat[1:].reshape(-1, 3, 3), data.xpos[1:]
        return dict(zip(self.urdf.links, poses, strict=True))

    def axes(self) -> tuple[Array, Array, Array]:
        """Return the arm's (J, 3) axes and a point on each, and the tool's (4, 4) pose, at zero."""
        count = len(self.low)
        tool = self.link_poses(np.zeros(count), 0 * self.gearing)[urdf.TCP]
        data = self._local.data
        return data.xaxis[:count].copy(), data.xanchor[:count].copy(), tool

    def parsed(self, name: Callable[[str], str], edit: Callable[[str, urdf.Element], None]) -> Any:
        """Return it as MuJoCo reads it, with each link renamed, and changed by `edit`."""
        import mujoco

        robot = deepcopy(self.urdf.element)
        etree.strip_elements(robot, "visual", "material", "mimic", "dynamics")
        for link in robot.iterfind("link"):
            edit(link.get("name"), link)
            link.set("name", name(link.get("name")))
        for end in robot.iter("parent", "child"):
            end.set("link", name(end.get("link")))
        bounds = {"boundmass": "1e-6", "boundinertia": "1e-9"}
        etree.SubElement(etree.SubElement(robot, "mujoco"), "compiler", _COMPILER | bounds)
        return mujoco.MjSpec.from_string(etree.tostring(robot, encoding="unicode"))

    def _placed(self, positions: Array) -> Any:
        import mujoco

        if not hasattr(self._local, "data"):
            self._local.data = mujoco.MjData(self._skeleton)
        self._local.data.qpos[:] = positions
        mujoco.mj_kinematics(self._skeleton, self._local.data)
        return self._local.data

    @cached_property
    def _skeleton(self) -> Any:
        """The links without their shapes, so that no mesh need be read."""
        try:
            spec = self.parsed("_{}".format, lambda _, e: etree.strip_elements(e, "collision"))
            return spec.compile()
        except ValueError as error:
            raise InputError(f"{self.arm_file.urdf}: {' '.join(str(error).split())}") from None


@lru_cache(maxsize=8)
def _model(choice: str) -> RobotModel:
    return RobotModel(RobotChoice.model_validate_json(choice))
