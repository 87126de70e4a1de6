"""The tabletop's default architecture, which serves in any workcell.

Nothing in it names a fixture. A node is told where it is on the fixture under it, around the arm's
base and along the hand's way, and the same of the place that a step is aimed at. The facts that it
predicts are kinds of zone, which are then matched with the zones of the cell at hand.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sem_core import Array, ObjectState, Prediction, Query, World
from sem_core.toolkit import Network, ParameterSpec, RelationalEncoding, Specs
from sem_tabletop.furniture import KINDS, Fixtures, local
from sem_tabletop.geometry import Box, bottom, top
from sem_tabletop.models.everyday import EverydayEncoding, contents
from sem_tabletop.relations import containers
from sem_tabletop.state import HEADING, SQUARE, State
from sem_tabletop.workcell import Workcell

# Metres to a unit of input: between things, and along the hand's way.
_NEAR, _FAR = 0.1, 0.4


class CellEncoding(EverydayEncoding):
    """See the module's docstring. Three further outputs say where the hand ends."""

    fact_count = 2 * len(KINDS)

    def __init__(self, world: World, cell: Workcell) -> None:
        super().__init__(world, cell)
        self._own = Fixtures.of(cell)

    @property
    def width(self) -> int:
        """The number of outputs."""
        return self.facts.stop + 3

    def facts_of(self, states: ObjectState) -> Array:
        """Each object's kind of zone, and whether it is in a bowl."""
        assert isinstance(states, State)
        kinds = self._under(states, states.positions)[..., Fixtures.KIND].astype(int)
        return np.asarray(kinds + len(KINDS) * (containers(states) >= 0))

    def own_columns(self, states: ObjectState, values: Array, present: Array) -> list[Array]:
        """Also where the object is on its fixture, and around the base."""
        assert isinstance(states, State)
        under = self._under(states, states.positions)
        columns = _on_fixture(states.positions, bottom(states.boxes), under)
        return super().own_columns(states, values, present) + [column.T for column in columns]

    def further_columns(self, states: State, params: Array, specs: Specs) -> list[Array]:
        """What is at the step's target, the hand's way there, and what stands in that way."""
        fixtures, boxes = states.fixtures or self._own, states.boxes
        source, target = self._ends(states, params, specs)
        home, penalty = fixtures.settings[..., :3], fixtures.settings[..., 3]
        start, stays = self._hand(states)
        ends = self._under(states, np.stack([source, target], axis=1))
        there = ends[:, 1:]
        # (N, K) or (N, 1), like the states.
        columns = [there[..., Fixtures.KIND] == kind for kind in range(len(KINDS))]
        columns += _on_fixture(target[:, None], target[:, 2:], there)
        columns += [(there[..., Fixtures.FLOOR] - bottom(boxes)) / _NEAR]
        columns += [_turn_to(there[..., Box.YAW], boxes) / self.units[Box.YAW]]
        columns += list(np.moveaxis(local(target[:, None], boxes), 2, 0).clip(-_FAR, _FAR) / _FAR)
        walled = (ends[..., Fixtures.KIND, None] == _BINS).any(axis=(1, 2))
        columns += [stays[:, None], (penalty * walled)[:, None]]
        back = np.where(stays[:, None], target, home)
        for a, b in ((start, source), (source, target), (target, back)):
            columns += _leg(a, b)
        for a, b in ((start, source), (source, target)):
            columns.append(_in_the_way(a, b, boxes))
        if all(spec.kind == "number" for spec in specs):
            columns += _tray_and_bin(fixtures, states.positions, start, home)
            columns += _over_the_bin(fixtures, params, specs)
        columns += _turning(states, params, specs, self.units[Box.YAW]) + _levers(
            states, params, specs
        )
        own = RelationalEncoding.further_columns(self, states, params, specs)
        return own + contents(states, params, specs) + [column.T for column in columns]

    def posture_targets(self, training: Any) -> Array | None:
        """Where the hand ended, from the place that the step was aimed at."""
        if not (ends := training.examples.end_posture).size:
            return None
        aim = self._ends(training.seen, training.examples.params.T, training.specs)[1]
        return np.asarray((ends - aim) / _NEAR)

    def predict(self, networks: Mapping[str, Network], query: Query, specs: Specs) -> Prediction:
        """The answer has as many columns as the question, and a posture if that has one."""
        assert isinstance(query.states, State)
        states = query.states.widened()
        nodes, costs = networks[query.skill](self.features(states, query.params, specs))
        found = self.decoded(self.own_outputs(nodes, states), costs, states)
        posture = None
        if states.posture.size:
            aim = self._ends(states, query.params.T, specs)[1]
            posture = aim + _NEAR * nodes[..., self.facts.stop :].mean(axis=0)
        assert found.facts is not None
        facts = self._by_zone(found.facts, found.values[..., Box.POSITION], states)
        for spec, turn in zip(specs, query.params.T, strict=True):
            if _is_a_turn(spec):
                _unfold_headings(found.values, states, turn)
        values = found.values[..., : query.states.values.shape[-1]]
        return replace(found, values=values, facts=facts, posture=posture)

    def _by_zone(self, chances: Array, positions: Array, states: State) -> Array:
        """Each kind's chance goes to the nearest zone of that kind, or else to `outside`."""
        fixtures = states.fixtures or self._own
        chances = chances.reshape(*chances.shape[:2], 2, len(KINDS))
        kinds = np.atleast_2d(fixtures.kinds)[:, None, :-1]
        own = np.take_along_axis(chances, kinds[:, :, None], axis=3)
        alike = kinds[..., None] == kinds[..., None, :]
        if alike.sum(axis=-1).max() > 1:
            # Of two zones that hold the place, the one with the higher floor has it.
            gaps = (
                fixtures.gaps(positions).clip(0)
                - 1e-3 * fixtures.rows[..., None, :, Fixtures.FLOOR]
            )
            gaps = gaps[..., :-1] + 1e-6 * np.arange(kinds.shape[-1])
            own = (
                own * (gaps <= np.where(alike, gaps[..., None, :], np.inf).min(axis=-1))[:, :, None]
            )
        rest = (chances.sum(axis=3) - own.sum(axis=3)).clip(0)
        zones = np.concatenate([own, rest[..., None]], axis=3)
        with_bowls = len(self.world.fact_names) > len(self._own.rows)
        return np.asarray(zones.reshape(*zones.shape[:2], -1) if with_bowls else zones.sum(axis=2))

    def _under(self, states: State, points: Array) -> Array:
        fixtures = states.fixtures or self._own
        return fixtures.at(fixtures.zones(points))

    def _hand(self, states: State) -> tuple[Array, Array]:
        """The (N, 3) places where it starts, and (N,) booleans for whether it may stay out."""
        home, count = (states.fixtures or self._own).settings[..., :3], len(states.values)
        given = states.row_postures() if states.posture.size else np.full((count, 3), np.nan)
        return np.where(np.isnan(given), home, given), ~np.isnan(given[:, 0])

    def _ends(self, states: State, params: Array, specs: Specs) -> tuple[Array, Array]:
        """(N, 3) places that (P, N) parameters name: the first object, and whatever else."""
        rows, home = np.arange(params.shape[1]), (states.fixtures or self._own).settings[..., :3]
        pairs = list(zip(specs, params, strict=True))
        named = [states.positions[rows, row.astype(int)] for s, row in pairs if s.kind != "number"]
        if not named:
            return (np.broadcast_to(home, (len(rows), 3)),) * 2
        target = np.array(named[-1], np.float32)
        for spec, row in pairs:
            if spec.axis is not None:
                target[:, spec.axis] = row + spec.relative * target[:, spec.axis]
        return named[0], target


