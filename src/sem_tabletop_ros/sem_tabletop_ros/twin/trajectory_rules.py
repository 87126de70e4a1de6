"""How joint_trajectory_controller reads a goal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sem_core import Array
from sem_tabletop.motion.trajectory import Trajectory

_FLOAT32_EPSILON = float(np.finfo(np.float32).eps)
_STOPPED_VELOCITY = 0.01


def seconds(duration: Any) -> float:
    """A time or duration message in seconds."""
    return float(duration.sec + duration.nanosec * 1e-9)


def rejection(message: Any, joints: Sequence[str], age: float) -> str:
    """Why the controller would reject a `JointTrajectory` that was to begin `age` seconds ago.

    It checks no limit and no distance.
    """
    points = message.points
    times = [seconds(point.time_from_start) for point in points]
    if sorted(message.joint_names) != sorted(joints):
        return "the joint names are not the controller's"
    if not points:
        return "there are no points"
    if any(abs(velocity) > _FLOAT32_EPSILON for velocity in points[-1].velocities):
        return "the last velocity is not zero"
    if times[-1] < age:
        return "the trajectory ends in the past"
    if (np.diff(times) <= 0).any():
        return "the times do not rise"
    for point in points:
        optional = {len(point.velocities), len(point.accelerations), len(point.effort)}
        if len(point.positions) != len(joints) or optional - {0, len(joints)}:
            return "a point has the wrong number of values"
    return ""


@dataclass(frozen=True, eq=False)
class Tolerances:
    """Bounds on each joint's position and speed errors, and the time allowed; inf is none."""

    path: Array
    path_velocity: Array
    goal: Array
    goal_velocity: Array
    time: float

    @classmethod
    def of(cls, goal: Any, joints: Sequence[str]) -> "Tolerances":
        """Zero keeps the default and -1 lifts it. One bad entry brings back all the defaults."""
        bounds = np.full((2, 2, len(joints)), np.inf)
        bounds[1, 1] = _STOPPED_VELOCITY
        given = [*goal.path_tolerance, *goal.goal_tolerance]
        values = [
            v for entry in given for v in (entry.position, entry.velocity, entry.acceleration)
        ]
        if any(entry.name not in joints for entry in given) or any(-1 != v < 0 for v in values):
            return cls(bounds[0, 0], bounds[0, 1], bounds[1, 0], bounds[1, 1], np.inf)
        for kind, entries in enumerate((goal.path_tolerance, goal.goal_tolerance)):
            for entry in entries:
                for order, value in enumerate((entry.position, entry.velocity)):
                    if value:
                        bounds[kind, order, joints.index(entry.name)] = (
                            np.inf if value < 0 else value
                        )
        time = seconds(goal.goal_time_tolerance) or np.inf
        return cls(bounds[0, 0], bounds[0, 1], bounds[1, 0], bounds[1, 1], time)


class Spline:
    """A goal's points, from the measured state on: linear, cubic or quintic, by what they give.

    Times count from the goal's stamp. One that is `age` seconds old is joined where it now is.
    """

    def __init__(
        self, message: Any, joints: Sequence[str], angles: Array, speeds: Array, age: float
    ) -> None:
        points, order = message.points, [message.joint_names.index(name) for name in joints]
        times = np.array([age] + [seconds(point.time_from_start) for point in points])
        times[0] = min(age, times[1] - 1e-6)

        def column(name: str, first: Array) -> Array | None:
            rows = [getattr(point, name) for point in points]
            return np.vstack([first, np.array(rows)[:, order]]) if all(rows) else None

        positions = column("positions", angles)
        assert positions is not None
        self.duration, self.end = float(times[-1]), positions[-1]
        self._columns = times, positions, column("velocities", speeds)
        self._accelerations = column("accelerations", np.zeros(len(joints)))

    def sample(self, at: Array) -> tuple[Array, Array]:
        """Positions and velocities at rising times."""
        times, q, v = self._columns
        if v is not None and self._accelerations is not None:
            first, last = np.searchsorted(times, at[[0, -1]])
            near = slice(max(0, min(first, len(times) - 1) - 1), last + 2)
            return Trajectory(times[near], q[near], v[near], self._accelerations[near]).sample(at)
        i = np.searchsorted(times, at).clip(1, len(times) - 1)
        span, rise = (times[i] - times[i - 1])[:, None], q[i] - q[i - 1]
        u = ((at - times[i - 1])[:, None] / span).clip(0, 1)
        v0, v1 = (rise, rise) if v is None else (v[i - 1] * span, v[i] * span)
        c2, c3 = 3 * rise - 2 * v0 - v1, v0 + v1 - 2 * rise
        speeds = (v0 + u * (2 * c2 + 3 * u * c3)) / span * (at < self.duration)[:, None]
        return q[i - 1] + u * (v0 + u * (c2 + u * c3)), speeds
