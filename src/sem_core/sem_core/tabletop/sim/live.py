"""Physics that runs on as commands arrive, for the twin."""

from collections import deque

import mujoco
import numpy as np

from sem_core.state import Array
from sem_core.tabletop.motion.kinematics import JOINT_FRICTION
from sem_core.tabletop.sim import servo
from sem_core.tabletop.sim.backend import STRIDE
from sem_core.tabletop.sim.mjcf import build_model
from sem_core.tabletop.sim.snapshot import ARM, FINGERS, TIMESTEP, Bodies, snapshot_of, state_in
from sem_core.tabletop.state import State
from sem_core.tabletop.workcell import Workcell

TICK_S = STRIDE * TIMESTEP
_RECORDED_FRAMES = 8000
_STILL_SPEED = 0.01
_JAMMED_NM = 500.0


class LivePhysics:
    """One cell, advanced a tick at a time. `targets` holds the (9,) set points in force."""

    def __init__(self, cell: Workcell, start: State, bodies: Bodies) -> None:
        self.bodies, self.model = bodies, build_model(cell, bodies, start.colors)
        self.data = mujoco.MjData(self.model)
        self.data.qpos[:] = snapshot_of(start, cell)
        mujoco.mj_forward(self.model, self.data)
        self.targets = servo.resting_targets(self.data.qpos)
        self.frames = deque([self.data.qpos.astype(np.float32)], _RECORDED_FRAMES)
        self.peak_torques = np.zeros(7)
        """The most that each joint's controller has asked for."""
        self.external_torques = np.zeros(7)
        """Beyond the joints' own friction, and over a whole tick: the robot filters them too."""
        self.start = start

    @property
    def state(self) -> State:
        """Where the blocks really are."""
        return state_in(self.data.qpos, self.bodies, self.start)

    @property
    def opening(self) -> float:
        """The gap between the fingers."""
        return float(self.data.qpos[FINGERS].sum())

    def jam(self) -> None:
        """Something holds the arm's joints fast."""
        self.model.dof_frictionloss[ARM] = _JAMMED_NM
        self.model.dof_solimp[ARM, :2] = 0.9999

    def still(self) -> bool:
        """Whether stepping on would change nothing."""
        return bool(np.abs(self.data.qvel).max() < _STILL_SPEED)

    def tick(self, arm: Array | None, fingers: Array | None) -> None:
        """Advance `STRIDE` steps with (STRIDE, 7) and (STRIDE,) set points; None holds the last."""
        controls = np.tile(self.targets, (STRIDE, 1))
        if arm is not None:
            controls[:, ARM] = arm
        if fingers is not None:
            controls[:, FINGERS] = fingers[:, None]
        felt = np.zeros(7)
        for control in controls:
            self.data.ctrl[:] = control
            mujoco.mj_step(self.model, self.data)
            felt += self.data.qfrc_constraint[ARM] / STRIDE
            np.maximum(self.peak_torques, abs(self.data.actuator_force[ARM]), out=self.peak_torques)
        self.targets, self.external_torques = controls[-1], np.abs(felt) - JOINT_FRICTION
        self.frames.append(self.data.qpos.astype(np.float32))
