"""From a policy's commands to the one motion that both the simulator and the arm carry out."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from sem_core.errors import UnsafeMotionError
from sem_core.state import Array
from sem_tabletop.motion import kinematics
from sem_tabletop.motion.commands import (
    GRIPPER_RESPONSE_S,
    GRIPPER_SPEED,
    MAX_OPENING,
    Command,
    Grasp,
    Open,
    UseTool,
    Waypoint,
    rotation_about,
)
from sem_tabletop.motion.trajectory import Trajectory
from sem_tabletop.workcell import Workcell

Motion = list[Trajectory | Open | Grasp | UseTool]

# Well inside the limits: the controller has no feed-forward, so it lags as it accelerates.
_VELOCITY_SHARE = 0.85
PLANNED_ACCELERATION = np.array([6.0, 4.8, 6.0, 6.5, 7.5, 7.5, 8.0])
_POINT_PERIOD = 0.04
# Fingers that move beside the arm must be done within this share of its move.
FINGERS_DUE = 0.5
# Where two lines overlap their accelerations add up, to at most this share of the limits.
_BLENDED_SHARE = 0.92
_PEAK_RATE, _FINAL_JERK = 1.875, 60.0  # of a minimum-jerk profile that covers 1 in 1 s
# The arm overshoots a stop in proportion to the final jerk: by about 2 mm at this many m/s^3. A
# descent ends near something, which a centimetre of overshoot strikes hard enough for a reflex.
_LANDING_JERK = 6.0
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
            motion.append(_blended([next(lines) for _ in group]))
        else:
            motion += [command for command in group if not isinstance(command, Waypoint)]
    return [
        _waiting_if_slow(part, after)
        for part, after in zip(motion, [*motion[1:], None], strict=False)
    ]


def last_waypoint(commands: Sequence[Command], start: Waypoint) -> Waypoint:
    """Where the hand is once `commands` have run from `start`."""
    return next((c for c in reversed(commands) if isinstance(c, Waypoint)), start)


def joint_move(start: Array, end: Array) -> Trajectory:
    """A straight minimum-jerk move in joint space, slowly."""
    return _blended([_line(start + _NODES[:, None] * (end - start), 0.3)]).slowed(0.4)


def lift(start: Array, height: float) -> Trajectory:
    """Raise the hand straight up from any angles, slowly."""
    position, rotation, _ = kinematics.forward(start[None])
    goals = position + np.outer(_NODES, [0, 0, height])
    q = np.tile(start, (len(_NODES), 1))
    for _ in range(8):
        here, turned, jacobian = kinematics.forward(q)
        error = kinematics.pose_error(here, turned, goals, rotation)
        q += (np.linalg.pinv(jacobian, 1e-2) @ error[..., None])[..., 0]
    return _blended([_line(q, 0.6)]).slowed(0.4)


def _lines(waypoints: list[Waypoint]) -> list["_Line"]:
    pairs = list(zip(waypoints, waypoints[1:], strict=False))
    for waypoint in waypoints:
        numbers = [*np.ravel(waypoint.position), waypoint.roll, waypoint.pitch, waypoint.yaw]
        timing = waypoint.speed > 1e-3 and 0 < waypoint.duration < 600 and 0 <= waypoint.blend < 1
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
        least = max(end.duration, _PEAK_RATE * length / end.speed)
        if not end.blend:
            drop = max(0.0, poses[i][0][0, 2] - poses[i][0][-1, 2])
            least = max(least, np.cbrt(_FINAL_JERK * drop / _LANDING_JERK))
        lines.append(_line(q[nodes], least, length, end.blend))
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


def _waiting_if_slow(part: Trajectory | Open | Grasp | UseTool, after: object) -> Any:
    """Fingers move beside the arm only if they are sure to be done well before it arrives."""
    if isinstance(part, Open) and not part.wait:
        longest = GRIPPER_RESPONSE_S + max(part.width, MAX_OPENING - part.width) / GRIPPER_SPEED
        if not (isinstance(after, Trajectory) and longest < FINGERS_DUE * after.duration):
            return Open(part.width)
    return part


@dataclass(frozen=True, eq=False)
class _Line:
    """Joint angles as a polynomial of the share of the way, with a minimum-jerk timing."""

    coefficients: Array
    duration: float
    length: float
    blend: float

    def at(self, times: Array) -> Array:
        """(3, T, 7) angles, velocities and accelerations; at rest before and after the line."""
        rates = self.duration ** -np.arange(3.0)[:, None, None]
        return np.asarray(_basis((times / self.duration).clip(0, 1)) @ self.coefficients * rates)

    def time_within(self, metres: float) -> float:
        """How long the hand is within this distance of one end, or at most half the time."""
        shares = np.linspace(0, 0.5, 26)
        covered = shares**3 * (10 - 15 * shares + 6 * shares**2) * self.length
        return float(np.interp(metres, covered + 1e-9 * shares, shares)) * self.duration


def _line(nodes: Array, least_duration: float, length: float = 0.0, blend: float = 0.0) -> _Line:
    coefficients = _FIT @ nodes
    position, velocity, acceleration = _COARSE @ coefficients
    duration = max(
        least_duration,
        _speed_share(position, velocity) / _VELOCITY_SHARE,
        np.sqrt((np.abs(acceleration) / PLANNED_ACCELERATION).max()),
    )
    return _Line(coefficients, duration, length, blend)


def _speed_share(position: Array, velocity: Array) -> float:
    """The largest share of its allowed speed that any joint uses."""
    # At a stop no speed is allowed, and no slowing helps: the checker refuses that.
    return float((np.abs(velocity) / kinematics.velocity_limit(position, velocity).clip(0.1)).max())


def _blended(lines: list[_Line]) -> Trajectory:
    """Lines end to end. At a blended corner the next begins early, and the two motions add up."""
    starts = [0.0]
    for line, following in zip(lines, lines[1:], strict=False):
        overlap = min(one.time_within(line.blend) for one in (line, following))
        starts.append(starts[-1] + line.duration - overlap)
    # Jerk jumps where a line begins or ends, so those times are among the points.
    marks = np.unique(np.round([*starts, *np.add(starts, [line.duration for line in lines])], 6))
    marks = np.append(marks[:-1][np.diff(marks) > 0.005], marks[-1])
    marks[0] = 0.0
    spans = zip(marks, marks[1:], strict=False)
    pieces = [np.linspace(a, b, int((b - a) / _POINT_PERIOD) + 1, endpoint=False) for a, b in spans]
    times = np.append(np.concatenate(pieces), marks[-1])
    motions = [line.at(times - start) for line, start in zip(lines, starts, strict=True)]
    position, velocity, acceleration = np.sum(motions, axis=0)
    position -= sum(line.coefficients[0] for line in lines[1:])
    # The controller rejects a goal whose last velocity is not zero.
    velocity[[0, -1]] = acceleration[[0, -1]] = 0.0
    excess = max(
        _speed_share(position, velocity) / _BLENDED_SHARE,
        np.sqrt((np.abs(acceleration) / (_BLENDED_SHARE * kinematics.ACCELERATION_LIMIT)).max()),
    )
    return Trajectory(times, position, velocity, acceleration).slowed(1 / max(1.0, excess))


def _basis(shares: Array) -> Array:
    """(3, T, nodes): powers of the minimum-jerk profile s(t), and two time derivatives."""
    t = shares[:, None]
    s = t**3 * (10 - 15 * t + 6 * t**2)
    ds, dds = 30 * t**2 * (1 - t) ** 2, 60 * t * (1 - t) * (1 - 2 * t)
    n = np.arange(len(_NODES))
    slope, bend = n * s ** (n - 1).clip(0), n * (n - 1) * s ** (n - 2).clip(0)
    return np.stack([s**n, slope * ds, bend * ds**2 + slope * dds])


_COARSE = _basis(np.linspace(0, 1, 41))
