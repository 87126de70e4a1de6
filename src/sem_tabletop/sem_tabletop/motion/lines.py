"""Straight lines of the hand as joint motions, timed within the limits and joined at corners."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.polynomial import polynomial

from sem_core import Array
from sem_core.errors import UnsafeMotionError
from sem_tabletop.geometry import rotation_about
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.commands import Waypoint
from sem_tabletop.motion.profiles import PROFILES, SMOOTHEST, Profile
from sem_tabletop.motion.trajectory import Trajectory

VELOCITY_SHARE = 0.85
_POINT_PERIOD = 0.04
# Where two lines overlap their accelerations add up, to at most this share of the limits.
_BLENDED_SHARE = 0.92
# A move gives up the smoothest profile only as far as the hand stays within this many m/s^2.
_BRISK_ACCELERATION = 2.5
# The arm overshoots a stop in proportion to the final jerk: by up to 4 mm at this many m/s^3. A
# descent ends near something, which a centimetre of overshoot strikes hard enough for a reflex.
_LANDING_JERK = 4.0
# A corner that is rounded less than this is as near to something as a stop is.
_LANDING_BLEND = 0.01
# IK runs at Chebyshev nodes along each line, and a polynomial carries the joints between them.
_NODES = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2
_FIT = np.linalg.inv(polynomial.polyvander(_NODES, len(_NODES) - 1))
# A joint that bends more than this between three nodes has jumped to another branch of the IK.
_SHARPEST_BEND = 0.25
CHECK_STEP = 0.03
"""A path is checked for collisions whenever a joint has turned by this many radians."""
# A detour may graze things at the clearance, and the hand strays 7 mm for each m/s^2.
DETOUR_ACCELERATION = 1.0
# A joint sticks while its set point is within its friction's reach. These are multiples of that.
_ROCKING, _ROCK_S = (0, 2, -1.6, 1.3, -1.1, 0.9, -0.7, 0.5, 0), 0.13


class Piece(Protocol):
    """A motion from rest to rest, whose end the next one may overlap within `blend` metres."""

    @property
    def duration(self) -> float:
        """In seconds."""

    @property
    def blend(self) -> float:
        """In metres."""

    def at(self, times: Array) -> Array:
        """(3, T, J) angles, velocities and accelerations; at rest before and after the motion."""

    def time_within(self, metres: float, of_end: bool) -> float:
        """How long the hand is within this distance of its start or end, up to half the way."""


@dataclass(frozen=True, eq=False)
class Line:
    """A `Piece`: joint angles through (9, J) `nodes`, timed by a profile."""

    nodes: Array
    duration: float
    length: float
    blend: float
    profile: Profile

    @classmethod
    def through(
        cls,
        arm: Arm,
        nodes: Array,
        length: float,
        end: Waypoint,
        drop: float = 0.0,
        detour: bool = False,
    ) -> "Line":
        """As quick as the limits and the waypoint allow. It lands softly from a `drop`."""
        position, velocity, acceleration = np.moveaxis(_BASES @ (_FIT @ nodes), 1, 0)
        allowed = arm.model.velocity_limit(position, velocity).clip(0.1) * VELOCITY_SHARE
        sharpest = np.where(detour, DETOUR_ACCELERATION, _SHARPEST)
        durations = np.max(
            [
                (np.abs(velocity) / allowed).max(axis=(1, 2)),
                np.sqrt((np.abs(acceleration) / arm.model.planned_acceleration).max(axis=(1, 2))),
                _PEAK_SPEEDS * length / end.speed,
                np.sqrt(_PEAK_ACCELERATIONS * length / sharpest),
                np.cbrt(_FINAL_JERKS * drop / _LANDING_JERK),
            ],
            axis=0,
        ).clip(end.duration)
        # A move that is given a time of its own is one to be made with care.
        best = 0 if end.duration > Waypoint.duration else int(durations.argmin())
        return cls(nodes, float(durations[best]), length, end.blend, PROFILES[best])

    def at(self, times: Array) -> Array:
        """See `Piece`."""
        rates = self.duration ** -np.arange(3.0)[:, None, None]
        basis = _basis(self.profile.at((times / self.duration).clip(0, 1)))
        return np.asarray(basis @ (_FIT @ self.nodes) * rates)

    def time_within(self, metres: float, of_end: bool) -> float:
        """See `Piece`."""
        return self.profile.time_within(metres / (self.length + 1e-9), of_end) * self.duration

    def path(self) -> Array:
        """(T, J) angles from one end to the other, about `CHECK_STEP` apart."""
        turned = np.abs(np.diff(self.nodes, axis=0)).max(axis=1).sum()
        shares = np.linspace(0, 1, int(turned / CHECK_STEP) + 2)
        return np.asarray(polynomial.polyvander(shares, len(_NODES) - 1) @ (_FIT @ self.nodes))

    def is_followable(self, arm: Arm) -> bool:
        """Whether it keeps within the joint limits, and to one branch of the IK."""
        slopes = np.diff(self.nodes, axis=0) / np.diff(_NODES)[:, None]
        bends = np.abs(np.diff(slopes, axis=0)) * np.diff(_NODES)[1:, None]
        return bool(arm.allows(self.nodes, 0.03).all() and bends.max() < _SHARPEST_BEND)


def hand_rotation(angles: Array) -> Array:
    """(..., 4) rolls, pitches, yaws and leans to the hand's (..., 3, 3) rotations."""
    roll, pitch, yaw, lean = np.moveaxis(angles, -1, 0)
    turns = rotation_about(0, roll) @ rotation_about(1, pitch) @ rotation_about(2, yaw)
    return np.asarray(turns @ rotation_about(0, lean) @ Arm.DOWN)


