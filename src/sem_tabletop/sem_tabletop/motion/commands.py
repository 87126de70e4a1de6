"""What a skill's policy asks of the arm and the hand."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sem_core.state import Array


@dataclass(frozen=True, eq=False)
class Waypoint:
    """Move the tool centre point to `position` (m, base frame) in a straight line, and stop.

    With all angles zero the hand points down and closes along x. It is turned by `yaw` about z,
    then by `pitch` about y, then by `roll` about x (base axes, radians). With a `pivot`, the point
    swings about it as the hand turns. The move takes at least `duration` seconds, and its peak
    speed is at most `speed` m/s. With a `blend`, the hand does not stop here but rounds the corner,
    within that many metres of it. A descent that ends in a stop is slowed to land softly.
    """

    position: ArrayLike
    roll: float = 0.0
    pitch: float = 0.0
    yaw: float = 0.0
    speed: float = 0.9
    duration: float = 0.2
    pivot: ArrayLike | None = None
    blend: float = 0.0


@dataclass(frozen=True)
class Open:
    """Move the fingers to `width` metres apart. Without `wait`, the next move starts at once."""

    width: float
    wait: bool = True


@dataclass(frozen=True)
class Grasp:
    """Close with `force` newtons on something `width` metres wide."""

    width: float
    force: float = 30.0


Movement = Waypoint | Open | Grasp


@dataclass(frozen=True)
class UseTool:
    """Work a tool of the skill's own, while the arm stands still.

    A real robot calls `real`, and waits `timeout` seconds for it to return. Training and every
    other simulation call `stand_in` instead, and carry out the movements that it returns, if any.
    """

    real: Callable[[], object]
    stand_in: Callable[[], Sequence[Movement] | None]
    timeout: float = 10.0


Command = Movement | UseTool


def as_simulated(commands: Sequence[Command]) -> list[Movement]:
    """`commands` with each tool replaced by its stand-in."""
    parts = ((c.stand_in() or ()) if isinstance(c, UseTool) else [c] for c in commands)
    return [movement for part in parts for movement in part]


GRIPPER_SPEED = 0.1
# The Franka hand takes about this long to begin each command.
GRIPPER_RESPONSE_S = 1.0
MAX_OPENING = 0.08
MAX_FORCE = 70.0


def grasp_window(width: float) -> tuple[float, float]:
    """How much narrower and wider than `width` a good grasp may be; a cube may sit askew."""
    return 0.3 * width, 0.45 * width


def rotation_about(axis: int, angle: Array | float) -> Array:
    """(...) angles to (..., 3, 3) rotations about base axis 0, 1 or 2."""
    cos, sin = np.cos(angle), np.sin(angle)
    i, j = (axis + 1) % 3, (axis + 2) % 3
    matrix = np.zeros((*np.shape(angle), 3, 3))
    matrix[..., axis, axis] = 1
    matrix[..., i, i] = matrix[..., j, j] = cos
    matrix[..., j, i], matrix[..., i, j] = sin, -sin
    return matrix