_BINS = np.flatnonzero([kind.endswith("bin") for kind in KINDS])


def _on_fixture(points: Array, heights: Array, under: Array) -> list[Array]:
    """For (N, K, 3) points: the room to their fixtures' edges, and their place around the base."""
    place, half = local(points, under), under[..., Box.SIZE] / 2
    room = (half - np.abs(place))[..., :2].clip(0, 2 * _NEAR)
    radius = np.hypot(points[..., 0], points[..., 1]) + 1e-6
    return [
        room[..., 0] / _NEAR,
        room[..., 1] / _NEAR,
        (place[..., 1] + half[..., 1]).clip(0, _FAR) / _FAR,
        (heights - under[..., Fixtures.FLOOR]) / _NEAR,
        (under[..., Fixtures.RIM] - under[..., Fixtures.FLOOR]) / (2 * _NEAR),
        under[..., Fixtures.FRICTION],
        radius / _FAR - 1,
    ]


def _turn_to(yaws: Array, boxes: Array) -> Array:
    """From each box's yaw to that which it would have if it stood square to a fixture."""
    square = np.abs(boxes[..., Box.SIZE_X] - boxes[..., Box.SIZE_Y]) < SQUARE
    period = np.where(square, np.pi / 2, np.pi)
    turn = yaws - period * np.rint(yaws / period) - boxes[..., Box.YAW]
    return np.asarray(turn - np.pi * np.rint(turn / np.pi))