def angles_of(waypoint: Waypoint) -> Array:
    """Its roll, pitch, yaw and lean."""
    return np.array([waypoint.roll, waypoint.pitch, waypoint.yaw, waypoint.lean], float)


def check_waypoint(waypoint: Waypoint) -> None:
    """Raise `UnsafeMotionError` if a policy has filled it in wrongly."""
    numbers = [*np.ravel(waypoint.position), *angles_of(waypoint)]
    timing = waypoint.speed > 1e-3 and 0 < waypoint.duration < 600 and 0 <= waypoint.blend < 1
    if len(numbers) != 7 or not np.isfinite(numbers).all() or not timing:
        raise UnsafeMotionError(f"a waypoint is malformed: {waypoint}")


def usual_lines(arm: Arm, waypoints: Sequence[Waypoint]) -> list[Line | None]:
    """The lines between waypoints in the arm's usual posture; None for one that is out of reach."""
    poses = [_poses_between(a, b) for a, b in zip(waypoints, waypoints[1:], strict=False)]
    q, reached = arm.inverse(*(np.concatenate(part) for part in zip(*poses, strict=True)))
    q, reached = (
        q.reshape(len(poses), -1, arm.count),
        np.asarray(reached.reshape(len(poses), -1).all(axis=1)),
    )
    parts = zip(q, reached, poses, waypoints[1:], strict=True)
    return [_timed(arm, nodes, pose[0], end) if ok else None for nodes, ok, pose, end in parts]


def lines_from(
    arm: Arm, starts: Array, a: Waypoint, b: Waypoint, backwards: bool = False
) -> list[Line | None]:
    """The line from `a` to `b`, for each of (C, J) angles at `a` or, if `backwards`, at `b`."""
    positions, rotations = _poses_between(a, b)
    count, near = len(starts), np.repeat(starts, len(_NODES), axis=0)
    q, reached = arm.inverse(
        np.tile(positions, (count, 1)), np.tile(rotations, (count, 1, 1)), near
    )
    q, reached = q.reshape(count, -1, arm.count), np.asarray(reached.reshape(count, -1).all(axis=1))
    q[:, -backwards] = starts
    reached &= arm.allows(q).all(axis=1)
    lines = [
        _timed(arm, nodes, positions, b) if ok else None
        for nodes, ok in zip(q, reached, strict=True)
    ]
    return [line if line and line.is_followable(arm) else None for line in lines]


def line_between(arm: Arm, start: Array, goal: Array, a: Waypoint, b: Waypoint) -> Line | None:
    """The hand's line from one configuration to another, turning from `a`'s angles to `b`'s.

    The elbow swings on the way, as it must if the arm is to arrive in just that posture.
    """
    first, last = arm.pose(np.array([start, goal]))[0]
    positions, rotations = _poses_between(replace(a, position=first), replace(b, position=last))
    q, reached = arm.inverse(positions, rotations, start + _NODES[:, None] * (goal - start))
    if not reached.all() or np.abs(q[[0, -1]] - [start, goal]).max() > CHECK_STEP / 10:
        return None
    q[0], q[-1] = start, goal
    line = _timed(arm, q, positions, b)
    return line if line.is_followable(arm) else None


