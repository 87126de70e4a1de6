"""MuJoCo as a back end."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import mujoco
import numpy as np

from sem_tabletop.motion.arm import Arm
from sem_tabletop.sim.backend import STRIDE, Backend, Rollout, Trace
from sem_tabletop.sim.mjcf import build_model
from sem_tabletop.sim.snapshot import Bodies
from sem_tabletop.sim.stepping import step_through
from sem_tabletop.workcell import Workcell

_UNSTABLE_SPEED = 200.0
_KEPT_MODELS = 4


class MujocoBackend(Backend):
    """The arm's own joint controller, with one rollout per thread at a time."""

    def __init__(self, cell: Workcell, threads: int = 1) -> None:
        self._cell, self._arm = cell, Arm.of(cell)
        self._threads = threads
        self._local = threading.local()
        self._pool = ThreadPoolExecutor(threads)
        # MuJoCo would append its warnings to a file in the working directory.
        mujoco.set_mju_user_warning(lambda _: None)

    def run(self, rollouts: Sequence[Rollout]) -> list[Trace]:
        """Spread over the threads."""
        if self._threads == 1 or len(rollouts) == 1:
            return [self._run_one(rollout) for rollout in rollouts]
        return list(self._pool.map(self._run_one, rollouts))

    def close(self) -> None:
        """Stop the threads."""
        self._pool.shutdown()

    def _run_one(self, rollout: Rollout) -> Trace:
        model, data = self._world(rollout.bodies)
        mujoco.mj_resetData(model, data)
        data.qpos[:] = rollout.snapshot
        step = self._stepper(model, data, rollout)
        positions, velocities, torques, touches = step_through(
            model, data, rollout.targets, self._arm.model.friction, step
        )
        frames = np.vstack([positions[STRIDE - 1 :: STRIDE], positions[-1]])
        if data.warning.number.any() or not np.abs(velocities).max() < _UNSTABLE_SPEED:
            frames[-1] = np.nan
        return Trace(frames, np.hstack([positions[:, self._arm.joints], torques]), touches)

    def _stepper(
        self, model: mujoco.MjModel, data: mujoco.MjData, rollout: Rollout
    ) -> Callable[[], object]:
        """A function that advances one step, with that step's set points in `data.ctrl`."""
        return partial(mujoco.mj_step, model, data)

    def _world(self, bodies: Bodies) -> tuple[mujoco.MjModel, mujoco.MjData]:
        worlds = vars(self._local).setdefault("worlds", {})
        if bodies not in worlds:
            if len(worlds) >= _KEPT_MODELS:
                worlds.clear()
            model = build_model(self._cell, bodies)
            worlds[bodies] = model, mujoco.MjData(model)
        return worlds[bodies]  # type: ignore[no-any-return]