def _is_a_turn(spec: ParameterSpec) -> bool:
    return spec.linked == "yaw" and spec.relative


def _turning(states: State, params: Array, specs: Specs, unit: float) -> list[Array]:
    """For each turn among (P, N) parameters, how it would show in the yaw of each object's box."""
    turns = (turn for spec, turn in zip(specs, params, strict=True) if _is_a_turn(spec))
    shown = ~states.stands_as("cylinder", "bowl")
    return [_turn_to(states.yaws + turn[:, None], states.boxes) * shown / unit for turn in turns]


def _unfold_headings(values: Array, before: State, turn: Array) -> None:
    """A box's yaw repeats, so several turns explain a change of it. Take the one nearest `turn`."""
    square = np.abs(before.sizes[..., 0] - before.sizes[..., 1]) < SQUARE
    period, turned = np.where(square, np.pi / 2, np.pi), values[..., HEADING] - before["heading"]
    moved = (values[..., Box.POSITION] != before.positions.astype(np.float32)).any(axis=-1)
    values[..., HEADING] += moved * period * np.rint((turn[:, None] - turned) / period)


def _levers(states: State, params: Array, specs: Specs) -> list[Array]:
    """The size of each parameter that may have either sign, also times each object's mass."""
    pairs, columns = zip(specs, params, strict=True), []
    for spec, value in pairs:
        if spec.kind == "number" and not spec.linked and spec.low == -spec.high:
            size = np.abs(value)[:, None] / (spec.high / 4)
            columns += [size, 3 * size * states["mass"]]
    return columns


def _leg(start: Array, end: Array) -> list[Array]:
    """Of the way between (N, 3) points: its level length, its rise, and joint 1's turn."""
    way, headings = end - start, [np.arctan2(p[:, 1], p[:, 0]) for p in (start, end)]
    sizes = (
        np.hypot(way[:, 0], way[:, 1]) / _FAR,
        way[:, 2] / _FAR,
        abs(headings[1] - headings[0]) / 2,
    )
    return [size[:, None] for size in sizes]


def _in_the_way(start: Array, end: Array, boxes: Array) -> Array:
    """(N, K): how far each box rises over the lower of two points, if it is near their line."""
    way, apart = (end - start)[:, None, :2], boxes[..., :2] - start[:, None, :2]
    along = ((apart * way).sum(axis=2) / (np.square(way).sum(axis=2) + 1e-9)).clip(0, 1)
    gaps = np.square(apart - along[..., None] * way).sum(axis=2)
    rise = top(boxes) - np.minimum(start[:, 2:], end[:, 2:])
    return np.asarray(rise.clip(0) / _NEAR / (1 + np.square(gaps / (2 * _NEAR) ** 2)))


def _tray_and_bin(fixtures: Fixtures, positions: Array, hand: Array, home: Array) -> list[Array]:
    """A step that names no object acts through what can be moved, so each node is told of that."""
    columns = []
    for kinds in (["tray"], ["near_bin"]):
        row = fixtures.movable(*kinds)
        there, half = row[:, Fixtures.MASS, None] > 0, row[:, Box.FOOTPRINT] / 2
        x, y, _ = np.moveaxis(row[:, None, Box.POSITION] - positions, 2, 0)
        floor, handle = row[:, Fixtures.FLOOR, None] - positions[..., 2], row[:, Fixtures.HANDLE]
        own = [x, y - half[:, 1:], y + half[:, 1:], floor, (half[:, :1] - abs(x)).clip(-0.05, 0.05)]
        own = [column / _NEAR for column in own] + [3 * row[:, Fixtures.FRICTION, None]]
        for place in (hand, home):
            own.append(np.linalg.norm(handle - place, axis=1, keepdims=True) / _FAR)
        columns += [column * there for column in own]
    return columns


def _over_the_bin(fixtures: Fixtures, params: Array, specs: Specs) -> list[Array]:
    """How far each coordinate among (P, N) parameters is from the edges of the bin's near half."""
    row, columns = fixtures.movable("near_bin"), []
    for spec, value in zip(specs, params, strict=True):
        if spec.axis is not None:
            centre, half = row[:, spec.axis], row[:, Box.SIZE][:, spec.axis] / 2
            edges = (value - centre - half, value - centre + half)
            columns += [(edge / _NEAR * (row[:, Fixtures.MASS] > 0))[:, None] for edge in edges]
    return columns
