"""When the robot would stop itself. Training, `sem run`, `sem eval` and the twin all ask here."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sem_core import Array
from sem_tabletop.motion import kinematics
from sem_tabletop.motion.thresholds import Thresholds

# The robot filters its estimate of the external torques. Here it is a mean over 40 ms.
FILTER_STEPS = 10
# Keeps the estimate of the wrench finite where the arm is nearly singular.
_DAMPING = 1e-4
_LOADS = (
    *(f"Nm at joint {joint}" for joint in range(1, 8)),
    *(f"N along the hand's {axis}" for axis in "xyz"),
    *(f"Nm about the hand's {axis}" for axis in "xyz"),
)


@dataclass(frozen=True)
class Reflex:
    """The physics `step` at which a load crossed its threshold, and that load in words."""

    step: int
    cause: str


@lru_cache(maxsize=1)
def shipped_limits() -> Array:
    """(13,) reflex thresholds of the shipped file: seven joint torques, then a wrench."""
    thresholds = Thresholds.load()
    return np.array([*thresholds.reflex_torques, *thresholds.reflex_forces])


def filtered_loads(angles: Array, torques: Array) -> Array:
    """(T, 13) magnitudes, from (T, 7) joint angles and external joint torques of T steps.

    Each row has the seven torques, then the force and the moment at the tool in the hand's frame.
    """
    sums = np.cumsum(np.vstack([np.zeros((FILTER_STEPS, 7)), torques]), axis=0)
    felt = (sums[FILTER_STEPS:] - sums[:-FILTER_STEPS]) / FILTER_STEPS
    _, rotation, jacobian = kinematics.forward(angles)
    square = jacobian @ jacobian.transpose(0, 2, 1) + _DAMPING * np.eye(6)
    wrench = np.linalg.solve(square, jacobian @ felt[..., None]).reshape(len(felt), 2, 3)
    return np.asarray(np.abs(np.hstack([felt, (wrench @ rotation).reshape(len(felt), 6)])))


def first_reflex(angles: Array, torques: Array, limits: Array, skip: int = 0) -> Reflex | None:
    """The first step, if any, at which `filtered_loads` exceeds one of the (13,) `limits`.

    The first `skip` steps only fill the filter.
    """
    loads = filtered_loads(angles, torques)[skip:]
    for step, load in np.argwhere(loads > limits)[:1]:
        return Reflex(skip + int(step), f"over {limits[load]:g} {_LOADS[load]}")
    return None
