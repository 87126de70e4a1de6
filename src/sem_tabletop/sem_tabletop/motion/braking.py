"""Stops a trajectory without leaving its path.

A controller that is told to stop brakes each joint by itself, which takes the hand centimetres off
the path that was checked. Here the same path is followed ever more slowly instead.
"""

import numpy as np

from sem_core import Array
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.trajectory import Trajectory

_POINTS = 12
_STOPPING_TIMES = np.geomspace(0.1, 3.0, 26)
# Where a motion is gentle, as with a loaded tray, so is its stop: about 1 m/s^2 at the hand.
_GENTLEST_SHARE = 0.35
# Any harder, and the controller's torque clamps would let the arm leave its path.
_URGENT_SHARE = 1.2
_NEARBY_S, _STEP_S, _ARRIVED = 0.6, 1e-3, 1e-4


def braked(
    arm: Arm, trajectory: Trajectory, start: float, urgent: bool = False
) -> Trajectory | None:
    """The same motion up to `start` seconds, and from there the quickest stop along its path.

    Unless it is `urgent`, the stop accelerates no harder than the motion itself does near `start`.
    Returns None if the trajectory comes to its own end as soon.
    """
    planned = arm.model.planned_acceleration
    nearby = np.abs(trajectory.times - start) < _NEARBY_S
    own_share = (np.abs(trajectory.accelerations[nearby]) / planned).max(initial=0)
    allowed = max(_URGENT_SHARE if urgent else _GENTLEST_SHARE, 1.02 * own_share) * planned
    for seconds in _STOPPING_TIMES:
        if start + seconds / 2 >= trajectory.duration:
            return None
        stop = _stop(trajectory, start, seconds)
        if (np.abs(stop[3]) <= allowed).all():
            before = trajectory.times < start - _STEP_S
            columns = zip(vars(trajectory).values(), stop, strict=True)
            return Trajectory(*(np.concatenate([kept[before], new]) for kept, new in columns))
    return None


def resumed(arm: Arm, trajectory: Trajectory, start: float) -> Trajectory | None:
    """The rest of a motion, from a standstill on its path at `start` seconds; None at its end."""
    if start < _STEP_S:
        return trajectory
    planned = arm.model.planned_acceleration
    backwards, left = trajectory.reversed(), trajectory.duration - start
    if np.abs(trajectory.sample(np.array([start]))[0] - trajectory.positions[-1]).max() < _ARRIVED:
        return None
    # It is the quickest stop that ends there, played backwards.
    for seconds in _STOPPING_TIMES:
        ramp = min(seconds, 2 * left)
        stop = _stop(backwards, left - ramp / 2, ramp)
        if (np.abs(stop[3]) <= planned).all() or ramp < seconds:
            break
    before = backwards.times < left - ramp / 2 - _STEP_S
    columns = zip(vars(backwards).values(), stop, strict=True)
    times, *values = (np.concatenate([kept[before], new]) for kept, new in columns)
    values[1][0] = values[2][0] = 0.0
    rest = Trajectory(times - times[0], *values).reversed()
    return rest.slowed(1 / max(1.0, (np.abs(rest.accelerations) / planned).max() ** 0.5))


def _stop(trajectory: Trajectory, start: float, seconds: float) -> tuple[Array, ...]:
    """Times, positions, velocities and accelerations, as the pace falls from 1 to 0 by a cosine."""
    phase = np.linspace(0, np.pi, _POINTS)
    along = start + seconds * (phase + np.sin(phase)) / (2 * np.pi)
    pace, slowing = (1 + np.cos(phase[:, None])) / 2, np.pi * np.sin(phase[:, None]) / (2 * seconds)
    positions, velocities = trajectory.sample(along)
    accelerations = (trajectory.sample(along + _STEP_S)[1] - velocities) / _STEP_S
    accelerations = accelerations * pace**2 - velocities * slowing
    velocities = velocities * pace
    velocities[-1] = accelerations[-1] = 0.0
    return start + seconds * phase / np.pi, positions, velocities, accelerations
