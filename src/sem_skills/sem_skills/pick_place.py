"""Pick a block from the table and put it down on the table, on the tray or in the near bin."""

from collections.abc import Sequence

import numpy as np

from sem_core import (
    Array,
    BlockParameter,
    Box,
    Command,
    Grasp,
    Open,
    Parameter,
    Skill,
    State,
    Waypoint,
    Workcell,
)

_WEIGHTS = {"table": 0.2, "near_bin": 0.5, "tray": 0.4}
_FINGER_DEPTH = 0.02
_HAND_ROOM = (0.12, 0.07)  # half the hand and wrist, along x and y, plus clearance
_GRIP_ABOVE_CENTRE = 0.004
_DROP = 0.002
_CARRY_HEIGHT = 0.1
_RELEASE_GAP = 0.012


class PickPlace(Skill):
    """Parameters: the block's index, and where its centre should go."""

    branching = 24

    def __init__(self, cell: Workcell) -> None:
        super().__init__(cell)
        table, tray, near = (cell.regions[name] for name in ("table", "tray", "near_bin"))
        # Where a block can be set down: clear of edges and rims, and the hand clear of the bin.
        self._areas = {
            "table": Box(table.low + [0.02, 0.03, 0], table.high - [0.02, 0.035, 0]),
            "near_bin": Box(near.low + [_HAND_ROOM[0], 0.025, 0], near.high - [*_HAND_ROOM, 0]),
            "tray": Box(tray.low + [0.045, 0.03, 0], tray.high - [0.045, 0.033, 0]),
        }
        self._lows = np.array([self._areas[name].low for name in _WEIGHTS])
        self._highs = np.array([self._areas[name].high for name in _WEIGHTS])
        self._floors = np.array([cell.floor(name) for name in _WEIGHTS])
        self._thresholds = np.cumsum(list(_WEIGHTS.values())) / sum(_WEIGHTS.values())

    def parameter_space(self) -> Sequence[Parameter]:
        """A block and a point."""
        low, high = self._lows.min(axis=0), self._highs.max(axis=0)
        point = [Parameter(name, low[i], high[i], axis=i) for i, name in enumerate("xyz")]
        return [BlockParameter("block"), *point]

    def sample(self, states: State, rng: np.random.Generator) -> Array:
        """A block on the table, and a point on a surface drawn by weight."""
        on_table = self.cell.regions["table"].contains(states.positions)
        count = len(on_table)
        area = np.searchsorted(self._thresholds[:-1], rng.random(count))
        params = np.empty((count, 4))
        params[:, 0] = (on_table * rng.random(on_table.shape)).argmax(axis=1)
        params[:, 1:] = self._lows[area] + rng.random((count, 3)) * (self._highs - self._lows)[area]
        params[:, 3] = self._floors[area] + states.size / 2
        return params

    def precondition(self, states: State, params: Array) -> Array:
        """The block is on the table, and there is room for the fingers at both ends."""
        rows, block, target = np.arange(len(params)), params[:, 0].astype(int), params[:, 1:]
        size, picked = states.size, states.positions[rows, block]
        graspable = np.maximum(*_finger_room(states.positions, block, size)) >= 0
        offset = np.abs(states.positions - target[:, None])
        reach = size + _RELEASE_GAP / 2 + _FINGER_DEPTH + 0.005
        crowding = (offset[..., 0] < reach) & (offset[..., 1] < size + 0.01)
        crowding[rows, block] = False
        on_surface = np.zeros(len(params), bool)
        for name, area in self._areas.items():
            level = np.abs(target[:, 2] - self.cell.floor(name) - size / 2) < 0.005
            on_surface |= area.contains(target) & level
        on_table = self.cell.regions["table"].contains(picked)
        return np.asarray(on_table & graspable & on_surface & ~crowding.any(axis=1))

    def policy(self, state: State, params: Array, stage: int) -> Sequence[Command]:
        """Down, grasp, up, across, down, release, up, home."""
        block, size = int(params[0]), state.size
        along_x, along_y = _finger_room(state.positions[None], np.array([block]), size)
        yaw = 0.0 if along_x[0] >= min(0.0, along_y[0]) else -np.pi / 2
        pick = state.positions[block] + [0, 0, _GRIP_ABOVE_CENTRE]
        place = params[1:] + [0, 0, _GRIP_ABOVE_CENTRE + _DROP]
        height = max(self.cell.table.z + _CARRY_HEIGHT, state.positions[:, 2].max() + 1.6 * size)
        over_pick = Waypoint([*pick[:2], height], yaw=yaw)
        over_place = Waypoint([*place[:2], height])
        return [
            Open(_approach_opening(size)),
            over_pick,
            Waypoint(pick, yaw=yaw),
            Grasp(size),
            over_pick,
            over_place,
            Waypoint(place),
            Open(size + _RELEASE_GAP),
            over_place,
            Waypoint(self.cell.home),
        ]


def _approach_opening(size: float) -> float:
    """Wide enough for a cube at any yaw, which the state does not hold."""
    return size * 2**0.5 + 0.006


def _finger_room(positions: Array, block: Array, size: float) -> tuple[Array, Array]:
    """Metres to spare around each row's block for open fingers that close along x and along y."""
    rows = np.arange(len(block))
    x, y, z = positions.T - positions[rows, block].T[:, None]
    dx, dy = np.abs(x), np.abs(y)
    dx[z < -size / 2] = dx[block, rows] = np.inf
    reach, width = (_approach_opening(size) + size) / 2 + _FINGER_DEPTH + 0.002, size / 2 + 0.018
    along_x, along_y = np.maximum(dx - reach, dy - width), np.maximum(dy - reach, dx - width)
    return along_x.min(axis=0), along_y.min(axis=0)
