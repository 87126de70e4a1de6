"""Paths through free space: OMPL's RRT-Connect finds them, and TOPP-RA times them."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import numpy as np

from sem_core import Array
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.lines import (
    CHECK_STEP,
    DETOUR_ACCELERATION,
    VELOCITY_SHARE,
)

_RANGE = 0.7
_FROM_STOPS, _SPLINE_STEP = 0.08, 0.1
# TOPP-RA switches between the extremes of acceleration, which an impedance controller cannot track.
_SMOOTHING_S, _PERIOD = 0.24, 0.01
_SHARE_OF_LIMITS, _SLOWING_S = 0.8, 0.2
# OMPL has one source of seeds for the whole process.
_SEEDING = threading.Lock()


def find_path(
    arm: Arm,
    start: Array,
    goal: Array,
    is_free: Callable[[Array], bool],
    seed: int,
    iterations: int,
) -> Array | None:
    """Return the (P, J) corners of a short path of free configurations, or None.

    The limit is a count and not a time, so that a seed gives the same path on any machine.
    """
    # OMPL would sleep through every iteration, waiting for a goal that is free.
    if not is_free(goal):
        return None
    from ompl import base, geometric, util

    space, bounds = base.RealVectorStateSpace(arm.count), base.RealVectorBounds(arm.count)
    # A joint that can turn more than once has nothing to gain by a second turn.
    spans, middle = np.where(arm.chain.wraps, np.pi, np.inf), (start + goal) / 2
    low, high = np.maximum(arm.low, middle - spans), np.minimum(arm.high, middle + spans)
    for joint in range(arm.count):
        ends = start[joint], goal[joint]
        bounds.setLow(joint, min(low[joint] + _FROM_STOPS, *ends) - 1e-6)
        bounds.setHigh(joint, max(high[joint] - _FROM_STOPS, *ends) + 1e-6)
    space.setBounds(bounds)
    with _SEEDING:
        util.noOutputHandler()
        util.RNG.setSeed(seed + 1)
        setup = geometric.SimpleSetup(space)
        information = setup.getSpaceInformation()
        setup.setStateValidityChecker(lambda state: is_free(np.array(state[0 : arm.count])))
        information.setStateValidityCheckingResolution(1.5 * CHECK_STEP / space.getMaximumExtent())
        first, last = space.allocState(), space.allocState()
        first[0 : arm.count], last[0 : arm.count] = start.tolist(), goal.tolist()
        setup.setStartAndGoalStates(first, last)
        planner = geometric.RRTConnect(information)
        planner.setRange(_RANGE)
        setup.setPlanner(planner)
        done = count()
        setup.solve(base.PlannerTerminationCondition(lambda: next(done) > iterations))
        if not setup.haveExactSolutionPath():
            return None
        path, simplifier = setup.getSolutionPath(), geometric.PathSimplifier(information)
        simplifier.reduceVertices(path, 20, 8)
        simplifier.partialShortcutPath(path, 16, 8)
        simplifier.reduceVertices(path, 8, 4)
        return np.array([state[0 : arm.count] for state in path.getStates()])


@dataclass(frozen=True, eq=False)
class Curve:
    """A `Piece`: (3, T, J) angles, velocities and accelerations, sampled evenly in time."""

    samples: Array
    travelled: Array
    blend: float

    @classmethod
    def along(cls, arm: Arm, corners: Array, speed: float, blend: float) -> "Curve | None":
        """The quickest smooth motion along a path, at no more than `speed` m/s of the hand."""
        import toppra

        lengths = np.append(0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum())
        places = np.linspace(0, lengths[-1], int(lengths[-1] / _SPLINE_STEP) + 4)
        points = np.column_stack([np.interp(places, lengths, joint) for joint in corners.T])
        limits = [
            toppra.constraint.JointVelocityConstraint(VELOCITY_SHARE * arm.model.velocity),
            toppra.constraint.JointAccelerationConstraint(
                _SHARE_OF_LIMITS * arm.model.planned_acceleration
            ),
        ]
        timed = toppra.algorithm.TOPPRA(
            limits,
            toppra.SplineInterpolator(places, points),
            gridpoints=np.linspace(0, places[-1], 2 * len(places)),
            parametrizer="ParametrizeConstAccel",
        ).compute_trajectory()
        if timed is None:
            return None
        times = np.linspace(0, timed.duration, int(timed.duration / _PERIOD) + 2)
        # It is slowed where the hand is too quick or turns too sharply, and then as a whole.
        for reach in (_SLOWING_S, _SLOWING_S, None):
            stretch = _stretch(arm, _smoothed(timed(times), corners), speed, len(times), reach)
            clock = np.append(0, stretch[1:].cumsum())
            times = np.interp(np.linspace(0, clock[-1], int(clock[-1]) + 2), clock, times)
        q = _smoothed(timed(times), corners)
        velocities = np.gradient(q, _PERIOD, axis=0)
        steps = np.linalg.norm(np.diff(arm.pose(q)[0], axis=0), axis=1)
        samples = np.array([q, velocities, np.gradient(velocities, _PERIOD, axis=0)])
        return cls(samples, steps, blend)

    @property
    def duration(self) -> float:
        """See `Piece`."""
        return len(self.travelled) * _PERIOD

    def at(self, times: Array) -> Array:
        """See `Piece`."""
        from scipy.interpolate import CubicHermiteSpline

        grid = np.arange(self.samples.shape[1]) * _PERIOD
        spline, times = CubicHermiteSpline(grid, *self.samples[:2]), times.clip(0, grid[-1])
        accelerations = [np.interp(times, grid, joint) for joint in self.samples[2].T]
        return np.array([spline(times), spline(times, 1), np.transpose(accelerations)])

    def time_within(self, metres: float, of_end: bool) -> float:
        """See `Piece`."""
        ticks = np.searchsorted(self.travelled[:: -1 if of_end else 1].cumsum(), metres)
        return min(float(ticks), len(self.travelled) / 2) * _PERIOD


def _stretch(arm: Arm, q: Array, speed: float, count: int, reach: float | None) -> Array:
    """By how much to slow each of `count` ticks, for the hand's sake within `reach` seconds."""
    from scipy.ndimage import gaussian_filter1d, maximum_filter1d

    velocity = np.gradient(arm.pose(q)[0], _PERIOD, axis=0)
    sharpness = np.linalg.norm(np.gradient(velocity, _PERIOD, axis=0), axis=1) / DETOUR_ACCELERATION
    needed = np.maximum(np.linalg.norm(velocity, axis=1) / speed, np.sqrt(sharpness)).clip(1)
    if reach is None:
        return np.full(count, needed.max())
    ticks = int(reach / _PERIOD)
    needed = gaussian_filter1d(maximum_filter1d(needed, ticks), ticks / 2)
    return np.asarray(needed[(len(q) - count) // 2 :][:count])


def _smoothed(q: Array, corners: Array) -> Array:
    """(T, J) angles, averaged over time, from rest at the first corner to rest at the last."""
    q[0], q[-1] = corners[0], corners[-1]
    window = np.hanning(int(_SMOOTHING_S / _PERIOD))
    padded = np.pad(q, ((len(window), len(window)), (0, 0)), "edge")
    return np.column_stack([np.convolve(j, window / window.sum(), "valid") for j in padded.T])
