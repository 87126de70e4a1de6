"""Rectangles around points in a plane, as the rows of upright boxes."""

import numpy as np

from sem_core import Array

_YAWS = np.radians(np.arange(0, 90, 1.5))


def axes(yaw: float) -> Array:
    """(2, 2): a box's own x and y, as columns."""
    return np.array([[np.cos(yaw), -np.sin(yaw)], [np.sin(yaw), np.cos(yaw)]])


def spanning(low: Array, high: Array, yaw: float) -> Array:
    """The flat box between two corners that are given along its own axes."""
    return np.array([*axes(yaw) @ (low + high) / 2, 0, yaw, *(high - low), 0])


def extent(points: Array, yaw: float) -> tuple[Array, Array]:
    """The corners of (N, 2) points along such axes, but for a stray few."""
    along, stray = np.sort(points @ axes(yaw), axis=0), len(points) // 150
    return along[stray], along[-1 - stray]


def around(points: Array) -> Array:
    """The least rectangle around (N, 2) points."""
    few = points[:: len(points) // 700 + 1]
    x, y = few.T[..., None]
    cos, sin, stray = np.cos(_YAWS), np.sin(_YAWS), len(few) // 60
    ordered = np.sort([x * cos + y * sin, y * cos - x * sin], axis=1)
    yaw = _YAWS[(ordered[:, -1 - stray] - ordered[:, stray]).sum(axis=0).argmin()]
    return spanning(*extent(points, yaw), yaw)


def best_cut(points: Array) -> Array:
    """(N,) booleans: one side of the straight cut that leaves the two tightest rectangles."""
    few, best, side = points[:: len(points) // 300 + 1], np.inf, np.zeros(len(points), bool)
    for yaw in _YAWS[::3]:
        along = few @ axes(yaw)
        for axis in (0, 1):
            ordered = along[along[:, axis].argsort()]
            areas = _running_areas(ordered)[:-1] + _running_areas(ordered[::-1])[-2::-1]
            if areas.min() < best:
                best = areas.min()
                side = (points @ axes(yaw))[:, axis] > ordered[areas.argmin(), axis]
    return side


def _running_areas(points: Array) -> Array:
    sides = np.maximum.accumulate(points) - np.minimum.accumulate(points)
    return np.asarray(sides.prod(axis=1))
