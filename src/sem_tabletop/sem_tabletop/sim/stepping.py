"""Steps a MuJoCo model, and notes the external torques that the arm's sensors would report."""

from collections.abc import Callable

import mujoco
import numpy as np

from sem_core.state import Array
from sem_tabletop.motion.kinematics import JOINT_FRICTION
from sem_tabletop.sim.snapshot import ARM


def step_through(
    model: mujoco.MjModel, data: mujoco.MjData, targets: Array, step: Callable[[], object]
) -> tuple[Array, Array, Array]:
    """Call `step` once with each of (T, 9) set points as the controls.

    Returns the (T, nq) positions, (T, nv) velocities and (T, 7) external torques after each.
    """
    count = len(targets)
    positions, velocities = np.empty((count, model.nq)), np.empty((count, model.nv))
    constraint, friction = np.empty((count, 7)), np.empty((count, 7))
    controls, qpos, qvel, forces = data.ctrl, data.qpos, data.qvel, data.qfrc_constraint[ARM]
    # MuJoCo lists the joints' friction right after the equality constraints.
    friction_rows = slice(model.neq, model.neq + 7)
    for i, target in enumerate(targets):
        controls[:] = target
        step()
        positions[i], velocities[i] = qpos, qvel
        constraint[i], friction[i] = forces, data.efc_force[friction_rows]
    return positions, velocities, constraint - friction.clip(-JOINT_FRICTION, JOINT_FRICTION)
