"""Where the tray or the bin is while the hand holds it. No detector reports that."""

import numpy as np

from sem_core import Array
from sem_tabletop.fixtures import HANDLE_SIZE
from sem_tabletop.motion.arm import Arm
from sem_tabletop.workcell import Workcell

_SNUG, _NEAR = 0.005, 0.03


class HeldFixtures:
    """Fingers that close to a handle's width at that handle have taken it.

    Attributes:
        moved: For the fixture that is held, if any, the (4, 4) transform from where it belongs.
    """

    def __init__(self, cell: Workcell) -> None:
        self.moved: dict[str, Array] = {}
        self._arm, self._grips = Arm.of(cell), dict[str, Array]()
        self._handles = {name: cell.solids[name]["handle"] for name in cell.movable.values()}

    def update(self, angles: Array, opening: float) -> None:
        """Take in the measured (J,) angles and the gap between the fingers."""
        if abs(opening - HANDLE_SIZE) > _SNUG:
            self.moved, self._grips = {}, {}
            return
        hand = np.eye(4)
        (hand[:3, 3],), (hand[:3, :3],) = self._arm.pose(angles[None])
        for name, handle in self._handles.items():
            if not self._grips and handle.distance(hand[:3, 3]) < _NEAR:
                self._grips = {name: np.linalg.inv(hand)}
        self.moved = {name: hand @ grip for name, grip in self._grips.items()}
