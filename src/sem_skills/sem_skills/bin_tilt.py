"""Lift the bin by its handle so that it tips about its far edge."""

from collections.abc import Sequence

import numpy as np

from sem_core import Array, Parameter
from sem_tabletop import (
    Command,
    Skill,
    State,
    Waypoint,
    Workcell,
    hand,
    handle_of,
    holding,
    in_zones,
)

_HOLD_S = 1.2


class BinTilt(Skill):
    """Parameter: the angle, in radians."""

    branching = 4

    @classmethod
    def lacks(cls, cell: Workcell) -> str:
        """A bin that tilts away from the table, and an arm that yields to its hinge."""
        if not cell.is_compliant:
            return "a compliant arm, since the bin's hinge guides the hand"
        fits = "bin" in cell.movable and cell.bin_below_edge
        return "" if fits else "a bin with a handle, below the table's low-y edge"

    def parameter_space(self) -> Sequence[Parameter]:
        """5 to 20 degrees."""
        return [Parameter("angle", np.radians(5), np.radians(20))]

    def sample(self, states: State, rng: np.random.Generator) -> Array:
        """Uniform over the angles."""
        (angle,) = self.parameters
        return rng.uniform(angle.low, angle.high, (len(states.positions), 1))

    def precondition(self, states: State, params: Array) -> Array:
        """A block is in the bin, and no obstacle keeps the arm from its handle."""
        cell = self.cell
        loaded = in_zones(cell, states, cell.movable["bin"]).any(axis=1)
        handle = np.array([handle_of(cell.bin)])
        return np.asarray(loaded & hand.arm_clears_obstacles(cell, states, handle))

    def policy(self, state: State, params: Array, stage: int) -> Sequence[Command]:
        """Swing the handle up about the hinge, wait, and swing it back."""
        angle, hinge, handle = float(params[0]), self.cell.hinge, handle_of(self.cell.bin)
        _, dy, dz = np.subtract(handle, hinge)
        cos, sin = np.cos(angle), np.sin(angle)
        raised = [handle[0], hinge[1] + dy * cos - dz * sin, hinge[2] + dy * sin + dz * cos]
        moves = [
            Waypoint(raised, roll=angle, pivot=hinge, duration=1.0),
            Waypoint(raised, roll=angle, duration=_HOLD_S),
            Waypoint(handle, pivot=hinge, duration=1.5),
        ]
        return holding(self.cell, state, handle, 0.0, moves)
