"""The arm as a workcell sets it up: its tool, its joint limits, and its inverse kinematics."""

from functools import cached_property, lru_cache

import numpy as np

from sem_core import Array
from sem_core.errors import UnsafeMotionError
from sem_tabletop.motion.kinematics import HAND_DOWN, Chain
from sem_tabletop.robots.model import RobotModel
from sem_tabletop.workcell import Workcell

# An arm may hardly move near a stop, so chosen configurations keep this far from them.
_FROM_STOPS = 0.1


class Arm:
    """Positions are those of the tool centre point, which is `offset` beyond the gripper's own.

    Attributes:
        count: How many joints it has, J.
        joints: Where their angles are in a snapshot.
        fingers: Where the gripper's joints are.
    """

    DOWN = HAND_DOWN
    """The hand's rotation when it points down and closes along x."""

    def __init__(self, cell: Workcell) -> None:
        self.model = model = RobotModel.of(cell.robot)
        self.chain, self.count = Chain.of(model), len(model.low)
        self.joints = slice(0, self.count)
        self.fingers = slice(self.count, self.count + len(model.finger_names))
        self.offset, self._home = cell.tool.offset, cell.home
        self.low, self.high = model.low.copy(), model.high.copy()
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
        """The (J,) joint angles that every skill starts from and returns to."""
        q, reached = self.inverse(np.array([self._home]), HAND_DOWN[None])
        if reached[0] and self.allows(q)[0]:
            return np.asarray(q[0])
        for angles in self.solutions(np.array(self._home), HAND_DOWN):
            return np.asarray(angles)
        raise UnsafeMotionError(f"the home position {list(self._home)} is out of reach")

    def pose(self, q: Array) -> tuple[Array, Array]:
        """(N, J) angles to (N, 3) positions and (N, 3, 3) rotations."""
        position, rotation, _ = self.chain.forward(q)
        return position + self.offset * rotation[..., 2], rotation

    def position(self, q: Array) -> Array:
        """(J,) angles to a (3,) position."""
        return np.asarray(self.pose(q[None])[0][0])

    def hand_pose(self, q: Array) -> Array:
        """(J,) angles to the (4, 4) pose of the gripper's own tool centre point."""
        pose = np.eye(4)
        (pose[:3, 3],), (pose[:3, :3],), _ = self.chain.forward(q[None])
        return pose

    def opening(self, snapshot: Array) -> float:
        """The gap between the fingers in a snapshot."""
        return self.model.opening(snapshot[self.fingers])

    def set_opening(self, snapshot: Array, opening: float) -> None:
        """Put the fingers of a snapshot so far apart."""
        snapshot[self.fingers] = self.model.finger_angles(opening)

    def allows(self, q: Array, spare: float = 0.0) -> Array:
        """(...) booleans: whether (..., J) angles are within the limits, by `spare` radians."""
        return np.asarray(((q >= self.low + spare) & (q <= self.high - spare)).all(axis=-1))

    def inverse(
        self, positions: Array, rotations: Array, near: Array | None = None
    ) -> tuple[Array, Array]:
        """`Chain.inverse` for this tool."""
        return self.chain.inverse(positions - self.offset * rotations[..., 2], rotations, near)

    def solutions(self, position: Array, rotation: Array, near: Array | None = None) -> Array:
        """(C, J) configurations from all branches of the IK, the most usual ones first.

        A joint that can turn more than once takes the turn that is nearest to the angles `near`.
        """
        usual = self.chain.usual_posture(position[None], rotation[None])[0]
        q = self.chain.branches(position - self.offset * rotation[:, 2], rotation)
        q = self.chain.nearest_turns(q, usual if near is None else near)
        q = q[self.allows(q, _FROM_STOPS)]
        return np.asarray(q[np.argsort(np.square(q - usual)[:, :-1].sum(axis=1))])


@lru_cache(maxsize=8)
def _arm(cell: str) -> Arm:
    return Arm(Workcell.model_validate_json(cell))
