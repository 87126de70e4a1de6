"""Carry the tray over the bin and tip it."""

from collections.abc import Sequence

import numpy as np

from sem_core import Array, Parameter
from sem_tabletop import (
    Command,
    Skill,
    State,
    Workcell,
    half_extents,
    in_zones,
    lacks_tray_and_bin,
    lane_is_free,
    lip_at,
    top,
    tray_can_lift,
    with_tray,
)

# Passing slowly through the angle at which blocks slip halves the scatter of where they land.
_STILL_TILT, _TILT = np.radians(14), np.radians(33)
_LOWEST = {_STILL_TILT: -0.005, _TILT: -0.03}
_CLEARANCE = 0.013
_CARRY_SPEED = 0.75
# The tray is not to be carried with more on it than the height of the largest block.
_TALLEST_LOAD = 0.085


class TraySlide(Skill):
    """Parameter: the y at which the tray's open edge ends up over the bin."""

    branching = 4

    @classmethod
    def lacks(cls, cell: Workcell) -> str:
        """A tray that it can carry, and a bin to carry it to."""
        return lacks_tray_and_bin(cell)

    def parameter_space(self) -> Sequence[Parameter]:
        """Along the bin, short enough of the far wall that no block clears it."""
        far, near = self.cell.bin.y
        return [Parameter("y", far + 0.11, near - 0.04, axis=1)]

    def sample(self, states: State, rng: np.random.Generator) -> Array:
        """Uniform along the bin."""
        (y,) = self.parameters
        return rng.uniform(y.low, y.high, (len(states.positions), 1))

    def precondition(self, states: State, params: Array) -> Array:
        """The tray has a low load, no block lies against it, and no obstacle stands in its lane."""
        cell = self.cell
        aboard = in_zones(cell, states, cell.movable["tray"])
        tall = states.tops > cell.floor(cell.movable["tray"]) + _TALLEST_LOAD
        loaded = aboard.any(axis=1) & ~(aboard & tall).any(axis=1)
        loaded &= tray_can_lift(cell, states)
        return np.asarray(loaded & lane_is_free(cell, states, params - 0.1, cell.tray.y[1] + 0.1))

    def policy(self, state: State, params: Array, stage: int) -> Sequence[Command]:
        """Lift clear of the table's blocks, carry, tip, wait, and put the tray back."""
        cell, y = self.cell, float(params[0])
        on_table = state.boxes[cell.zones_on("table")[cell.zones(state.positions)]]
        # What the tray passes over, as (y, height): the table's edge and each block's near corner.
        nearest = on_table[:, 1] - half_extents(on_table)[1] - 0.008
        corners = np.column_stack([nearest, top(on_table) - cell.table.z])
        ys, heights = np.vstack([[cell.bin.y[1], 0.0], corners]).T
        clear = max(0.06, heights.max() + _CLEARANCE)
        # The lower the open edge, the less the blocks tumble and scatter.
        still, low = (
            max(lowest, (heights + _CLEARANCE - (ys - y) * np.tan(tilt)).max())
            for tilt, lowest in _LOWEST.items()
        )
        moves = [
            lip_at(cell, y, clear + 0.03, 0, speed=_CARRY_SPEED, duration=1.1, blend=0.02),
            lip_at(cell, y, still, _STILL_TILT, duration=0.5, blend=0.01),
            lip_at(cell, y, low, _TILT, duration=1.5),
            lip_at(cell, y, low, _TILT, duration=0.3),
            # It finishes levelling on the way back.
            lip_at(cell, y, clear + 0.02, _STILL_TILT, blend=0.03),
        ]
        return with_tray(cell, state, clear, moves)
