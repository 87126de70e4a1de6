"""Kinematics of a serial arm, from its joints' axes.

EAIK gives every branch of the inverse kinematics. The rest is batched, since a search asks for
thousands of poses, and libraries take them one at a time.
"""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from sem_core import Array, InputError
from sem_tabletop.robots.model import RobotModel
from sem_tabletop.solids import levelling

HAND_DOWN = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
_FORTH, _BACK = np.array([1, 2, 0]), np.array([2, 0, 1])
_ITERATIONS = 12
# A seventh joint is tried at these angles. An arm of no known kind is solved from so many starts.
_SPARE_ANGLES, _STARTS = np.radians(np.linspace(-165, 165, 24)), 48
# The usual posture has the hand here, and faces it to within so many radians.
_IN_FRONT, _FACING = np.array([0.5, 0.0, 0.25]), 1.0


class Chain:
    """Poses are those of the gripper's tool centre point. The arm has J joints.

    Attributes:
        wraps: (J,) booleans for the joints that can turn more than once.
    """

    def __init__(self, model: RobotModel) -> None:
        self._model, (self._axes, self._anchors, self._at_zero) = model, model.axes()
        self.wraps, count = model.high - model.low > 2 * np.pi, len(self._axes)
        frames = np.tile(np.eye(4), (count + 1, 1, 1))
        frames[1:, :3, :3] = [levelling(axis).T for axis in self._axes]
        frames[1:, :3, 3] = self._anchors
        steps = np.linalg.solve(frames[:-1], frames[1:])
        # Each joint's transform from the one before is these, times its cosine, its sine and 1.
        terms = np.zeros((count, 3, 4, 4))
        terms[:, 0, :, :2], terms[:, 2, :, 2:] = steps[..., :2], steps[..., 2:]
        terms[:, 1, :, :2] = steps[..., 1::-1] * [1, -1]
        self._terms = terms.reshape(count, 3, 16)
        self._tool = np.linalg.solve(frames[-1], self._at_zero)

    @staticmethod
    @lru_cache(maxsize=8)
    def of(model: RobotModel) -> "Chain":
        """Return that of a robot."""
        return Chain(model)

    def forward(self, q: Array) -> tuple[Array, Array, Array]:
        """(N, J) angles to (N, 3) positions, (N, 3, 3) rotations and (N, 6, J) Jacobians."""
        frames = self.frames(q)
        tool = frames[-1] @ self._tool
        axes, origins = frames[..., :3, 2:].transpose(3, 1, 2, 0)
        linear = _cross(axes, tool[:, :3, 3:] - origins)
        return tool[:, :3, 3], tool[:, :3, :3], np.concatenate([linear, axes], axis=1)

    def frames(self, q: Array) -> Array:
        """(J, N, 4, 4): the joints' frames at (N, J) angles. Each turns about its z."""
        terms = np.ones((len(self._terms), len(q), 3))
        terms[..., 0], terms[..., 1] = np.cos(q.T), np.sin(q.T)
        frames = (terms @ self._terms).reshape(len(terms), len(q), 4, 4)
        for joint in range(1, len(frames)):
            frames[joint] = frames[joint - 1] @ frames[joint]
        return np.asarray(frames)

    @cached_property
    def posture(self) -> Array:
        """The (J,) angles at which the arm faces along x, with the elbow up and the hand down."""
        if (given := self._model.arm_file.posture) is not None:
            return np.array(given)
        model, options = self._model, self.branches(_IN_FRONT, HAND_DOWN)
        options = self.nearest_turns(options, np.zeros(len(self._axes)))
        # A spare joint is spent on keeping the others straight.
        for _ in range(30 * (options.shape[1] - 6) * bool(len(options))):
            near = np.column_stack([0.7 * options[:, :-1], options[:, -1]])
            moved, reached = self.inverse(_IN_FRONT[None], HAND_DOWN[None], near)
            options = np.where(reached[:, None], moved, options)
        options = options[((options > model.low) & (options < model.high)).all(axis=1)]
        if not len(options):
            raise InputError(
                f"the arm cannot point its hand down at {_IN_FRONT.tolist()}; check its flange, or "
                "give its `posture`"
            )
        heights = self.frames(options)[..., 2, 3].max(axis=0).round(2)
        order = np.lexsort([np.abs(options).sum(axis=1), -heights, np.abs(options[:, 0]) > _FACING])
        return np.asarray(options[order[0]])

    def usual_posture(self, positions: Array, rotations: Array) -> Array:
        """(N, J) angles that face these poses with the elbow up."""
        posture, (first, last, middle) = np.tile(self.posture, (len(positions), 1)), self._turning
        heading = np.arctan2(positions[:, 1], positions[:, 0])
        turn = heading - np.arctan2(rotations[:, 1, 1], rotations[:, 0, 1])
        posture[:, 0] += first * heading
        posture[:, -1] = _wrapped(posture[:, -1] + last * turn - middle) + middle
        return posture

    @cached_property
    def _turning(self) -> tuple[float, float, float]:
        """Which way the first and the last joint turn, and the middle of the last one's use."""
        first, last = np.sign(self.frames(self.posture[None])[[0, -1], 0, 2, 2]) * [1, -1]
        low, high = self._model.low[-1], self._model.high[-1]
        # Grasps are chosen about a hand that is turned an eighth from outwards.
        middle = np.clip(self.posture[-1] + last * np.pi / 4, low + np.pi, high - np.pi)
        return first, last, middle if self.wraps[-1] else (low + high) / 2

    def inverse(
        self, positions: Array, rotations: Array, near: Array | None = None
    ) -> tuple[Array, Array]:
        """Poses to (N, J) joint angles and (N,) booleans that say which were reached.

        It stays `near` (N, J) angles, by default the usual posture, so the answer is a smooth
        function of the pose and suits a straight line. An analytic solver, which holds a spare
        joint still instead, swings the others wherever two of them line up.
        """
        posture = self.usual_posture(positions, rotations) if near is None else near
        q = posture.copy()
        for iteration in range(_ITERATIONS):
            position, rotation, jacobian = self.forward(q)
            error = pose_error(position, rotation, positions, rotations)
            pull = (posture - q) * (0.5 if iteration < _ITERATIONS - 3 else 0.0)
            transposed = jacobian.transpose(0, 2, 1)
            square = jacobian @ transposed + (1e-2 if iteration < 3 else 1e-6) * np.eye(6)
            wanted = error[..., None] - jacobian @ pull[..., None]
            q += pull + (transposed @ np.linalg.solve(square, wanted))[..., 0]
        position, rotation, _ = self.forward(q)
        facing = (rotation * rotations).sum(axis=(1, 2)) > 2.9
        close = np.abs(pose_error(position, rotation, positions, rotations)).max(axis=1) < 1e-4
        return q, close & facing

    def branches(self, position: Array, rotation: Array) -> Array:
        """(C, J) angles that have this pose, whatever the limits are."""
        if not self._solvers:
            starts = np.random.default_rng(0).uniform(-np.pi, np.pi, (_STARTS, len(self._axes)))
            q, reached = self.inverse(position[None], rotation[None], starts)
            return np.asarray(q[reached])
        pose = np.eye(4)
        pose[:3, :3], pose[:3, 3] = rotation @ self._at_zero[:3, :3].T, position
        found = [solver.IK(pose) for solver in self._solvers]
        near_misses = np.concatenate([one.is_LS for one in found])
        return np.asarray(np.vstack([one.Q for one in found])[~near_misses])

    def nearest_turns(self, q: Array, near: Array) -> Array:
        """The same (C, J) angles but for whole turns: within the limits, and `near` some others."""
        low, high = self._model.low, self._model.high
        middle = np.where(self.wraps, np.clip(near, low + np.pi, high - np.pi), (low + high) / 2)
        return np.asarray(_wrapped(q - middle) + middle)

    @cached_property
    def _solvers(self) -> list[Any]:
        from eaik.IK_HP import HPRobot

        # URDFs round their right angles, and the solver must see which axes meet.
        axes = np.where(np.abs(self._axes) < 1e-4, 0.0, self._axes)
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        points = np.vstack([np.zeros(3), self._anchors, self._at_zero[:3, 3]])
        offsets = np.diff(points, axis=0).round(5)
        held = [[(6, angle)] for angle in _SPARE_ANGLES.tolist()] if len(axes) == 7 else [[]]
        solvers = [HPRobot(axes, offsets, joint) for joint in held]
        return solvers if all(solver.hasKnownDecomposition() for solver in solvers) else []


def pose_error(position: Array, rotation: Array, goal: Array, goal_rotation: Array) -> Array:
    """(N, 6) twists that lead from poses towards goal poses."""
    turn = _cross(rotation, goal_rotation).sum(axis=2) / 2
    return np.concatenate([goal - position, turn], axis=1)


def _wrapped(angles: Array) -> Array:
    return np.asarray((angles + np.pi) % (2 * np.pi) - np.pi)


def _cross(a: Array, b: Array) -> Array:
    """Cross product along axis 1; several times quicker than `np.cross` on small batches."""
    return np.asarray(a.take(_FORTH, 1) * b.take(_BACK, 1) - a.take(_BACK, 1) * b.take(_FORTH, 1))
