"""Pour a bowl out, and put it back where it stood."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sem_core import Array, Parameter
from sem_tabletop import (
    Bin,
    BlockParameter,
    Command,
    RegionTask,
    Skill,
    State,
    Waypoint,
    Workcell,
    containers,
    grasping,
    hand,
)

_ANGLE, _TIPPING_S, _WAIT_S = 1.95, 1.0, 0.5
# What leaves the bowl flies about this far, and spreads about this much.
_FLIGHT, _SPREAD = 0.03, 0.11
_OVER_FLOOR = 0.02
# Turns from closing along the line to the base, and how far the lowest rim is over the fixture.
_POSES = [(turn, gap) for gap in (0.04, 0.12) for turn in (0, np.pi, 0.6, -0.6, 2.5, -2.5)]


class _Pours(NamedTuple):
    possible: Array
    grasps: grasping.Grasps
    centre: Array
    yaw: Array


class Pour(Skill):
    """Parameters: the bowl, and the point on a table, on a tray or in a bin to pour towards."""

    branching = 8
    for_everyday_objects = True

    def __init__(self, cell: Workcell) -> None:
        super().__init__(cell)
        self._names = [name for name, fixture in cell.surfaces.items() if fixture.kind != "shelf"]
        self._areas = [cell.regions[name] for name in self._names]
        corners = np.array([[area.low, area.high] for area in self._areas])
        margins = np.minimum(_SPREAD, (corners[:, 1] - corners[:, 0]) / 2.1)
        self._lows, self._highs = corners[:, 0] + margins, corners[:, 1] - margins
        self._heights = np.array([cell.floor(name) + _OVER_FLOOR for name in self._names])
        fixtures = [cell.surfaces[name] for name in self._names]
        self._edges = np.array([f.z[1] if isinstance(f, Bin) else f.floor for f in fixtures])
        self._weights = np.array([3.0 if isinstance(f, Bin) else 1.0 for f in fixtures])

    def parameter_space(self) -> Sequence[Parameter]:
        """A bowl and a point."""
        bounds = [area.bounds() for area in self._areas]
        low, high = np.min([b.low for b in bounds], 0), np.max([b.high for b in bounds], 0)
        point = [Parameter(name, low[i], high[i], axis=i) for i, name in enumerate("xyz")]
        return [BlockParameter("bowl"), *point]

    def sample(self, states: State, rng: np.random.Generator) -> Array:
        """A bowl, and a point that is more often in a bin than not."""
        weights = self._weights / self._weights.sum()
        return self._towards(states, rng.choice(len(weights), len(states.values), p=weights), rng)

    def sample_near_goal(
        self, states: State, task: object, rng: np.random.Generator
    ) -> Array | None:
        """A point on a fixture that the goal names."""
        regions = task.block_goals(states).regions if isinstance(task, RegionTask) else []
        named = {self.cell.surface_of(region) for region in regions if region}
        areas = [i for i, name in enumerate(self._names) if name in named]
        return self._towards(states, rng.choice(areas, len(states.values)), rng) if areas else None

    def precondition(self, states: State, params: Array) -> Array:
        """Something is in the bowl, the hand fits at its rim, and there is room to tip it."""
        loaded = (containers(states) == params[:, :1]).any(axis=1) & (self._area(params) >= 0)
        if len(rows := np.flatnonzero(loaded)):
            loaded[rows] = self._pours(states.rows(rows), params[rows]).possible
        return np.asarray(loaded)

    def policy(self, state: State, params: Array, stage: int) -> Sequence[Command]:
        """Carry it level, tip it past the vertical, wait, and take it back."""
        nearby, cell, bowl = grasping.nudged(state), self.cell, int(params[0])
        found = self._pours(state.repeated(1), params[None])
        if not found.possible[0]:
            found = self._pours(nearby, np.tile(params, (len(nearby.values), 1)))
        way = int(found.possible.argmax())
        grasp, yaw = found.grasps[way], float(found.yaw[way])
        rest = grasping.hold(cell, bowl, grasp, state.positions[bowl], float(grasp.yaw))
        over = grasping.hold(cell, bowl, grasp, found.centre[way], yaw)
        tipping = [
            Waypoint(over.tool, yaw=yaw, lean=lean, duration=seconds)
            for lean, seconds in ((_ANGLE, _TIPPING_S), (_ANGLE, _WAIT_S), (0.0, _TIPPING_S))
        ]
        return [
            *grasping.take(cell, state, rest),
            *grasping.bring(cell, state, rest, over),
            *tipping,
            *grasping.bring(cell, state, over, rest),
            *grasping.leave(cell, state, rest),
        ]

    def _towards(self, states: State, areas: Array, rng: np.random.Generator) -> Array:
        bowls = states.stands_as("bowl")
        points = rng.uniform(self._lows[areas], self._highs[areas])
        points[:, 2] = self._heights[areas]
        for number, area in enumerate(self._areas):
            points[areas == number] = area.to_base(points[areas == number])
        return np.column_stack([(bowls * rng.random(bowls.shape)).argmax(axis=1), points])

    def _area(self, params: Array) -> Array:
        """(N,) indices of the fixtures that the points lie on, or -1."""
        found = np.full(len(params), -1)
        for number, area in enumerate(self._areas):
            level = np.abs(params[:, 3] - self._heights[number]) < _OVER_FLOOR
            found[level & area.contains(params[:, 1:])] = number
        return found

    def _pours(self, states: State, params: Array) -> _Pours:
        cell, bowl, count = self.cell, params[:, 0].astype(int), len(params)
        grasps = grasping.best_grasps(cell, states, bowl, np.zeros(count, int))
        radius, edge = states.sizes[np.arange(count), bowl, 0] / 2, self._edges[self._area(params)]
        heading = np.arctan2(params[:, 2], params[:, 1])
        found = _Pours(np.zeros(count, bool), grasps, np.zeros((count, 3)), np.zeros(count))
        for turn, gap in _POSES:
            if not len(i := np.flatnonzero(grasps.possible & ~found.possible)):
                break
            yaw = found.yaw[i] = grasping.easy_yaw(heading[i] + turn, heading[i], False)
            found.centre[i] = params[i, 1:] + _FLIGHT * hand.pointing(yaw)
            found.centre[i, 2] = edge[i] + radius[i] + gap - grasps.offset[i, 2]
            tool, side, own = grasps[i].tool(found.centre[i], yaw), 2.3 * radius[i], states.rows(i)
            swept = hand.part(found.centre[i], yaw, side, side, grasps.offset[i, 2] - radius[i])
            parts = [swept, *hand.leaning(tool, yaw, np.pi / 2, 0.0)]
            fits = hand.is_free(cell, own, bowl[i], parts)
            for lean in (0.0, _ANGLE / 2, _ANGLE):
                fits[fits] = grasping.arm_reaches(cell, own, tool[fits], yaw[fits], lean, 0.04)
            found.possible[i] = fits
        return found
