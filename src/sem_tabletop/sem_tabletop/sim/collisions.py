"""Finds the contacts that must not be, in snapshots of the cell."""

from collections.abc import Sequence
from functools import lru_cache

import mujoco
import numpy as np

from sem_core.state import Array
from sem_tabletop.sim.mjcf import build_model
from sem_tabletop.sim.snapshot import Bodies
from sem_tabletop.workcell import Workcell

# What tracking error may take of the room around an obstacle.
OBSTACLE_MARGIN = 0.008
# The tray is pressed against its stops on purpose, by a little less than this.
_TRAY_DEPTH = 0.004
Hit = tuple[int, str, str]


def collisions_in(cell: Workcell, bodies: Bodies, margin: float = OBSTACLE_MARGIN) -> "Collisions":
    """For this cell and these blocks, with obstacles grown by `margin`."""
    return _cached(cell.model_dump_json(), bodies.rounded(), margin)


@lru_cache(maxsize=4)
def _cached(cell: str, bodies: Bodies, margin: float) -> "Collisions":
    return Collisions(Workcell.model_validate_json(cell), bodies, margin)


class Collisions:
    """One thread at a time."""

    def __init__(self, cell: Workcell, bodies: Bodies, margin: float) -> None:
        self._model = model = build_model(cell, bodies, self_collision=True, margin=margin)
        self._data = mujoco.MjData(model)
        self._names = [model.geom(i).name for i in range(model.ngeom)]
        self._bodies = np.array([model.body(body).name for body in model.geom_bodyid])
        self._solid = model.geom_contype > 0
        self._fingers = self._named("leftfinger", "rightfinger")
        self._links, self._blocks = self._named("link", "hand"), self._named("block")
        self._obstacles = self._named("obstacle")

    def first(
        self, scenes: Array, held: str, avoid_blocks: bool, absent: Sequence[int]
    ) -> Hit | None:
        """The first of (T, ...) snapshots in which the arm, or what it holds, hits something."""
        fingers, links, blocks = self._fingers, self._links, self._blocks
        carried, handle = self._bodies == held, np.char.endswith(self._names, "_handle")
        gone = np.isin(self._bodies, [f"block{k}" for k in absent])
        touchable = fingers | (blocks & (not avoid_blocks)) | (carried & handle)
        forbidden = np.outer(fingers, ~touchable) | np.outer(links, ~gone & ~(carried & blocks))
        forbidden &= ~np.outer(self._named("link0"), self._named("link1"))
        forbidden &= ~np.outer(self._named("link1"), self._named("link0"))
        # The base may stand on a table.
        forbidden[self._named("link0")] &= fingers | links
        furniture = ~(fingers | links | blocks | carried) if held == "tray" else self._obstacles
        return self._first(scenes, forbidden | np.outer(carried, furniture))

    def first_with_obstacle(self, scenes: Array) -> Hit | None:
        """The first snapshot in which the arm, the tray or a block touches an obstacle."""
        moving = self._fingers | self._links | self._blocks | (self._bodies == "tray")
        return self._first(scenes, np.outer(moving & ~self._named("link0"), self._obstacles))

    def _first(self, scenes: Array, forbidden: Array) -> Hit | None:
        model, data = self._model, self._data
        # Things that only rest on each other need not be tested against each other.
        model.geom_contype[:] = self._solid & forbidden.any(axis=1)
        model.geom_conaffinity[:] = self._solid
        for body in range(model.nbody):
            model.body_contype[body] = model.geom_contype[model.geom_bodyid == body].any()
        forbidden = forbidden | forbidden.T
        allowance = _TRAY_DEPTH * (self._bodies == "tray")
        for index, scene in enumerate(scenes):
            data.qpos[:] = scene
            mujoco.mj_kinematics(model, data)
            mujoco.mj_collision(model, data)
            if data.ncon:
                a, b = data.contact.geom.T
                deep = -data.contact.dist > np.maximum(allowance[a], allowance[b])
                for hit in np.flatnonzero(forbidden[a, b] & deep):
                    return index, self._names[a[hit]], self._names[b[hit]]
        return None

    def _named(self, *prefixes: str) -> Array:
        return np.array([name.startswith(prefixes) for name in self._names])
