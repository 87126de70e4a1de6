"""Take an object of any shape by a chosen grasp, and set it down at an exact pose."""

from collections.abc import Sequence

import numpy as np

from sem_core import Array, Parameter
from sem_tabletop import (
    BlockParameter,
    Box,
    Command,
    RegionTask,
    Skill,
    State,
    Workcell,
    grasping,
    half_extents,
)

_OBJECT, _TARGET, _TURN, _GRASP = 0, slice(1, 4), 4, slice(5, None)
_LONGEST_LEVER, _HIGHEST_CENTRE, _OVERHANG = 0.25, 0.13, 0.02
# The chance of each lean, from pointing down to level: in the open, and with a shelf at one end.
_LEANS = np.cumsum([[0.72, 0.1, 0.08, 0.05, 0.05], [0.0, 0.05, 0.3, 0.4, 0.25]], axis=1)
# How much likelier than another an awkward object is drawn, and the share of turns that are random.
_AWKWARD_ODDS, _ANY_TURN = 4.0, 0.25


class Reposition(Skill):
    """Parameters: the object, where its centre goes, how far it turns about z, and the grasp.

    It is slower than `pick_place`. So it is proposed only where that will not do: among meshes and
    heavy things, and for a goal that names a place.
    """

    branching = 24
    for_everyday_objects = True

    def __init__(self, cell: Workcell) -> None:
        super().__init__(cell)
        self._names = list(cell.zone_names[:-1])
        self._areas = np.array([_area(cell.regions[n], cell.floor(n)) for n in self._names])
        self._floors = np.array([*map(cell.floor, self._names), np.nan])

    def parameter_space(self) -> Sequence[Parameter]:
        """See the class, and `grasping.choices` for the grasp."""
        bounds = [self.cell.regions[name].bounds() for name in self._names]
        low, high = np.min([b.low for b in bounds], 0), np.max([b.high for b in bounds], 0)
        low[2], high[2] = np.nanmin(self._floors), np.nanmax(self._floors) + _HIGHEST_CENTRE
        return [
            BlockParameter("object"),
            *(Parameter(name, low[i], high[i], axis=i) for i, name in enumerate("xyz")),
            Parameter("turn", -4 * np.pi, 4 * np.pi, feature="yaw", relative=True),
            Parameter("grasp_yaw", -2.5 * np.pi, 2.5 * np.pi),
            Parameter("lean", 0.0, np.pi / 2),
            *(Parameter(n, -_LONGEST_LEVER, _LONGEST_LEVER) for n in ("along", "ahead", "up")),
            Parameter("width", 0.0, grasping.WIDEST),
            Parameter("slant", 0.0, grasping.MOST_SLANT),
        ]

    def sample(self, states: State, rng: np.random.Generator) -> Array:
        """Any object to any surface, if the scene has an awkward one."""
        awkward = grasping.is_awkward(states)
        if not awkward.any():
            return self._nothing(len(awkward))
        odds = np.where(awkward, _AWKWARD_ODDS, 1.0)
        block = (rng.exponential(size=odds.shape) / odds).argmin(axis=1)
        zones, count = rng.integers(len(self._areas), size=len(block)), len(block)
        return self._towards(states, block, self._areas[zones], np.full(count, np.nan), rng)

    def sample_near_goal(
        self, states: State, task: object, rng: np.random.Generator
    ) -> Array | None:
        """To a place that the goal names or, for an awkward object, into its region."""
        if not isinstance(task, RegionTask):
            return None
        goals, awkward = task.block_goals(states), grasping.is_awkward(states)[0]
        aims = [(k, _area(box, box.low[2])) for k, box in goals.places]
        aims += [
            (k, _area(self.cell.regions[region], self.cell.floor(region)))
            for k, region in enumerate(goals.regions)
            if region and awkward[k] and k not in dict(goals.places)
        ]
        if not aims:
            return None
        unmet = task.unmet(states)[:, [k for k, *_ in aims]]
        chosen = (rng.random(unmet.shape) + unmet).argmax(axis=1)
        block, areas = map(np.array, zip(*aims, strict=True))
        yaws = np.array([goals.yaws.get(k, np.nan) for k in block])
        return self._towards(states, block[chosen], areas[chosen], yaws[chosen], rng)

    def _nothing(self, count: int) -> Array:
        """Parameters that the precondition refuses at once, for their width of zero."""
        return np.tile([np.clip(0, p.low, p.high) for p in self.parameters], (count, 1))

    def _towards(
        self, states: State, block: Array, areas: Array, yaws: Array, rng: np.random.Generator
    ) -> Array:
        """For each row, a grasp and a pose in its area. A yaw that is NaN is free."""
        cell, params, states = self.cell, self._nothing(len(block)), states.widened()
        own = states.boxes[np.arange(len(block)), block]
        middles = areas[:, Box.POSITION] + np.outer(own[:, Box.HEIGHT] / 2, [0, 0, 1])
        zones = cell.zones(middles)
        shelved = cell.zones_on("shelf")[[zones, cell.zones(own[:, Box.POSITION])]].any(axis=0)
        levels = (rng.random((len(block), 1)) > _LEANS[shelved.astype(int), :-1]).sum(axis=1)
        table, owners = grasping.choices.offered(states, block, levels)
        rows, firsts, counts = np.unique(owners, return_index=True, return_counts=True)
        table = table[firsts + (counts * rng.random(len(rows)) ** 1.5).astype(int)]

        states, block, own, count = states.rows(rows), block[rows], own[rows], len(rows)
        turns = grasping.square_turns(cell, own, zones[rows], table, rng.integers(4, size=count))
        free = (rng.random(count) < _ANY_TURN) & ~cell.zones_on("shelf")[zones[rows]]
        turns += free * rng.uniform(-np.pi, np.pi, count)
        each = np.arange(count), block
        wanted = (
            yaws[rows] - states.headings[each] + states.periods[each] * rng.integers(4, size=count)
        )
        turns = np.where(np.isnan(wanted) | (states.periods[each] == 0), turns, wanted)

        targets, areas = middles[rows], areas[rows]
        boxes = grasping.turned_boxes(states, block, targets, turns)
        boxes[:, Box.YAW] -= areas[:, Box.YAW]
        spare = (areas[:, Box.FOOTPRINT] / 2 - np.column_stack(half_extents(boxes))).clip(0)
        shift = rng.uniform(-spare, spare) @ [1, 1j] * np.exp(1j * areas[:, Box.YAW])
        targets[:, :2] += np.column_stack([shift.real, shift.imag])
        table, turns = grasping.for_the_wrist(table, turns, own, targets)
        params[rows] = np.column_stack([block, targets, turns, table])
        return params

    def precondition(self, states: State, params: Array) -> Array:
        """The grasp suits the object, that would rest on a surface, and the hand has room."""
        allowed = params[:, _GRASP][:, grasping.choices.WIDTH] > 0
        if len(rows := np.flatnonzero(allowed)):
            allowed[rows] = self._grasps(states.rows(rows).widened(), params[rows]).possible
        return np.asarray(allowed)

    def policy(self, state: State, params: Array, stage: int) -> Sequence[Command]:
        """As `pick_place` does, but the arm settles before it grasps and before it lets go."""
        block, table = params[[_OBJECT]].astype(int), params[None, _GRASP]
        grasp = grasping.choices.as_grasps(state.widened().repeated(1), block, table)[0]
        yaw = float(table[0, grasping.choices.YAW] + params[_TURN])
        return grasping.set_down(self.cell, state, int(block[0]), grasp, params[_TARGET], yaw)

    def _grasps(self, states: State, params: Array) -> grasping.Grasps:
        cell, block, target = self.cell, params[:, _OBJECT].astype(int), params[:, _TARGET]
        grasps = grasping.choices.as_grasps(states, block, params[:, _GRASP])
        yaw = params[:, _GRASP][:, grasping.choices.YAW] + params[:, _TURN]
        boxes, zones = (
            grasping.turned_boxes(states, block, target, yaw - grasps.yaw),
            cell.zones(target),
        )
        possible, start = grasps.possible, states.positions[np.arange(len(block)), block]
        possible &= np.abs(target[:, 2] - boxes[:, Box.HEIGHT] / 2 - self._floors[zones]) < 0.004
        possible &= grasping.wrist_allows(np.array([grasps.yaw, yaw]), grasps.lean, start, target)
        for zone in np.unique(zones[possible]):
            area = cell.regions[cell.surface_of(self._names[zone])]
            reach = np.column_stack(half_extents(boxes - np.eye(7)[Box.YAW] * area.yaw))
            centre, inset = area.from_base(target[:, :2]), (reach - _OVERHANG).clip(reach / 2)
            on_it = (centre - inset >= area.low[:2]) & (centre + inset <= area.high[:2])
            possible &= on_it.all(axis=1) | (zones != zone)
        if len(i := np.flatnonzero(possible)):
            possible[i] = grasping.fits_down(
                cell, states.rows(i), block[i], boxes[i], grasps[i], yaw[i]
            )
        if len(i := np.flatnonzero(possible)):
            possible[i] = grasping.can_take(cell, states.rows(i), block[i], grasps[i], chosen=True)
        return grasps


def _area(box: Box, floor: float) -> Array:
    """A region as a row of `State.boxes`, but with the height of its floor."""
    return np.array([*box.center[:2], floor, box.yaw, *(box.high - box.low)])