def joint_line(
    arm: Arm, start: Array, end: Array, speed: float, blend: float = 0.0, detour: bool = False
) -> Line:
    """A straight move in joint space, with the hand no quicker than `speed` m/s."""
    nodes = start + _NODES[:, None] * (end - start)
    positions = arm.pose(nodes)[0]
    length = float(np.linalg.norm(np.diff(positions, axis=0), axis=1).sum())
    return Line.through(
        arm, nodes, length, Waypoint(positions[-1], speed=speed, blend=blend), 0, detour
    )


def settling(arm: Arm, angles: Array) -> list[Line]:
    """Lines that rock the set point about some angles, so that the joints come to stick there."""
    if not arm.model.compliant:
        return []
    stops = angles + np.outer(_ROCKING, arm.model.friction / arm.model.stiffness)
    pairs = zip(stops, stops[1:], strict=False)
    return [Line(a + _NODES[:, None] * (b - a), _ROCK_S, 0.0, 0.0, SMOOTHEST) for a, b in pairs]


def _timed(arm: Arm, nodes: Array, positions: Array, end: Waypoint) -> Line:
    length = np.linalg.norm(np.diff(positions, axis=0), axis=1).sum()
    drop = max(0.0, positions[0, 2] - positions[-1, 2]) * (end.blend < _LANDING_BLEND)
    return Line.through(arm, nodes, length, end, drop)


def _poses_between(a: Waypoint, b: Waypoint) -> tuple[Array, Array]:
    s = _NODES[:, None]
    rotations = hand_rotation((1 - s) * angles_of(a) + s * angles_of(b))
    start, end = np.asarray(a.position, float), np.asarray(b.position, float)
    path = np.tile(start, (len(s), 1))
    if b.pivot is not None:
        pivot = np.asarray(b.pivot, float)
        path = pivot + rotations @ rotations[0].T @ (start - pivot)
    return path + s * (end - path[-1]), rotations


def _speed_share(arm: Arm, position: Array, velocity: Array) -> float:
    """The largest share of its allowed speed that any joint uses."""
    # At a stop no speed is allowed, and no slowing helps: the checker refuses that.
    return float((np.abs(velocity) / arm.model.velocity_limit(position, velocity).clip(0.1)).max())


def blended(arm: Arm, pieces: Sequence[Piece]) -> Trajectory:
    """Pieces end to end. At a blended corner the next begins early, and the two motions add up."""
    starts = [0.0]
    for piece, following in zip(pieces, pieces[1:], strict=False):
        overlap = min(
            piece.time_within(piece.blend, True), following.time_within(piece.blend, False)
        )
        starts.append(starts[-1] + piece.duration - overlap)
    # Jerk jumps where a piece begins or ends, so those times are among the points.
    marks = np.unique(np.round([*starts, *np.add(starts, [one.duration for one in pieces])], 6))
    marks = np.append(marks[:-1][np.diff(marks) > 0.005], marks[-1])
    marks[0] = 0.0
    spans = zip(marks, marks[1:], strict=False)
    steps = [np.linspace(a, b, int((b - a) / _POINT_PERIOD) + 1, endpoint=False) for a, b in spans]
    times = np.append(np.concatenate(steps), marks[-1])
    motions = [piece.at(times - start) for piece, start in zip(pieces, starts, strict=True)]
    position, velocity, acceleration = np.sum(motions, axis=0)
    position -= sum(motion[0, 0] for motion in motions[1:])
    # The controller rejects a goal whose last velocity is not zero.
    velocity[[0, -1]] = acceleration[[0, -1]] = 0.0
    excess = max(
        _speed_share(arm, position, velocity) / _BLENDED_SHARE,
        np.sqrt((np.abs(acceleration) / (_BLENDED_SHARE * arm.model.acceleration)).max()),
    )
    return Trajectory(times, position, velocity, acceleration).slowed(1 / max(1.0, excess))


def _basis(progress: Array) -> Array:
    """(3, T, nodes): powers of a profile's (3, T) place, and two time derivatives."""
    s, ds, dds = progress[..., None]
    n = np.arange(len(_NODES))
    slope, bend = n * s ** (n - 1).clip(0), n * (n - 1) * s ** (n - 2).clip(0)
    return np.stack([s**n, slope * ds, bend * ds**2 + slope * dds])


_BASES = np.array([_basis(profile.samples) for profile in PROFILES])
_PEAK_SPEEDS, _FINAL_JERKS = np.transpose([(p.peak_speed, p.final_jerk) for p in PROFILES])
_PEAK_ACCELERATIONS = np.array([np.abs(profile.samples[2]).max() for profile in PROFILES])
_SHARPEST = np.array([np.inf if p is SMOOTHEST else _BRISK_ACCELERATION for p in PROFILES])
