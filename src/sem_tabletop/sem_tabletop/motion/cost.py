"""The cost of a motion that took place."""

import numpy as np

from sem_core import Array
from sem_tabletop.motion.arm import Arm
from sem_tabletop.workcell import Workcell

_LEAST_SEEN = 0.97


def motion_cost(joint_trace: Array, cell: Workcell) -> float:
    """Metres the hand travelled over (T, J) measured angles, plus the bin penalty if it went in."""
    path = Arm.of(cell).chain.forward(joint_trace)[0]
    return float(_length(path) + cell.bin_penalty * cell.zones_on("bin")[cell.zones(path)].any())


def whole_trace(arm: Arm, measured: Array, commanded: Array) -> Array:
    """The measured angles or, if lost samples cut its corners, the path the controller tracked."""
    seen, sent = (_length(arm.chain.forward(angles)[0]) for angles in (measured, commanded))
    return measured if seen >= _LEAST_SEEN * sent else commanded


def _length(path: Array) -> float:
    return float(np.linalg.norm(np.diff(path, axis=0), axis=1).sum())
