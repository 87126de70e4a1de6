"""Finds what touched in a rollout's frames, for an engine that does not tell."""

import mujoco
import numpy as np

from sem_core import Array
from sem_tabletop.sim.backend import STRIDE, Touch
from sem_tabletop.sim.mjcf import build_model
from sem_tabletop.sim.snapshot import Bodies
from sem_tabletop.sim.stepping import first_touches
from sem_tabletop.workcell import Workcell

# A glancing blow is over in less time than lies between two frames.
_STEPS_APART = 2


def touches_in(cell: Workcell, bodies: Bodies, frames: Array) -> dict[Touch, int]:
    """Return the step at which each pair of geoms first overlaps, in and between the frames."""
    model = build_model(cell, bodies)
    data, pairs = mujoco.MjData(model), dict[bytes, int]()
    changes = np.diff(frames, axis=0)
    for step in range(0, STRIDE * len(changes), _STEPS_APART):
        frame, beyond = divmod(step, STRIDE)
        data.qpos[:] = frames[frame] + changes[frame] * beyond / STRIDE
        mujoco.mj_kinematics(model, data)
        mujoco.mj_collision(model, data)
        pairs.setdefault(data.contact.geom.tobytes(), step)
    return first_touches(model, pairs)
