"""Whether the arm can bring the hand to a pose, clear of the fixtures and the obstacles.

Preconditions ask this for thousands of poses, so each answer is kept for a small cell of poses.
The objects are left out, and the motion planner has the last word.
"""

import threading
from functools import cache, lru_cache

import numpy as np

from sem_core import Array
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.lines import hand_rotation
from sem_tabletop.sim.snapshot import Bodies, snapshot_of
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

FINE, COARSE = 0.01, 0.04
"""Metres between the poses that are tried: for where an object is, and for where it might go."""
_ANGLE_GRAIN, _LEAN_GRAIN, _HEIGHT_GRAIN = np.pi / 16, 0.05, 0.02
_ROOM = {FINE: 0.012, COARSE: 0.024}
_TRIED, _KEPT = 16, 200_000


def arm_reaches(
    cell: Workcell,
    states: State,
    tool: Array,
    yaw: Array | float,
    lean: Array | float = 0.0,
    grain: float = FINE,
) -> Array:
    """Return (N,) booleans, true where some configuration has the hand there and the links clear.

    Args:
        cell: The workcell.
        states: Any state; only its obstacles count.
        tool: (N, 3) positions of the tool centre point.
        yaw: The hand's yaw, in radians; one number or (N,).
        lean: The same for its lean.
        grain: `FINE` or `COARSE`.
    """
    obstacles = Bodies((), tuple(map(tuple, states.obstacles.tolist()))).rounded()
    table = _table(cell.key, obstacles, grain, threading.get_ident())
    poses = np.empty((len(tool), 5))
    poses[:, :3], poses[:, 3], poses[:, 4] = tool, np.mod(yaw, 2 * np.pi), lean
    keys = np.rint(poses / table.steps).astype(int).tolist()
    return np.array([table[tuple(key)] for key in keys], bool)


class _Table(dict[tuple[int, ...], bool]):
    def __init__(self, cell: Workcell, obstacles: Bodies, grain: float) -> None:
        from sem_tabletop.sim.collisions import OBSTACLE_MARGIN, Collisions

        self.steps = np.array([grain, grain, min(grain, _HEIGHT_GRAIN), _ANGLE_GRAIN, _LEAN_GRAIN])
        self._arm, self._world = Arm.of(cell), Collisions(cell, obstacles, OBSTACLE_MARGIN)
        world = self._world
        world.data.qpos[:] = snapshot_of(State((), (), np.empty((0, 3))), cell)
        # The hand is tested exactly, by `hand.is_free`.
        pairs = world.arm_against(~world.robot)
        pairs[np.ix_(world.hand, ~world.robot)] = False
        room = _ROOM[grain] * np.outer(~world.named("link1"), ~world.robot)
        self._least = np.where(pairs | pairs.T, np.maximum(room, room.T), -np.inf)
        world.select(world.links & ~world.base, _ROOM[grain])

    def __missing__(self, key: tuple[int, ...]) -> bool:
        if len(self) > _KEPT:
            self.clear()
        *position, yaw, lean = key * self.steps
        options = self._arm.solutions(np.array(position), _rotation(yaw, lean))
        self[key] = any(map(self._is_clear, options[:: len(options) // _TRIED + 1]))
        return self[key]

    def _is_clear(self, q: Array) -> bool:
        self._world.data.qpos[self._arm.joints] = q
        self._world.place()
        return self._world.too_near(self._least) is None


@cache
def _rotation(yaw: float, lean: float) -> Array:
    return hand_rotation(np.array([0, 0, yaw, lean]))


@lru_cache(maxsize=8)
def _table(cell: str, obstacles: Bodies, grain: float, _thread: int) -> _Table:
    return _Table(Workcell.model_validate_json(cell), obstacles, grain)
