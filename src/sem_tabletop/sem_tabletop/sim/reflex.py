"""When the robot would stop itself. Training, `sem run`, `sem eval` and the twin all ask here."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sem_core import Array
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.thresholds import Thresholds

# The robot filters its estimate of the external torques. Here it is a mean over 40 ms.
FILTER_STEPS = 10
# Keeps the estimate of the wrench finite where the arm is nearly singular.
_DAMPING = 1e-4
_AT_THE_HAND = [f"{unit} the hand's {axis}" for unit in ("N along", "Nm about") for axis in "xyz"]


@dataclass(frozen=True)
class Reflex:
    """The physics `step` at which a load crossed its threshold, and that load in words."""

    step: int
    cause: str


@lru_cache(maxsize=8)
def shipped_limits(arm: Arm) -> Array:
    """(J + 6,) reflex thresholds of the shipped file: the joints' torques, then a wrench.

    A position-controlled arm feels only the wrench.
    """
    thresholds = Thresholds.load()
    torques = thresholds.reflex_torques if arm.model.compliant else [np.inf] * arm.count
    return np.array([*torques, *thresholds.reflex_forces])


def load_name(index: int, joints: int) -> str:
    """The unit and the place of one of those loads."""
    return f"Nm at joint {index + 1}" if index < joints else _AT_THE_HAND[index - joints]


def filtered_loads(arm: Arm, angles: Array, torques: Array) -> Array:
    """(T, J + 6) magnitudes, from (T, J) joint angles and external joint torques of T steps.

    Each row has the torques, then the force and the moment at the tool in the hand's frame.
    """
    sums = np.cumsum(np.vstack([np.zeros((FILTER_STEPS, arm.count)), torques]), axis=0)
    felt = (sums[FILTER_STEPS:] - sums[:-FILTER_STEPS]) / FILTER_STEPS
    _, rotation, jacobian = arm.chain.forward(angles)
    square = jacobian @ jacobian.transpose(0, 2, 1) + _DAMPING * np.eye(6)
    wrench = np.linalg.solve(square, jacobian @ felt[..., None]).reshape(len(felt), 2, 3)
    return np.asarray(np.abs(np.hstack([felt, (wrench @ rotation).reshape(len(felt), 6)])))


def first_reflex(
    arm: Arm, angles: Array, torques: Array, limits: Array, skip: int = 0
) -> Reflex | None:
    """The first step, if any, at which `filtered_loads` exceeds one of the `limits`.

    The first `skip` steps only fill the filter.
    """
    loads = filtered_loads(arm, angles, torques)[skip:]
    for step, load in np.argwhere(loads > limits)[:1]:
        return Reflex(skip + int(step), f"over {limits[load]:g} {load_name(load, arm.count)}")
    return None
