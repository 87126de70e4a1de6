"""From a policy's commands to the one motion that both the simulator and the arm carry out."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby

import numpy as np
from numpy.polynomial import polynomial

from sem_core.errors import UnsafeMotionError
from sem_core.state import Array
from sem_core.tabletop.motion import kinematics
from sem_core.tabletop.motion.commands import (
    Command,
    Grasp,
    Open,
    UseTool,
    Waypoint,
    rotation_about,
)
from sem_core.tabletop.motion.trajectory import Trajectory, joined
from sem_core.tabletop.workcell import Workcell

Motion = list[Trajectory | Open | Grasp | UseTool]

# Well inside the limits: the controller has no feed-forward, so it lags as it accelerates.
_VELOCITY = 0.7 * kinematics.VELOCITY_LIMIT
_ACCELERATION = np.array([3.5, 3.0, 3.5, 4.0, 6.0, 6.0, 7.0])
_POINT_PERIOD = 0.05
_PEAK_RATE = 1.875  # of a minimum-jerk profile that covers 1 in 1 s
# IK runs at Chebyshev nodes along each line, and a polynomial carries the joints between them.
_NODES = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2
_FIT = np.linalg.inv(polynomial.polyvander(_NODES, len(_NODES) - 1))


def home_angles(cell: Workcell) -> Array:
    """Joint angles of the home pose."""
    return _angles_pointing_down(cell.home)


@lru_cache(maxsize=8)
def _angles_pointing_down(position: tuple[float, float, float]) -> Array:
    q, reached = kinematics.inverse(np.array([position]), kinematics.HAND_DOWN[None])
    if not reached[0]:
        raise UnsafeMotionError(f"the home position {list(position)} is out of reach")
    return np.asarray(q[0])


def build_motion(commands: Sequence[Command], start: Waypoint) -> Motion:
    """Join waypoints by minimum-jerk lines, solve IK, and time the result within the limits."""
    waypoints = [start, *(c for c in commands if isinstance(c, Waypoint))]
    lines = iter(_lines(waypoints) if len(waypoints) > 1 else [])
    motion: Motion = []
    for is_move, group in groupby(commands, lambda command: isinstance(command, Waypoint)):
        if is_move:
            motion.append(joined([next(lines) for _ in group]))
        else:
            motion += [command for command in group if not isinstance(command, Waypoint)]
    return motion


def last_waypoint(commands: Sequence[Command], start: Waypoint) -> Waypoint:
    """Where the hand is once `commands` have run from `start`."""
    return next((c for c in reversed(commands) if isinstance(c, Waypoint)), start)


def joint_move(start: Array, end: Array) -> Trajectory:
    """A straight minimum-jerk move in joint space, at half the usual speed."""
    return _timed(start + _NODES[:, None] * (end - start), 0.3).slowed(0.5)


def lift(start: Array, height: float) -> Trajectory:
    """Raise the hand straight up from any angles, at half the usual speed."""
    position, rotation, _ = kinematics.forward(start[None])
    goals = position + np.outer(_NODES, [0, 0, height])
    q = np.tile(start, (len(_NODES), 1))
    for _ in range(8):
        here, turned, jacobian = kinematics.forward(q)
        error = kinematics.pose_error(here, turned, goals, rotation)
        q += (np.linalg.pinv(jacobian, 1e-2) @ error[..., None])[..., 0]
    return _timed(q, 0.6).slowed(0.5)


def _lines(waypoints: list[Waypoint]) -> list[Trajectory]:
    pairs = list(zip(waypoints, waypoints[1:], strict=False))
    for waypoint in waypoints:
        numbers = [*np.ravel(waypoint.position), waypoint.roll, waypoint.pitch, waypoint.yaw]
        timing = waypoint.speed > 1e-3 and 0 < waypoint.duration < 600
        if len(numbers) != 6 or not np.isfinite(numbers).all() or not timing:
            raise UnsafeMotionError(f"a waypoint is malformed: {waypoint}")
    poses = [_poses_between(a, b) for a, b in pairs]
    q, reached = kinematics.inverse(*(np.concatenate(part) for part in zip(*poses, strict=True)))
    lines = []
    for i, (_, end) in enumerate(pairs):
        nodes = slice(i * len(_NODES), (i + 1) * len(_NODES))
        if not reached[nodes].all():
            where = np.round(np.asarray(end.position, float), 3).tolist()
            raise UnsafeMotionError(f"the line to {where} is out of the arm's reach")
        length = np.linalg.norm(np.diff(poses[i][0], axis=0), axis=1).sum()
        lines.append(_timed(q[nodes], max(end.duration, _PEAK_RATE * length / end.speed)))
    return lines


def _poses_between(a: Waypoint, b: Waypoint) -> tuple[Array, Array]:
    s = _NODES[:, None]
    roll, pitch, yaw = ((1 - s) * [a.roll, a.pitch, a.yaw] + s * [b.roll, b.pitch, b.yaw]).T
    turns = rotation_about(0, roll) @ rotation_about(1, pitch) @ rotation_about(2, yaw)
    start, end = np.asarray(a.position, float), np.asarray(b.position, float)
    path = np.tile(start, (len(s), 1))
    if b.pivot is not None:
        pivot = np.asarray(b.pivot, float)
        path = pivot + turns @ turns[0].T @ (start - pivot)
    return path + s * (end - path[-1]), turns @ kinematics.HAND_DOWN


def _timed(nodes: Array, least_duration: float) -> Trajectory:
    coefficients = _FIT @ nodes
    _, velocity, acceleration = _basis(41) @ coefficients
    duration = max(
        least_duration,
        (np.abs(velocity) / _VELOCITY).max(),
        np.sqrt((np.abs(acceleration) / _ACCELERATION).max()),
    )
    count = max(5, int(duration / _POINT_PERIOD) + 2)
    position, velocity, acceleration = _basis(count) @ coefficients
    # The controller rejects a goal whose last velocity is not zero.
    velocity[[0, -1]] = acceleration[[0, -1]] = 0.0
    times = np.linspace(0, duration, count)
    return Trajectory(times, position, velocity / duration, acceleration / duration**2)


@lru_cache(maxsize=256)
def _basis(count: int) -> Array:
    """(3, count, nodes): powers of the minimum-jerk profile s(t), and two time derivatives."""
    t = np.linspace(0, 1, count)[:, None]
    s = t**3 * (10 - 15 * t + 6 * t**2)
    ds, dds = 30 * t**2 * (1 - t) ** 2, 60 * t * (1 - t) * (1 - 2 * t)
    n = np.arange(len(_NODES))
    slope, bend = n * s ** (n - 1).clip(0), n * (n - 1) * s ** (n - 2).clip(0)
    return np.stack([s**n, slope * ds, bend * ds**2 + slope * dds])
