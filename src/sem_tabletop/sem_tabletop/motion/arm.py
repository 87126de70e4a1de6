"""The arm as a workcell sets it up: its tool, its joint limits, and its inverse kinematics."""

from functools import cached_property, lru_cache

import frankik
import numpy as np

from sem_core import Array
from sem_core.errors import UnsafeMotionError
from sem_tabletop.geometry import rotation_about
from sem_tabletop.motion import kinematics
from sem_tabletop.workcell import Workcell

# The FR3 may hardly move near a stop, so chosen configurations keep this far from them.
_FROM_STOPS = 0.1
_JOINT7_SAMPLES, _JOINT7_DEGREES = 24, 330
_TO_FLANGE = rotation_about(2, np.pi / 4)


class Arm:
    """Positions are those of the tool centre point, which is `offset` beyond the Franka hand's."""

    DOWN = kinematics.HAND_DOWN
    """The hand's rotation when it points down and closes along x."""

    def __init__(self, cell: Workcell) -> None:
        self.offset, self._home = cell.tool.offset, cell.home
        self.low, self.high = kinematics.POSITION_LOW.copy(), kinematics.POSITION_HIGH.copy()
        for name, (low, high) in cell.joint_limits.items():
            joint = int(name[-1]) - 1
            self.low[joint], self.high[joint] = np.clip(
                (low, high), self.low[joint], self.high[joint]
            )

    @staticmethod
    def of(cell: Workcell) -> "Arm":
        """The arm of this cell."""
        return _arm(cell.key)

    @cached_property
    def home(self) -> Array:
        """The (7,) joint angles that every skill starts from and returns to."""
        q, reached = self.inverse(np.array([self._home]), kinematics.HAND_DOWN[None])
        if reached[0] and self.allows(q)[0]:
            return np.asarray(q[0])
        for angles in self.solutions(np.array(self._home), kinematics.HAND_DOWN):
            return np.asarray(angles)
        raise UnsafeMotionError(f"the home position {list(self._home)} is out of reach")

    def pose(self, q: Array) -> tuple[Array, Array]:
        """(N, 7) angles to (N, 3) positions and (N, 3, 3) rotations."""
        position, rotation, _ = kinematics.forward(q)
        return position + self.offset * rotation[..., 2], rotation

    def position(self, q: Array) -> Array:
        """(7,) angles to a (3,) position."""
        return np.asarray(self.pose(q[None])[0][0])

    def allows(self, q: Array, spare: float = 0.0) -> Array:
        """(...) booleans: whether (..., 7) angles are within the limits, by `spare` radians."""
        return np.asarray(((q >= self.low + spare) & (q <= self.high - spare)).all(axis=-1))

    def inverse(
        self, positions: Array, rotations: Array, near: Array | None = None
    ) -> tuple[Array, Array]:
        """`kinematics.inverse` for this tool."""
        return kinematics.inverse(positions - self.offset * rotations[..., 2], rotations, near)

    def solutions(self, position: Array, rotation: Array) -> Array:
        """(C, 7) configurations from all branches of the IK, the most usual ones first."""
        pose = np.eye(4)
        # The solver takes the pose of the flange.
        pose[:3, :3] = rotation @ _TO_FLANGE
        pose[:3, 3] = position - (kinematics.TCP_OFFSET + self.offset) * rotation[:, 2]
        found = frankik.ik_sample_q7(
            pose, np.zeros(7), False, _JOINT7_SAMPLES, _JOINT7_DEGREES, True
        )
        q = np.reshape(found, (-1, 7))
        q = q[self.allows(q, _FROM_STOPS)]
        usual = kinematics.usual_posture(position[None], rotation[None])
        return np.asarray(q[np.argsort(np.square(q - usual)[:, :6].sum(axis=1))])


@lru_cache(maxsize=8)
def _arm(cell: str) -> Arm:
    return Arm(Workcell.model_validate_json(cell))
