"""What the hand holds, as boxes that go with it."""

from dataclasses import dataclass

import numpy as np

from sem_core import Array
from sem_tabletop.geometry import Box, inside_any, points_in
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.sweep import in_hand
from sem_tabletop.state import LONGEST_SIDE, State
from sem_tabletop.workcell import Workcell

_SPACING = 0.04


@dataclass(frozen=True, eq=False)
class Load:
    """(N, 7) `boxes` as they were when the arm had these `angles`. A tray or a bin `spills`."""

    boxes: Array
    angles: Array
    spills: bool = False

    @classmethod
    def grasped(cls, cell: Workcell, state: State, angles: Array) -> "Load":
        """What the hand takes here: an object, or a fixture with whatever may lie in it."""
        tool = Arm.of(cell).position(angles)
        for name in cell.movable.values():
            if cell.solids[name]["handle"].contains(tool):
                parts = cell.solids[name].values()
                low, high = np.min([p.low for p in parts], 0), np.max([p.high for p in parts], 0)
                high[2] = max(high[2], cell.floor(name) + LONGEST_SIDE)
                return cls(Box(low, high).row()[None], angles, spills=True)
        return cls(state.boxes[in_hand(state, tool)], angles)

    def points(self, arm: Arm, path: Array) -> Array:
        """Return (T, P, 3) points that fill it, along (T, joints) angles."""
        own = np.vstack([np.empty((0, 3)), *(points_in(row, _SPACING) for row in self.boxes)])
        (origin,), (turn,) = arm.pose(self.angles[None])
        origins, turns = arm.pose(path)
        return np.asarray((own - origin) @ turn @ turns.transpose(0, 2, 1) + origins[:, None])

    def around(self, arm: Arm, q: Array) -> Array:
        """Return (1, 7) for the box around it at these angles, or (0, 7) if it is nothing."""
        if not len(points := self.points(arm, q[None])[0]):
            return np.empty((0, 7))
        return Box(points.min(axis=0), points.max(axis=0)).row()[None]

    def holds(self, arm: Arm, q: Array, points: Array, margin: float) -> Array:
        """Return (N,) booleans for the (N, 3) points within `margin` of it, at these angles."""
        (then, now), (turn_then, turn_now) = arm.pose(np.array([self.angles, q]))
        return inside_any((points - now) @ turn_now @ turn_then.T + then, self.boxes, margin)
