"""Steps a MuJoCo model, and notes what touches and what the arm's sensors would report."""

import struct
from collections.abc import Callable, Mapping

import mujoco
import numpy as np

from sem_core import Array
from sem_tabletop.sim.backend import Touch


def step_through(
    model: mujoco.MjModel,
    data: mujoco.MjData,
    targets: Array,
    own_friction: Array,
    step: Callable[[], object],
) -> tuple[Array, Array, Array, dict[Touch, int]]:
    """Call `step` once with each of (T, J + 2) set points as the controls.

    Returns the (T, nq) positions, (T, nv) velocities and (T, J) external torques after each,
    and the step at which each pair of geoms first touched. Friction that is more than the joints'
    `own_friction` counts as external.
    """
    count, joints = len(targets), targets.shape[1] - 2
    positions, velocities = np.empty((count, model.nq)), np.empty((count, model.nv))
    constraint, friction = np.zeros((2, count, joints))
    controls, qpos, qvel, forces = data.ctrl, data.qpos, data.qvel, data.qfrc_constraint[:joints]
    # MuJoCo lists the joints' friction right after the equality constraints.
    rubbing = np.count_nonzero(own_friction)
    friction_rows = slice(model.neq, model.neq + rubbing)
    pairs: dict[bytes, int] = {}
    for i, target in enumerate(targets):
        controls[:] = target
        step()
        positions[i], velocities[i] = qpos, qvel
        constraint[i], friction[i, :rubbing] = forces, data.efc_force[friction_rows]
        pairs.setdefault(data.contact.geom.tobytes(), i)
    torques = constraint - friction.clip(-own_friction, own_friction)
    return positions, velocities, torques, first_touches(model, pairs)


def first_touches(model: mujoco.MjModel, pairs: Mapping[bytes, int]) -> dict[Touch, int]:
    """Name the pairs in MuJoCo's lists of contacts, given the step at which each list was new."""
    first: dict[tuple[int, int], int] = {}
    for listed, step in pairs.items():
        for pair in struct.iter_unpack("ii", listed):
            first.setdefault(pair, step)
    return {(model.geom(a).name, model.geom(b).name): step for (a, b), step in first.items()}
