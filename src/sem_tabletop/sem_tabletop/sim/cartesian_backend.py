"""MuJoCo with the paper's controller: impedance at the end effector and not at the joints."""

from collections.abc import Callable

import mujoco
import numpy as np

from sem_tabletop.sim.backend import Rollout
from sem_tabletop.sim.mujoco_backend import MujocoBackend

STIFFNESS = np.array([2600.0, 2600.0, 2600.0, 300.0, 300.0, 300.0])
# Set points lead the path by about this long, so this damping acts on the velocity error.
_LEAD_S = 0.05
# Stiff enough to bring the elbow home against the joints' friction.
_POSTURE_STIFFNESS = 150.0


class CartesianBackend(MujocoBackend):
    """tau = J^T (K e - D J v), plus a pull towards the planned posture in J's null space."""

    def _stepper(
        self, model: mujoco.MjModel, data: mujoco.MjData, rollout: Rollout
    ) -> Callable[[], object]:
        arm, tcp = self._arm.joints, self._arm.model.gripper_file.tcp
        # The arm's position servos become plain motors.
        model.actuator_gainprm[arm, 0], model.actuator_biasprm[arm] = 1.0, 0.0
        goals = zip(*self._arm.chain.forward(rollout.targets[:, arm])[:2], strict=True)
        hand, full = model.body("hand").id, np.empty((6, model.nv))

        def step() -> None:
            goal, goal_turn = next(goals)
            mujoco.mj_step1(model, data)
            turn = data.xmat[hand].reshape(3, 3)
            tool = data.xpos[hand] + tcp * turn[:, 2]
            mujoco.mj_jac(model, data, full[:3], full[3:], tool, hand)
            jacobian, lead = full[:, arm], _LEAD_S * data.qvel[arm]
            twist = goal_turn @ turn.T
            angle = (twist - twist.T)[[2, 0, 1], [1, 2, 0]] / 2
            wrench = STIFFNESS * (np.concatenate([goal - tool, angle]) - jacobian @ lead)
            posture = _POSTURE_STIFFNESS * (data.ctrl[arm] - data.qpos[arm] - lead)
            leak = np.linalg.solve(jacobian @ jacobian.T + 1e-9 * np.eye(6), jacobian @ posture)
            data.ctrl[arm] = jacobian.T @ (wrench - leak) + posture
            mujoco.mj_step2(model, data)

        return step
