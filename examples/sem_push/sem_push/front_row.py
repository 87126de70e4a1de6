"""A task that block-to-region conditions cannot express."""

import numpy as np

from sem_core import Array, InputError
from sem_tabletop import State, Task

_DEPTH = 0.1


class FrontRow(Task):
    """Every block is on the table, and the red ones are within 10 cm of the edge by the bin."""

    def check(self, state: State) -> None:
        """There must be a red block."""
        if "red" not in state.colors:
            raise InputError("task front_row: no block is red")

    def satisfied(self, states: State) -> Array:
        """Nothing is left to move."""
        return np.asarray(self.heuristic(states) == 0)

    def heuristic(self, states: State) -> Array:
        """The hand must travel at least as far as any one block."""
        table, red = self.cell.regions["table"], np.array(states.colors) == "red"
        too_far = red * (states.positions[..., 1] - table.low[1] - _DEPTH).clip(min=0)
        return np.asarray(np.maximum(table.distance(states.positions), too_far).mean(axis=-1))
