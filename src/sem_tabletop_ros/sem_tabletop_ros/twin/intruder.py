"""The fault `intrude`: a box that enters the arm's path a little ahead of it."""

from dataclasses import replace

import numpy as np

from sem_core import Array
from sem_tabletop import State, Workcell
from sem_tabletop.geometry import inside_any
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.body import Body
from sem_tabletop.sim.live import LivePhysics

_PARKED = np.array([0.0, 0.0, 4.5, 0.0, 0.08, 0.08, 0.08])
# The arm would touch it after so many seconds at the earliest, and at the latest.
_LEAD_S = 0.5, 0.8
TIMES = np.arange(0, 1.6, 0.02)
_VISIT_S, _BRAKING_S, _FROM_THINGS = 3.0, 1.0, 0.03


def with_intruder(start: State) -> State:
    """The scene with one more obstacle, which waits far above it."""
    return start.among(np.vstack([start.obstacles, _PARKED]))


class Intruder:
    """The last obstacle of a physics that was made `with_intruder`. It `stays`, or leaves again."""

    def __init__(self, cell: Workcell, physics: LivePhysics, stays: bool) -> None:
        self._cell, self._physics, self._stays = cell, physics, stays
        self._left_s: float | None = None
        self.fresh_s = 0.0
        """For so many more seconds of physics the arm may be braking for it."""

    def enter(self, ahead: Array, eye: Array | None) -> bool:
        """Try to get in the way of the (T, joints) angles that the arm is to have at `TIMES`.

        It keeps clear of all else, and does not hide behind the arm from a camera at `eye`.
        """
        cell, body, physics = self._cell, Body.of(self._cell), self._physics
        positions, rotations = Arm.of(cell).pose(ahead)
        others = np.vstack([cell.solid_rows, physics.state.boxes])
        swept = np.array([body.surface(q, fingers=True) for q in ahead])
        for palm in (positions - 0.06 * rotations[..., 2])[_LEAD_S[0] < TIMES]:
            row = np.r_[palm, _PARKED[3:]]
            touching = inside_any(swept.reshape(-1, 3), row[None], 0.01).reshape(len(ahead), -1)
            lead = TIMES[touching.any(axis=1).argmax()]
            crowded = inside_any(palm[None], others, row[4] / 2 + _FROM_THINGS)[0]
            hidden = eye is not None and body.hides(ahead[0], eye, palm[None], 0.0)[0]
            if _LEAD_S[0] <= lead <= _LEAD_S[1] and not (crowded or hidden):
                self._move(row)
                self.fresh_s = _BRAKING_S
                self._left_s = np.inf if self._stays else _VISIT_S
                return True
        return False

    def pass_time(self, seconds: float) -> None:
        """It may leave."""
        if self._left_s is not None:
            self._left_s -= seconds
            if self._left_s <= 0:
                self._move(_PARKED)
                self._left_s = None

    def _move(self, row: Array) -> None:
        start = self._physics.start
        self._physics.move_obstacle(
            len(self._cell.obstacle_rows) + len(start.obstacles) - 1, row[:3]
        )
        self._physics.start = replace(start, obstacles=np.vstack([start.obstacles[:-1], row]))
