"""MuJoCo behind the pipe, which proves the protocol on machines without a GPU."""

from collections.abc import Callable
from typing import Any

from sem_core import Array
from sem_tabletop.sim.backend import Rollout
from sem_tabletop.sim.mujoco_backend import MujocoBackend
from sem_tabletop.sim.pipe import protocol
from sem_tabletop.sim.snapshot import Bodies
from sem_tabletop.workcell import Workcell


def _start(scene: dict[str, Any]) -> Callable[[list[Any]], list[tuple[Array, Array]]]:
    backend = MujocoBackend(Workcell.model_validate(scene["workcell"]))

    def run(rollouts: list[Any]) -> list[tuple[Array, Array]]:
        traces = backend.run([_rollout(*rollout) for rollout in rollouts])
        return [(trace.frames, trace.sensed) for trace in traces]

    return run


def _rollout(snapshot: Array, bodies: dict[str, Any], targets: Array) -> Rollout:
    rows: dict[str, Any] = {
        name: tuple(map(tuple, bodies[name])) for name in ("sizes", "obstacles", "items")
    }
    return Rollout(snapshot, Bodies(**bodies | rows), targets)


if __name__ == "__main__":
    protocol.serve(_start)
