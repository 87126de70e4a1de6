"""Pick an object up, and put it down on a table, on a tray, in a bin or in a shelf."""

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
    Shelf,
    Skill,
    State,
    Table,
    Workcell,
    bottom,
    can_carry,
    carry,
    half_extents,
)

_WEIGHTS = {"table": 0.2, "tray": 0.4, "bin": 0.5, "shelf": 0.6}
# From the edges of each kind of surface, along x and y. In a deep bin it is the hand that must fit.
_MARGINS = {
    "table": (0.02, 0.03),
    "tray": (0.045, 0.03),
    "bin": (0.045, 0.025),
    "shelf": (0.035, 0.035),
}
_HAND_IN_BIN, _HIGHEST_CENTRE, _OVERHANG = 0.112, 0.13, 0.025
# A place that is smaller than this is missed too often by a hand that does not settle.
_FINEST = 0.002


class PickPlace(Skill):
    """Takes an object from a table. Parameters: its index, and where its centre should go."""

    branching = 24
    _sources: tuple[str, ...] = ("table",)

    def __init__(self, cell: Workcell) -> None:
        super().__init__(cell)
        self._from = cell.zones_on(*self._sources)
        names = self._destinations()
        self._names, self._areas = names, [self._area(name) for name in names]
        areas = self._areas
        self._lows, self._highs = np.array([[a.low for a in areas], [a.high for a in areas]])
        self._floors = np.array([cell.floor(name) for name in names])
        kinds = [cell.surfaces[cell.surface_of(name)].kind for name in names]
        weights, self._is_table = (
            [_WEIGHTS[kind] for kind in kinds],
            np.equal(kinds, "table")[:, None],
        )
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
        elif isinstance(fixture, Shelf):
            margin[int("x" in fixture.open)] = _HAND_IN_BIN
        margin = np.minimum(margin, (high - low) / 2.1)
        high = np.append((high - margin)[:2], self.cell.floor(zone) + _HIGHEST_CENTRE)
        return fixture.placed(Box(low + margin, high))

    def parameter_space(self) -> Sequence[Parameter]:
        """A block and a point."""
        bounds = [area.bounds() for area in self._areas]
        low, high = np.min([b.low for b in bounds], 0), np.max([b.high for b in bounds], 0)
        point = [Parameter(name, low[i], high[i], axis=i) for i, name in enumerate("xyz")]
        return [BlockParameter("block"), *point]

    def sample(self, states: State, rng: np.random.Generator) -> Array:
        """A block that it may take, and a point on a surface drawn by weight."""
        takeable, count = self._from[self.cell.zones(states.positions)], len(states.positions)
        block = (takeable * rng.random(takeable.shape)).argmax(axis=1)
        return self._into(states, block, np.searchsorted(self._thresholds, rng.random(count)), rng)

    def _into(self, states: State, block: Array, area: Array, rng: np.random.Generator) -> Array:
        count = len(block)
        points = self._lows[area] + rng.random((count, 3)) * (self._highs - self._lows)[area]
        points[:, 2] = self._floors[area] + states.sizes[np.arange(count), block, 2] / 2
        for number, box in enumerate(self._areas):
            if box.yaw:
                points[area == number] = box.to_base(points[area == number])
        return np.column_stack([block, points])

    def sample_near_goal(
        self, states: State, task: object, rng: np.random.Generator
    ) -> Array | None:
        """Where a goal asks for a place, a region or a neighbour, a point there or beside that."""
        if not isinstance(task, RegionTask):
            return None
        block_goals, count = task.block_goals(states), len(states.positions)
        aims: list[tuple[int, Box | int | str]] = [
            (k, box) for k, box in block_goals.places if (box.high - box.low)[0] > _FINEST
        ]
        aims += [*block_goals.next_to, *(pair[::-1] for pair in block_goals.next_to)]
        if states.items or self.cell.shelves:
            # Few of the draws from `sample` have room for a large object or a leaning hand.
            regions = enumerate(block_goals.regions)
            aims += [(k, region) for k, region in regions if region in self._names]
        if not aims:
            return None
        # In each state, an aim for an object that is out of place.
        unmet = task.unmet(states)[:, [k for k, _ in aims]]
        choice = (rng.random(unmet.shape) + unmet * bool(states.items)).argmax(axis=1)
        params = np.empty((count, 4))
        for number, (k, aim) in enumerate(aims):
            if len(rows := np.flatnonzero(choice == number)):
                params[rows] = self._towards(states.rows(rows), k, aim, rng)
        return params

    def _towards(
        self, states: State, k: int, aim: Box | int | str, rng: np.random.Generator
    ) -> Array:
        own, count = states.boxes, len(states.boxes)
        if isinstance(aim, str):
            return self._into(
                states, np.full(count, k), np.full(count, self._names.index(aim)), rng
            )
        if isinstance(aim, Box):
            level = aim.to_base(rng.uniform(aim.low[:2], aim.high[:2], (count, 2)))
            floor = np.full(count, aim.low[2])
        else:
            # The fingers close along x, so the room is along y.
            gap = rng.uniform(0.2 * WIDEST_GAP, 0.75 * WIDEST_GAP, count)
            apart = half_extents(own[:, aim])[1] + own[:, k, Box.SIZE_Y] / 2 + gap
            sideways = [rng.uniform(-0.02, 0.02, count), apart * rng.choice([-1, 1], count)]
            level, floor = own[:, aim, :2] + np.transpose(sideways), bottom(own[:, aim])
        return np.column_stack([np.full(count, k), level, floor + own[:, k, Box.HEIGHT] / 2])

    def precondition(self, states: State, params: Array) -> Array:
        """The object is where it may be taken from, and the hand has room at both ends."""
        rows, block, target = np.arange(len(params)), params[:, 0].astype(int), params[:, 1:]
        own = states.boxes[rows, block]
        level = np.stack([area.from_base(target[:, :2]) for area in self._areas], axis=1)
        # What is large keeps farther from a table's edges.
        inset = (own[:, 5, None, None] / 2 - 0.02 - _OVERHANG).clip(0) * self._is_table
        within = ((level >= self._lows[:, :2] + inset) & (level <= self._highs[:, :2] - inset)).all(
            2
        )
        resting = np.abs((target[:, 2] - own[:, Box.HEIGHT] / 2)[:, None] - self._floors) < 0.004
        wanted = (within & resting).any(axis=1) & self._from[self.cell.zones(own[:, Box.POSITION])]
        return can_carry(self.cell, states, block, target, wanted)

    def policy(self, state: State, params: Array, stage: int) -> Sequence[Command]:
        """Grasp it from above or from the side, and carry it past whatever is in the way."""
        return carry(self.cell, state, int(params[0]), params[1:])


class Retrieve(PickPlace):
    """The same, from a tray, a bin or a shelf, and to anywhere that the arm reaches."""

    branching = 16
    _sources = ("tray", "bin", "shelf")

    @classmethod
    def lacks(cls, cell: Workcell) -> str:
        """Something to take blocks from."""
        return "" if cell.zones_on(*cls._sources).any() else "a tray, a bin or a shelf"

    def _destinations(self) -> list[str]:
        return list(self.cell.zone_names[:-1])
