"""Push a block along the table with closed fingers."""

from collections.abc import Sequence

import numpy as np

from sem_core import Array, BlockParameter, Command, Open, Parameter, Skill, State, Waypoint

_RUN_UP = 0.02  # from the fingers' middle to the block's face
_FINGER_ROOM = 0.02


class Push(Skill):
    """Parameters: the block's index, and how far to push it towards the bin."""

    branching = 12

    def parameter_space(self) -> Sequence[Parameter]:
        """A block and a distance."""
        return [BlockParameter("block"), Parameter("distance", 0.02, 0.22)]

    def sample(self, states: State, rng: np.random.Generator) -> Array:
        """Any block, any distance."""
        count, distance = len(states.positions), self.parameters[1]
        blocks = rng.integers(len(states.ids), size=count)
        return np.column_stack([blocks, rng.uniform(distance.low, distance.high, count)])

    def precondition(self, states: State, params: Array) -> Array:
        """The block is on the table, its lane is free, and the push ends before the edge."""
        rows, block = np.arange(len(params)), params[:, 0].astype(int)
        pushed, size = states.positions[rows, block], states.size
        offset = states.positions - pushed[:, None]
        behind = offset[..., 1] < size + _RUN_UP + _FINGER_ROOM
        in_lane = (np.abs(offset[..., 0]) < size + 0.01) & behind
        in_lane &= offset[..., 1] > -params[:, 1:] - size
        in_lane[rows, block] = False
        table = self.cell.regions["table"]
        short = pushed[:, 1] - params[:, 1] > table.low[1] + size / 2
        clear_of_tray = pushed[:, 1] + size / 2 + _RUN_UP + _FINGER_ROOM < table.high[1]
        return np.asarray(table.contains(pushed) & short & clear_of_tray & ~in_lane.any(axis=1))

    def policy(self, state: State, params: Array, stage: int) -> Sequence[Command]:
        """Come down behind the block, with the fingers a little apart, and move along -y."""
        start = state.positions[int(params[0])] + [0, state.size / 2 + _RUN_UP, 0]
        end, up = start - [0, params[1] + _RUN_UP / 2, 0], np.array([0, 0, 0.06])
        return [
            Open(state.size / 4),
            Waypoint(start + up),
            Waypoint(start),
            Waypoint(end, speed=0.3),
            Waypoint(end + up),
            Waypoint(self.cell.home),
        ]
