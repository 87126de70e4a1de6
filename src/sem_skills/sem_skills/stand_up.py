"""Stand an object up that lies on its side."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sem_core import Array, Parameter
from sem_tabletop import BlockParameter, Box, Command, Skill, State, Table, Workcell, grasping

# The hand leans back to take the object, and as far forward once it has turned it upright. What
# is too narrow at its top for that is taken from above at its middle, and set down by a level hand.
_LEVELS = (2, 4)
_LYING, _NEARBY, _FROM_EDGE = 0.15, 0.12, 0.05


class StandUp(Skill):
    """Parameters: the object, and where on a table its centre should be when it stands."""

    branching = 8
    for_everyday_objects = True

    def __init__(self, cell: Workcell) -> None:
        super().__init__(cell)
        self._tables = {
            n: cell.regions[n] for n, f in cell.surfaces.items() if isinstance(f, Table)
        }

    def parameter_space(self) -> Sequence[Parameter]:
        """An object and a point."""
        bounds = [area.bounds() for area in self._tables.values()]
        low, high = np.min([b.low for b in bounds], 0), np.max([b.high for b in bounds], 0)
        point = [Parameter(name, low[i], high[i], axis=i) for i, name in enumerate("xyz")]
        return [BlockParameter("object"), *point]

    def sample(self, states: State, rng: np.random.Generator) -> Array:
        """An object that lies, and a point on a table: near it, or else anywhere."""
        lying, count = np.abs(states.tilts - np.pi / 2) < _LYING, len(states.values)
        block = (lying * rng.random(lying.shape)).argmax(axis=1)
        upright = _stood_up(states.widened(), block).boxes[np.arange(count), block]
        points = upright[:, Box.POSITION] + rng.uniform(-_NEARBY, _NEARBY, (count, 3))
        tables = rng.integers(len(self._tables), size=count)
        for number, (name, area) in enumerate(self._tables.items()):
            rows, low, high = tables == number, area.low + _FROM_EDGE, area.high - _FROM_EDGE
            near = area.from_base(points[rows]).clip(low, high)
            anywhere = rng.random((len(near), 3)) * (high - low) + low
            points[rows] = area.to_base(np.where(rng.random((len(near), 1)) < 0.5, near, anywhere))
            points[rows, 2] = self.cell.floor(name) + upright[rows, Box.HEIGHT] / 2
        return np.column_stack([block, points])

    def precondition(self, states: State, params: Array) -> Array:
        """It lies on its side, it would stand on a table, and the hand fits at both ends."""
        block = params[:, 0].astype(int)
        possible = np.abs(states.tilts[np.arange(len(block)), block] - np.pi / 2) < _LYING
        if len(rows := np.flatnonzero(possible)):
            for level in _LEVELS:
                possible[rows] = self._grasps(states.rows(rows), params[rows], level)[0].possible
                if not len(rows := rows[~possible[rows] & states.is_mesh[block[rows]]]):
                    break
        return np.asarray(possible)

    def policy(self, state: State, params: Array, stage: int) -> Sequence[Command]:
        """Take it, and turn it on the way."""
        cell, block, nearby = self.cell, int(params[0]), grasping.nudged(state)
        for level in _LEVELS[: 1 + state.is_mesh[block]]:
            lying, standing = self._grasps(nearby, np.tile(params, (len(nearby.values), 1)), level)
            if lying.possible.any():
                break
        lying, standing = (grasps[int(lying.possible.argmax())] for grasps in (lying, standing))
        start = grasping.hold(cell, block, lying, state.positions[block], float(lying.yaw))
        target = params[1:] + [0, 0, grasping.DROP]
        end = grasping.hold(cell, block, standing, target, float(standing.yaw))
        after = _stood_up(state.repeated(1), np.array([block])).rows(0)
        after.positions[block] = params[1:]
        return [
            *grasping.take(cell, state, start),
            *grasping.bring(cell, after, start, end),
            *grasping.leave(cell, after, end),
        ]

    def _grasps(
        self, states: State, params: Array, level: int
    ) -> tuple[grasping.Grasps, grasping.Grasps]:
        """One grasp for each row: as it is when the object lies, and when it stands."""
        cell, block, target, rows = (
            self.cell,
            params[:, 0].astype(int),
            params[:, 1:],
            np.arange(len(params)),
        )
        upright = _stood_up(states, block)
        options, owners = grasping.grasp_options(upright, block, np.full(len(block), level))
        across = np.flatnonzero(options.width == upright.sizes[rows, block, 0][owners])
        standing = options[across[np.unique(owners[across], return_index=True)[1]]]

        centre, height = states.positions[rows, block], upright.sizes[rows, block, 2]
        yaw = states["heading"][rows, block] - np.pi / 2
        lying = replace(
            standing,
            possible=standing.possible.copy(),
            yaw=grasping.easy_yaw(yaw, np.arctan2(centre[:, 1], centre[:, 0]), False),
            lean=standing.lean - np.pi / 2,
            length=height,
            offset=standing.offset[:, [0, 2, 1]] * [1, 1, -1],
        )
        lying.possible[:] &= grasping.can_take(cell, states, block, lying)
        floors = np.array([*map(cell.floor, cell.zone_names[:-1]), np.nan])[
            zones := cell.zones(target)
        ]
        resting = cell.zones_on("table")[zones] & (
            np.abs(target[:, 2] - height / 2 - floors) < 0.004
        )
        standing.possible[:] = lying.possible & resting
        standing.yaw[:] = grasping.place(cell, upright, block, target, standing)
        lying.possible[:] = standing.possible
        return lying, standing


def _stood_up(states: State, block: Array) -> State:
    """The objects' boxes as the hand would hold them upright, with x between the fingers."""
    values, rows = states.values.copy(), np.arange(len(block))
    own = values[rows, block]
    along_x = np.abs(np.cos(states["heading"][rows, block] - own[:, Box.YAW])) > np.sqrt(0.5)
    values[rows, block, 4:7] = np.where(along_x[:, None], own[:, [5, 6, 4]], own[:, [4, 6, 5]])
    return states.with_values(values)
