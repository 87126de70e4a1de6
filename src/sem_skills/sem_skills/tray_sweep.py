"""Stand the tray on its edge and push it along the table to the bin."""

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
    tray_can_lift,
    with_tray,
)

_UPRIGHT = np.pi / 2
_SKIM = 0.006
_SWEEP_SPEED = 0.35


class TraySweep(Skill):
    """Parameter: the y at which the tray's edge comes down."""

    @classmethod
    def lacks(cls, cell: Workcell) -> str:
        """A tray that it can carry, and a bin to carry it to."""
        return lacks_tray_and_bin(cell)

    def parameter_space(self) -> Sequence[Parameter]:
        """Across the table, and a little behind its last blocks."""
        edge, back = self.cell.table.y[0], self.cell.tray.y[0]
        return [Parameter("y", edge + 0.06, back + 0.05, axis=1)]

    def sample(self, states: State, rng: np.random.Generator) -> Array:
        """Uniform across the table."""
        (y,) = self.parameters
        return rng.uniform(y.low, y.high, (len(states.positions), 1))

    def precondition(self, states: State, params: Array) -> Array:
        """A block lies ahead, none is under the edge, and the tray, about to stand up, is empty."""
        cell, tray = self.cell, self.cell.tray
        reach_x, reach_y = half_extents(states.values)
        x, ahead = states.positions[..., 0], params - states.positions[..., 1]
        in_line = (x + reach_x > tray.x[0] - 0.005) & (x - reach_x < tray.x[1] + 0.005)
        in_line &= cell.zones_on("table")[cell.zones(states.positions)]
        room = reach_y + 0.008
        under = in_line & (ahead > -room) & (ahead < room + tray.thickness + tray.rim)
        # A block that only a corner catches twists the tray in the fingers.
        cornered = in_line & (ahead > 0) & ((x - reach_x < tray.x[0]) | (x + reach_x > tray.x[1]))
        hindered = (under | cornered | in_zones(cell, states, cell.movable["tray"])).any(axis=1)
        free = lane_is_free(cell, states, np.full_like(params, cell.bin.y[0]), tray.y[1] + 0.1)
        free &= tray_can_lift(cell, states)
        return np.asarray((in_line & (ahead > 0)).any(axis=1) & ~hindered & free)

    def policy(self, state: State, params: Array, stage: int) -> Sequence[Command]:
        """Lift, turn upright, come down, push past the table's edge, and put the tray back."""
        cell, y = self.cell, float(params[0])
        top = state.tops.max() - cell.table.z
        clear, end = max(0.055, top + 0.015), cell.bin.y[1] - 0.005
        moves = [
            lip_at(cell, y, clear, _UPRIGHT),
            lip_at(cell, y, _SKIM, _UPRIGHT, duration=0.5),
            lip_at(cell, end, _SKIM, _UPRIGHT, speed=_SWEEP_SPEED, duration=0.3),
            lip_at(cell, end, clear, _UPRIGHT, blend=0.02),
        ]
        return with_tray(cell, state, clear + 0.08, moves)
