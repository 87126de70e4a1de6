"""Physics that runs on as commands arrive, for the twin."""

from collections import deque

import mujoco
import numpy as np

from sem_core import Array
from sem_tabletop.motion.arm import Arm
from sem_tabletop.sim import servo
from sem_tabletop.sim.backend import STRIDE, Touch
from sem_tabletop.sim.mjcf import build_model
from sem_tabletop.sim.reflex import FILTER_STEPS, first_reflex
from sem_tabletop.sim.snapshot import (
    ARM_TARGETS,
    FINGER_TARGETS,
    TIMESTEP,
    Bodies,
    snapshot_of,
    state_in,
)
from sem_tabletop.sim.stepping import step_through
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

TICK_S = STRIDE * TIMESTEP
_RECORDED_FRAMES = 8000
_STILL_SPEED = 0.01
_JAMMED_NM, _CAUGHT_N_PER_M = 500.0, 2000.0


class LivePhysics:
    """One cell, advanced a tick at a time. `targets` holds the set points in force."""

    def __init__(self, cell: Workcell, start: State, bodies: Bodies) -> None:
        self.bodies, self.model = bodies, build_model(cell, bodies, start.colors)
        self.data, self.arm = mujoco.MjData(self.model), Arm.of(cell)
        self.data.qpos[:] = snapshot_of(start, cell)
        mujoco.mj_forward(self.model, self.data)
        self.targets = servo.resting_targets(self.arm, self.data.qpos)
        self.frames = deque([self.data.qpos.astype(np.float32)], _RECORDED_FRAMES)
        self.peak_torques = np.zeros(self.arm.count)
        """The most that each joint's controller has asked for."""
        self.start, self.ticks = start, 0
        self._sensed = np.zeros((FILTER_STEPS + STRIDE, 2 * self.arm.count))
        self.touches: dict[Touch, int] = {}
        """The pairs of geoms that touched in the last tick."""
        self._touched: set[Touch] = set()
        self._caught_at: Array | None = None
        self._hand, names = (
            self.data.body("hand"),
            [self.model.body(i).name for i in range(self.model.nbody)],
        )
        self._gripper = np.array(
            [name.startswith(("hand", "leftfinger", "rightfinger")) for name in names]
        )

    @property
    def state(self) -> State:
        """Where the blocks really are."""
        return state_in(self.data.qpos, self.bodies, self.start)

    @property
    def angles(self) -> Array:
        """A view of the arm's joint angles."""
        return np.asarray(self.data.qpos[self.arm.joints])

    @property
    def speeds(self) -> Array:
        """A view of its joint speeds."""
        return np.asarray(self.data.qvel[self.arm.joints])

    @property
    def opening(self) -> float:
        """The gap between the fingers."""
        return self.arm.opening(self.data.qpos)

    @property
    def contacts(self) -> list[str]:
        """Each pair of things that has touched, such as `block0, tray`."""

        def thing(geom: str) -> str:
            body = self.model.body(self.model.geom(geom).bodyid[0])
            return geom if geom.startswith("obstacle") else str(body.name)

        return sorted({", ".join(sorted(map(thing, pair))) for pair in self._touched})

    def overload(self, limits: Array) -> str:
        """Which of the (J + 6,) reflex thresholds the last tick crossed, or the empty string."""
        angles, torques = np.hsplit(self._sensed, 2)
        reflex = first_reflex(self.arm, angles, torques, limits, skip=FILTER_STEPS)
        return reflex.cause if reflex else ""

    def jam(self) -> None:
        """Something holds a compliant arm's joints fast, or the hand of one that is stronger."""
        if self.arm.model.compliant:
            self.model.dof_frictionloss[self.arm.joints] = _JAMMED_NM
            self.model.dof_solimp[self.arm.joints, :2] = 0.9999
        else:
            self._caught_at = self._hand.xpos.copy()

    def wrench(self) -> Array:
        """The (6,) force and moment of the gripper's contacts, in its frame and about its palm."""
        model, data, hand = self.model, self.data, self._hand
        mujoco.mj_rnePostConstraint(model, data)
        moment, force = np.split(data.cfrc_ext[self._gripper].sum(axis=0), 2)
        moment += np.cross(data.subtree_com[model.body_rootid[hand.id]] - hand.xpos, force)
        return np.ravel(np.array([force, moment]) @ hand.xmat.reshape(3, 3))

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
            controls[:, ARM_TARGETS] = arm
        if fingers is not None:
            controls[:, FINGER_TARGETS] = fingers[:, None]
        positions, _, torques, self.touches = step_through(
            self.model, self.data, controls, self.arm.model.friction, self._step
        )
        self._touched.update(self.touches)
        sensed = np.hstack([positions[:, self.arm.joints], torques])
        self._sensed = np.vstack([self._sensed[STRIDE:], sensed])
        self.targets, self.ticks = controls[-1], self.ticks + 1
        self.frames.append(self.data.qpos.astype(np.float32))

    def _step(self) -> None:
        if self._caught_at is not None:
            pull = _CAUGHT_N_PER_M * (self._caught_at - self._hand.xpos)
            self.data.xfrc_applied[self._hand.id, :3] = pull
        mujoco.mj_step(self.model, self.data)
        torques = abs(self.data.actuator_force[ARM_TARGETS])
        np.maximum(self.peak_torques, torques, out=self.peak_torques)
