"""Watches the rest of a running motion for things that were not there when it was checked."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from sem_core import Array
from sem_core.errors import UnsafeMotionError
from sem_tabletop.geometry import inside_any
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.loads import Load
from sem_tabletop.motion.trajectory import Trajectory
from sem_tabletop.workcell import Workcell

ROOM = 0.025
"""The arm stops for what is within this many metres of its path."""
_PERIOD, _PASSED = 0.01, 0.05


class InTheWayError(UnsafeMotionError):
    """Something has come into the path."""


class Lookout(Protocol):
    """Perception, while the arm moves."""

    def newcomers(self) -> Array:
        """(N, 7) boxes around what is seen now, besides the objects that are known."""

    def note_busy(self, load: Load | None = None) -> None:
        """Hear that a skill is moving things, and what the hand holds."""

    def wait_for(self, condition: Callable[[], object], seconds: float) -> bool:
        """Poll a condition; False if time ran out. Raises if the goal is cancelled."""


class Guard:
    """For one trajectory. Nothing counts in the (M, 7) `known` boxes, which it was checked for."""

    def __init__(
        self, cell: Workcell, trajectory: Trajectory, load: Load | None, known: Array, room: float
    ) -> None:
        self._cell, self._load, self._known, self._room = cell, load, known, room
        self._times = np.append(np.arange(0, trajectory.duration, _PERIOD), trajectory.duration)
        self._path, self._index = trajectory.sample(self._times)[0], 0
        self._judged: tuple[bytes, Array] = b"", np.empty(0, int)

    @property
    def elapsed(self) -> float:
        """How far along the trajectory the arm was last found, in seconds."""
        return float(self._times[self._index])

    def check(self, angles: Array, newcomers: Array) -> None:
        """Raise `InTheWayError` if any of the (N, 7) boxes is ahead of the arm at these angles."""
        gaps = np.linalg.norm(self._path[self._index :] - angles, axis=1)
        # The first near point and not the nearest, since a path may come back to where it was.
        passed = np.flatnonzero(gaps > np.minimum.accumulate(gaps) + _PASSED)
        self._index += int(gaps[: passed[0] if len(passed) else None].argmin())
        if not len(newcomers):
            return
        if self._judged[0] != newcomers.tobytes():
            points = self._points.reshape(-1, 3)
            near = np.flatnonzero(inside_any(points, newcomers, self._room))
            self._judged = newcomers.tobytes(), near[~inside_any(points[near], self._known, 0.0)]
        for first in (hits := self._judged[1])[hits >= self._index * self._points.shape[1]][:1]:
            place = self._points.reshape(-1, 3)[first].astype(float).round(2).tolist()
            raise InTheWayError(f"something has come into the arm's path at {place}")

    def is_clear(self, angles: Array, newcomers: Array) -> bool:
        """Whether `check` passes."""
        try:
            self.check(angles, newcomers)
        except InTheWayError:
            return False
        return True

    @cached_property
    def _points(self) -> Array:
        from sem_tabletop.motion.body import Body

        body = Body.of(self._cell)
        points = [np.array([body.surface(q, fingers=True) for q in self._path])]
        points += [self._load.points(Arm.of(self._cell), self._path)] if self._load else []
        return np.concatenate(points, axis=1, dtype=np.float32)


def grown(boxes: Array, metres: float) -> Array:
    """Return (N, 7) boxes that are so much larger on every side."""
    return np.asarray(boxes + np.array([0, 0, 0, 0, 2, 2, 2]) * metres)
