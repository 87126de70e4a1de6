"""Physics that runs on as commands arrive, for the twin."""

from collections import deque

import mujoco
import numpy as np

from sem_core import Array
from sem_tabletop.sim import servo
from sem_tabletop.sim.backend import STRIDE, Touch
from sem_tabletop.sim.mjcf import build_model
from sem_tabletop.sim.reflex import FILTER_STEPS, first_reflex
from sem_tabletop.sim.snapshot import ARM, FINGERS, TIMESTEP, Bodies, snapshot_of, state_in
from sem_tabletop.sim.stepping import step_through
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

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
        self.start = start
        self._sensed = np.zeros((FILTER_STEPS + STRIDE, 14))
        self.touches: dict[Touch, int] = {}
        """The pairs of geoms that touched in the last tick."""
        self._touched: set[Touch] = set()

    @property
    def state(self) -> State:
        """Where the blocks really are."""
        return state_in(self.data.qpos, self.bodies, self.start)

    @property
    def opening(self) -> float:
        """The gap between the fingers."""
        return float(self.data.qpos[FINGERS].sum())

    @property
    def contacts(self) -> list[str]:
        """Each pair of things that has touched, such as `block0, tray`."""

        def thing(geom: str) -> str:
            body = self.model.body(self.model.geom(geom).bodyid[0])
            return geom if geom.startswith("obstacle") else str(body.name)

        return sorted({", ".join(sorted(map(thing, pair))) for pair in self._touched})

    def overload(self, limits: Array) -> str:
        """Which of the (13,) reflex thresholds the last tick crossed, or the empty string."""
        angles, torques = np.hsplit(self._sensed, 2)
        reflex = first_reflex(angles, torques, limits, skip=FILTER_STEPS)
        return reflex.cause if reflex else ""

    def jam(self) -> None:
        """Something holds the arm's joints fast."""
        self.model.dof_frictionloss[ARM] = _JAMMED_NM
        self.model.dof_solimp[ARM, :2] = 0.9999

    def move_obstacle(self, number: int, position: Array) -> None:
        """Put one of the model's obstacles elsewhere."""
        # MuJoCo's tree of bounding volumes is made for where the geoms were compiled.
        self.model.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_MIDPHASE
        self.model.geom(f"obstacle{number}").pos = position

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
        positions, _, torques, self.touches = step_through(
            self.model, self.data, controls, self._step
        )
        self._touched.update(self.touches)
        self._sensed = np.vstack([self._sensed[STRIDE:], np.hstack([positions[:, ARM], torques])])
        self.targets = controls[-1]
        self.frames.append(self.data.qpos.astype(np.float32))

    def _step(self) -> None:
        mujoco.mj_step(self.model, self.data)
        np.maximum(self.peak_torques, abs(self.data.actuator_force[ARM]), out=self.peak_torques)
