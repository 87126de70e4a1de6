"""Stand the tray on its edge and push it along the table to the bin."""

from collections.abc import Sequence

import numpy as np

from sem_core import Array, Command, Parameter, Skill, State
from sem_skills.handles import lip_at, with_tray

_UPRIGHT = np.pi / 2
_SKIM = 0.006
_SWEEP_SPEED = 0.3


class TraySweep(Skill):
    """Parameter: the y at which the tray's edge comes down."""

    def parameter_space(self) -> Sequence[Parameter]:
        """Across the table, and a little behind its last blocks."""
        edge, back = self.cell.table.work_y
        return [Parameter("y", edge + 0.06, back + 0.05, axis=1)]

    def sample(self, states: State, rng: np.random.Generator) -> Array:
        """Uniform across the table."""
        (y,) = self.parameters
        return rng.uniform(y.low, y.high, (len(states.positions), 1))

    def precondition(self, states: State, params: Array) -> Array:
        """A block lies ahead, none is under the edge, and the tray, about to stand up, is empty."""
        tray = self.cell.tray
        on_table = self.cell.regions["table"].contains(states.positions)
        ahead = params - states.positions[..., 1]
        room = states.size / 2 + 0.008
        under = on_table & (ahead > -room) & (ahead < room + tray.thickness + tray.rim)
        loaded = self.cell.regions["tray"].contains(states.positions)
        return np.asarray((on_table & (ahead > 0)).any(axis=1) & ~(under | loaded).any(axis=1))

    def policy(self, state: State, params: Array, stage: int) -> Sequence[Command]:
        """Lift, turn upright, come down, push past the table's edge, and put the tray back."""
        cell, y = self.cell, float(params[0])
        top = state.positions[:, 2].max() - cell.table.z + state.size / 2
        clear, end = max(0.055, top + 0.015), cell.bin.y[1] - 0.005
        moves = [
            lip_at(cell, y, clear, _UPRIGHT),
            lip_at(cell, y, _SKIM, _UPRIGHT, duration=0.5),
            lip_at(cell, end, _SKIM, _UPRIGHT, speed=_SWEEP_SPEED),
            lip_at(cell, end, clear, _UPRIGHT),
        ]
        return with_tray(cell, clear + 0.08, moves)
