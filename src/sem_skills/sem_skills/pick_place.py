"""Pick a block up, and put it down on a table, on a tray or in a bin."""

from collections.abc import Sequence

import numpy as np

from sem_core import Array, Parameter
from sem_tabletop import (
    WIDEST_GAP,
    Bin,
    BlockParameter,
    Box,
    Command,
    RegionTask,
    Skill,
    State,
    Table,
    Workcell,
    can_carry,
    carry,
    half_extents,
)

_WEIGHTS = {"table": 0.2, "tray": 0.4, "bin": 0.5}
# From the edges of each kind of surface, along x and y. In a deep bin it is the hand that must fit.
_MARGINS = {"table": (0.02, 0.03), "tray": (0.045, 0.03), "bin": (0.045, 0.025)}
_HAND_IN_BIN = 0.112


class PickPlace(Skill):
    """Takes a block from a table. Parameters: its index, and where its centre should go."""

    branching = 24
    _sources: tuple[str, ...] = ("table",)

    def __init__(self, cell: Workcell) -> None:
        super().__init__(cell)
        self._from = cell.zones_on(*self._sources)
        names = self._destinations()
        areas = [self._area(name) for name in names]
        self._lows, self._highs = np.array([[a.low for a in areas], [a.high for a in areas]])
        self._floors = np.array([cell.floor(name) for name in names])
        weights = [_WEIGHTS[cell.surfaces[cell.surface_of(name)].kind] for name in names]
        self._thresholds = np.cumsum(weights)[:-1] / sum(weights)

    def _destinations(self) -> list[str]:
        """As in the paper, the far half of a bin that tilts is left to the other skills."""
        tilts = "bin" in self.cell.movable and self.cell.bin_below_edge
        return [name for name in self.cell.zone_names[:-1] if not (tilts and name == "far_bin")]

    def _area(self, zone: str) -> Box:
        box, fixture = self.cell.regions[zone], self.cell.surfaces[self.cell.surface_of(zone)]
        low, high, margin = box.low.copy(), box.high.copy(), np.array([*_MARGINS[fixture.kind], 0])
        if isinstance(fixture, Table):
            low[0], high[0] = fixture.work_x
        elif isinstance(fixture, Bin) and fixture.z[1] - fixture.floor > 0.07:
            margin[0] = _HAND_IN_BIN
        margin = np.minimum(margin, (high - low) / 2.1)
        return Box(low + margin, np.append((high - margin)[:2], self.cell.floor(zone) + 0.045))

    def parameter_space(self) -> Sequence[Parameter]:
        """A block and a point."""
        low, high = self._lows.min(axis=0), self._highs.max(axis=0)
        point = [Parameter(name, low[i], high[i], axis=i) for i, name in enumerate("xyz")]
        return [BlockParameter("block"), *point]

    def sample(self, states: State, rng: np.random.Generator) -> Array:
        """A block that it may take, and a point on a surface drawn by weight."""
        takeable, count = self._from[self.cell.zones(states.positions)], len(states.positions)
        block = (takeable * rng.random(takeable.shape)).argmax(axis=1)
        area = np.searchsorted(self._thresholds, rng.random(count))
        params = np.empty((count, 4))
        params[:, 0] = block
        params[:, 1:] = self._lows[area] + rng.random((count, 3)) * (self._highs - self._lows)[area]
        params[:, 3] = self._floors[area] + states.sizes[np.arange(count), block, 2] / 2
        return params

    def sample_near_goal(
        self, states: State, task: object, rng: np.random.Generator
    ) -> Array | None:
        """Where a goal asks for a named region or a neighbour, a point in that or beside this."""
        if not isinstance(task, RegionTask):
            return None
        block_goals, count = task.block_goals(states), len(states.positions)
        aims: list[tuple[int, int | None]] = [
            (int(k), None) for k in np.flatnonzero(block_goals.in_part)
        ]
        aims += [*block_goals.next_to, *(pair[::-1] for pair in block_goals.next_to)]
        if not aims:
            return None
        params, choice = np.empty((count, 4)), rng.integers(len(aims), size=count)
        for number, (k, other) in enumerate(aims):
            own = states.values[choice == number]
            if other is None:
                level = rng.uniform(block_goals.low[k, :2], block_goals.high[k, :2], (len(own), 2))
                floor = np.full(len(own), self.cell.floor(block_goals.regions[k] or ""))
            else:
                # The fingers close along x, so the room is along y.
                gap = rng.uniform(0.2 * WIDEST_GAP, 0.75 * WIDEST_GAP, len(own))
                apart = half_extents(own[:, other])[1] + own[:, k, 5] / 2 + gap
                sideways = [
                    rng.uniform(-0.02, 0.02, len(own)),
                    apart * rng.choice([-1, 1], len(own)),
                ]
                level = own[:, other, :2] + np.transpose(sideways)
                floor = own[:, other, 2] - own[:, other, 6] / 2
            params[choice == number] = np.column_stack(
                [[k] * len(own), level, floor + own[:, k, 6] / 2]
            )
        return params

    def precondition(self, states: State, params: Array) -> Array:
        """The block is where it may be taken from, and there is room for the hand at both ends."""
        rows, block, target = np.arange(len(params)), params[:, 0].astype(int), params[:, 1:]
        own, level = states.values[rows, block], target[:, None, :2]
        within = ((level >= self._lows[:, :2]) & (level <= self._highs[:, :2])).all(axis=2)
        resting = np.abs((target[:, 2] - own[:, 6] / 2)[:, None] - self._floors) < 0.004
        wanted = (within & resting).any(axis=1) & self._from[self.cell.zones(own[:, :3])]
        return can_carry(self.cell, states, block, target, wanted)

    def policy(self, state: State, params: Array, stage: int) -> Sequence[Command]:
        """Grasp it by two faces, and carry it over or around whatever is in the way."""
        return carry(self.cell, state, int(params[0]), params[1:])


class Retrieve(PickPlace):
    """The same, from a tray or a bin, and to anywhere that the arm reaches."""

    branching = 16
    _sources = ("tray", "bin")

    @classmethod
    def lacks(cls, cell: Workcell) -> str:
        """Something to take blocks from."""
        return "" if cell.zones_on(*cls._sources).any() else "a tray or a bin"

    def _destinations(self) -> list[str]:
        return list(self.cell.zone_names[:-1])
