"""MuJoCo as a back end: whole motions run in C, outside the interpreter lock."""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import mujoco
import numpy as np
from mujoco import rollout as mujoco_rollout

from sem_core.state import Array
from sem_core.tabletop.sim.backend import STRIDE, Backend, Rollout
from sem_core.tabletop.sim.mjcf import build_model
from sem_core.tabletop.sim.snapshot import Bodies
from sem_core.tabletop.workcell import Workcell

_UNSTABLE_SPEED = 200.0
_KEPT_MODELS = 4


class MujocoBackend(Backend):
    """Joint impedance control, as on the arm, with one rollout per thread at a time."""

    def __init__(self, cell: Workcell, threads: int = 1) -> None:
        self._cell = cell
        self._threads = threads
        self._local = threading.local()
        self._pool = ThreadPoolExecutor(threads)
        # MuJoCo would append its warnings to a file in the working directory.
        mujoco.set_mju_user_warning(lambda _: None)

    def run(self, rollouts: Sequence[Rollout]) -> list[Array]:
        """Spread over the threads."""
        if self._threads == 1 or len(rollouts) == 1:
            return [self._run_one(rollout) for rollout in rollouts]
        return list(self._pool.map(self._run_one, rollouts))

    def close(self) -> None:
        """Stop the threads."""
        self._pool.shutdown()

    def _run_one(self, rollout: Rollout) -> Array:
        model, data = self._world(rollout.bodies)
        mujoco.mj_resetData(model, data)
        states = self._integrate(model, data, rollout)
        frames = np.vstack([states[STRIDE - 1 :: STRIDE], states[-1]])[:, 1 : 1 + model.nq]
        speeds = np.abs(states[:, 1 + model.nq :])
        if data.warning.number.any() or not speeds.max() < _UNSTABLE_SPEED:
            frames[-1] = np.nan
        return frames

    def _integrate(self, model: mujoco.MjModel, data: mujoco.MjData, rollout: Rollout) -> Array:
        """(T, 1 + nq + nv): time, positions and velocities after each step."""
        start = np.concatenate([[0.0], rollout.snapshot, np.zeros(model.nv)])
        with mujoco_rollout.Rollout(nthread=0) as runner:
            states, _ = runner.rollout(model, data, start, rollout.targets)
        return np.asarray(states[0])

    def _world(self, bodies: Bodies) -> tuple[mujoco.MjModel, mujoco.MjData]:
        worlds = vars(self._local).setdefault("worlds", {})
        if bodies not in worlds:
            if len(worlds) >= _KEPT_MODELS:
                worlds.clear()
            model = build_model(self._cell, bodies)
            worlds[bodies] = model, mujoco.MjData(model)
        return worlds[bodies]  # type: ignore[no-any-return]
