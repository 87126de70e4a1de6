"""Covers whatever is neither the arm, a fixture nor an object with boxes."""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import ndimage

from sem_core import Array
from sem_tabletop.geometry import (
    Box,
    bottom,
    depth_inside,
    inside_any,
    points_in,
    rotation_about,
    top,
)
from sem_tabletop.vision import rectangles
from sem_tabletop.vision.cloud import Cloud

_VOXEL, _LEAST_POINTS, _PADDING, _DEPTH_JUMP = 0.02, 8, 0.006, 0.015
# A box is cut in two if that leaves this share of its volume, and saves this many cubic metres.
_WORTH_CUTTING, _LEAST_SAVING, _MOST_CUTS = 0.6, 2e-4, 4
_STEP, _HIGHEST, _THICKEST = 0.02, 1.3, 0.06
_SHARES = np.array(list(product((-0.3, 0, 0.3), (-0.3, 0, 0.3), [0])))


def solid_points(cloud: Cloud, mask: Array) -> Array:
    """The (N, 3) points in the (H, W) `mask`, without those that the camera has made up."""
    # Just behind an edge, a depth camera puts points between the near and the far side.
    edges = ndimage.minimum_filter(np.where(mask | (cloud.depth == 0), np.inf, cloud.depth), 5)
    return np.asarray(cloud.points[mask & (cloud.depth < edges + _DEPTH_JUMP)])


def obstacle_boxes(
    points: Array, floors: Array, is_free: Callable[[Array], Array], arm: Array
) -> Array:
    """(M, 7) boxes around (N, 3) points, which lie over floors of these (N,) heights.

    Each goes on upwards and downwards until `is_free` says so of some (..., 3) points, and ends
    short of the (P, 3) points of the `arm`.
    """
    if len(points) < _LEAST_POINTS:
        return np.empty((0, 7))
    voxels = tuple(((points - points.min(axis=0)) / _VOXEL).astype(int).T)
    taken = np.zeros([index.max() + 1 for index in voxels], bool)
    taken[voxels] = True
    numbers, rows = ndimage.label(taken, np.ones((3, 3, 3)))[0][voxels], []
    for number in np.flatnonzero(np.bincount(numbers) >= _LEAST_POINTS):
        own, floor = points[numbers == number], float(floors[numbers == number].min())
        rows += [_prolonged(part, floor, is_free, arm) for part in cover(own, _MOST_CUTS)]
    kept: list[Array] = []
    for row in sorted(rows, key=lambda row: -row[Box.SIZE].prod()):
        if not any(inside_any(points_in(row, np.inf), one[None], _PADDING).all() for one in kept):
            kept.append(row)
    return np.reshape(kept, (-1, 7))


def cover(points: Array, cuts: int, padding: float = _PADDING) -> list[Array]:
    """Few boxes that hold all the points, and little else."""
    yaw = rectangles.around(points[:, :2])[3]
    along = points @ rotation_about(2, yaw)
    low, high = along.min(axis=0), along.max(axis=0)
    whole = np.array([*rotation_about(2, yaw) @ (low + high) / 2, yaw, *(high - low + padding)])
    volume, few = (high - low + _VOXEL).prod(), along[:: len(along) // 500 + 1]
    best, side = min(_WORTH_CUTTING * volume, volume - _LEAST_SAVING), None
    for axis in range(3 if cuts and len(few) > 2 * _LEAST_POINTS else 0):
        ordered = few[few[:, axis].argsort()]
        volumes = _running_volumes(ordered)[:-1] + _running_volumes(ordered[::-1])[-2::-1]
        beyond = along[:, axis] > ordered[volumes.argmin(), axis]
        if volumes.min() < best and 2 < beyond.sum() < len(beyond) - 2:
            best, side = volumes.min(), beyond
    if side is None:
        return [whole]
    return [row for half in (side, ~side) for row in cover(points[half], cuts - 1, padding)]


def _running_volumes(points: Array) -> Array:
    sides = np.maximum.accumulate(points) - np.minimum.accumulate(points)
    return np.asarray((sides + _VOXEL).prod(axis=1))


def _prolonged(row: Array, floor: float, is_free: Callable[[Array], Array], arm: Array) -> Array:
    column = (_SHARES * row[Box.SIZE]) @ rotation_about(2, row[Box.YAW]).T + [*row[:2], 0]

    def end(start: float, limit: float) -> float:
        levels = np.arange(start, limit, np.copysign(_STEP, limit - start))[1:]
        ends = is_free(column + levels[:, None, None] * [0, 0, 1]).mean(axis=1) > 0.4
        return float(np.append(start, levels)[ends.argmax()]) if ends.any() else limit

    low = end(float(bottom(row)), floor) if bottom(row) > floor else floor
    high, sides = end(float(top(row)), _HIGHEST), row[Box.FOOTPRINT]
    above = arm[(depth_inside(arm, row) > -_STEP) & (arm[:, 2] > top(row)), 2]
    high = max(float(top(row)), min(high, above.min(initial=np.inf) - _STEP))
    if high > top(row) + _STEP:
        # Without its top, only its front is seen.
        sides = np.maximum(sides, min(sides.max(), _THICKEST)) + _PADDING
    return np.array([*row[:2], (low + high) / 2, row[Box.YAW], *sides, high - low])
