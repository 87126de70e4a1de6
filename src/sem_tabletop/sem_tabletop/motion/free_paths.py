"""Paths through free space: OMPL's RRT-Connect finds them, and TOPP-RA times them."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import numpy as np

from sem_core import Array
from sem_tabletop.motion import kinematics
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.lines import (
    CHECK_STEP,
    DETOUR_ACCELERATION,
    PLANNED_ACCELERATION,
    VELOCITY_SHARE,
)

_RANGE = 0.7
_FROM_STOPS, _SPLINE_STEP = 0.08, 0.1
# TOPP-RA switches between the extremes of acceleration, which an impedance controller cannot track.
_SMOOTHING_S, _PERIOD = 0.24, 0.01
_SHARE_OF_LIMITS = 0.8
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
    """Return the (P, 7) corners of a short path of free configurations, or None.

    The limit is a count and not a time, so that a seed gives the same path on any machine.
    """
    # OMPL would sleep through every iteration, waiting for a goal that is free.
    if not is_free(goal):
        return None
    from ompl import base, geometric, util

    space, bounds = base.RealVectorStateSpace(7), base.RealVectorBounds(7)
    for joint in range(7):
        ends = start[joint], goal[joint]
        bounds.setLow(joint, min(arm.low[joint] + _FROM_STOPS, *ends) - 1e-6)
        bounds.setHigh(joint, max(arm.high[joint] - _FROM_STOPS, *ends) + 1e-6)
    space.setBounds(bounds)
    with _SEEDING:
        util.noOutputHandler()
        util.RNG.setSeed(seed + 1)
        setup = geometric.SimpleSetup(space)
        information = setup.getSpaceInformation()
        setup.setStateValidityChecker(lambda state: is_free(np.array(state[0:7])))
        information.setStateValidityCheckingResolution(1.5 * CHECK_STEP / space.getMaximumExtent())
        first, last = space.allocState(), space.allocState()
        first[0:7], last[0:7] = start.tolist(), goal.tolist()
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
        return np.array([state[0:7] for state in path.getStates()])


@dataclass(frozen=True, eq=False)
class Curve:
    """A `Piece`: (3, T, 7) angles, velocities and accelerations, sampled evenly in time."""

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
            toppra.constraint.JointVelocityConstraint(VELOCITY_SHARE * kinematics.VELOCITY_LIMIT),
            toppra.constraint.JointAccelerationConstraint(_SHARE_OF_LIMITS * PLANNED_ACCELERATION),
        ]
        timed = toppra.algorithm.TOPPRA(
            limits,
            toppra.SplineInterpolator(places, points),
            gridpoints=np.linspace(0, places[-1], 2 * len(places)),
            parametrizer="ParametrizeConstAccel",
        ).compute_trajectory()
        if timed is None:
            return None
        ticks = int(timed.duration / _PERIOD) + 2
        hand = arm.pose(_smoothed(timed(np.linspace(0, timed.duration, ticks)), corners))[0]
        fastest, sharpest = (
            np.linalg.norm(np.diff(hand, order, axis=0), axis=1).max() / _PERIOD**order
            for order in (1, 2)
        )
        stretch = max(1.0, fastest / speed, np.sqrt(sharpest / DETOUR_ACCELERATION))
        q = _smoothed(timed(np.linspace(0, timed.duration, int(ticks * stretch))), corners)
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

    def time_within(self, metres: float) -> float:
        """See `Piece`."""
        ends = (np.searchsorted(s.cumsum(), metres) for s in (self.travelled, self.travelled[::-1]))
        return min(*map(float, ends), len(self.travelled) / 2) * _PERIOD


def _smoothed(q: Array, corners: Array) -> Array:
    """(T, 7) angles, averaged over time, from rest at the first corner to rest at the last."""
    q[0], q[-1] = corners[0], corners[-1]
    window = np.hanning(int(_SMOOTHING_S / _PERIOD))
    padded = np.pad(q, ((len(window), len(window)), (0, 0)), "edge")
    return np.column_stack([np.convolve(j, window / window.sum(), "valid") for j in padded.T])
