"""The cost of a motion that took place."""

import numpy as np

from sem_core.motion import kinematics
from sem_core.state import Array
from sem_core.workcell import Workcell


def motion_cost(joint_trace: Array, cell: Workcell) -> float:
    """Metres the hand travelled over (T, 7) measured angles, plus the bin penalty if it went in."""
    path = kinematics.forward(joint_trace)[0]
    travelled = np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
    return float(travelled + cell.bin_penalty * cell.regions["bin"].contains(path).any())
