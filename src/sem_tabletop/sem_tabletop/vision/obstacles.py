"""Covers whatever is left in a frame with boxes, and finds the space that the frame hides."""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import ndimage

from sem_core import Array
from sem_tabletop.geometry import Box, bottom, depth_inside, rotation_about, top
from sem_tabletop.reach import reachable
from sem_tabletop.vision import rectangles
from sem_tabletop.vision.cloud import Cloud
from sem_tabletop.workcell import Workcell

_VOXEL, _LEAST_POINTS, _PADDING = 0.02, 12, 0.004
# A box is cut in two if that leaves this share of its volume, and saves this many cubic metres.
_WORTH_CUTTING, _LEAST_SAVING, _MOST_CUTS = 0.6, 2e-4, 4
_STEP, _HIGHEST, _THICKEST_POLE = 0.02, 1.3, 0.06
# A pole may carry a camera or a lamp of this width. That guess keeps so far from the arm.
_HEAD, _FROM_ARM = 0.11, 0.035
_SHARES = np.array(list(product((-0.3, 0, 0.3), (-0.3, 0, 0.3), [0])))
# Space counts as hidden if a cube of three such cells could stand in it unseen.
_CELL, _CUBE = 0.01, 3


def obstacle_boxes(cloud: Cloud, mask: Array, in_arm: Callable[[Array], Array]) -> list[Array]:
    """(7,) rows around the points in the (H, W) `mask`.

    Each goes on upwards and downwards until the camera sees through its place, since a pole may
    leave the picture and a top hides what is under it. `in_arm` marks (N, 3) points in the arm.
    """
    points, floors = cloud.points[mask], cloud.floors[mask]
    if len(points) < _LEAST_POINTS:
        return []
    voxels = tuple(((points - points.min(axis=0)) / _VOXEL).astype(int).T)
    taken = np.zeros([index.max() + 1 for index in voxels], bool)
    taken[voxels] = True
    numbers, rows = ndimage.label(taken, np.ones((3, 3, 3)))[0][voxels], []
    for number in np.flatnonzero(np.bincount(numbers) >= _LEAST_POINTS):
        own, floor = points[numbers == number], float(floors[numbers == number].min())
        for row in (_prolonged(cloud, part, floor, in_arm) for part in _cover(own, _MOST_CUTS)):
            rows += [row, *_heads(cloud, row, in_arm)]
    kept: list[Array] = []
    for row in sorted(rows, key=lambda row: -row[Box.SIZE].prod()):
        if not any(_contains(other, row) for other in kept):
            kept.append(row)
    return kept


def hidden_boxes(cloud: Cloud, cell: Workcell, solids: Array) -> list[Array]:
    """(7,) rows for the hidden parts of the surfaces in reach, outside the (M, 7) `solids`."""
    rows = []
    for name, fixture in cell.surfaces.items():
        box, height = cell.regions[name], _CUBE * _CELL
        x, y = (np.arange(box.low[i] + _CELL / 2, box.high[i], _CELL) for i in (0, 1))
        grid = np.meshgrid(x, y, [fixture.floor + height], indexing="ij")
        points = box.to_base(np.stack(grid, axis=-1)[:, :, 0])
        hidden = cloud.is_hidden(points) & (reachable(points) | (fixture.kind == "shelf"))
        level = solids[(bottom(solids) < fixture.floor + height) & (top(solids) > fixture.floor)]
        hidden[hidden] = (depth_inside(points[hidden][:, None], level) < -_CELL / 2).all(axis=1)
        patches, count = ndimage.label(ndimage.binary_opening(hidden, np.ones((_CUBE, _CUBE))))
        for number in range(1, count + 1):
            own = points[patches == number]
            for row in _cover(np.vstack([own, own - [0, 0, height]]), 2, 0.0):
                rows += [row + [0, 0, 0, 0, _CELL, _CELL, 0]] * bool(
                    row[Box.FOOTPRINT].min() > 1.5 * _CELL
                )
    return rows


def _cover(points: Array, cuts: int, padding: float = _PADDING) -> list[Array]:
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
    return [row for half in (side, ~side) for row in _cover(points[half], cuts - 1, padding)]


def _running_volumes(points: Array) -> Array:
    sides = np.maximum.accumulate(points) - np.minimum.accumulate(points)
    return np.asarray((sides + _VOXEL).prod(axis=1))


def _prolonged(cloud: Cloud, row: Array, floor: float, in_arm: Callable[[Array], Array]) -> Array:
    column = (_SHARES * row[Box.SIZE]) @ rotation_about(2, row[Box.YAW]).T + [*row[:2], 0]

    def end(start: float, limit: float) -> float:
        levels = np.arange(start, limit, np.copysign(_STEP, limit - start))[1:]
        points = column + levels[:, None, None] * [0, 0, 1]
        ends = (cloud.is_free(points).mean(axis=1) > 0.4) | in_arm(points[:, len(column) // 2])
        return float(np.append(start, levels)[ends.argmax()]) if ends.any() else limit

    low = end(float(bottom(row)), floor) if bottom(row) > floor else floor
    high, sides = end(float(top(row)), _HIGHEST), row[Box.FOOTPRINT]
    if high > top(row) + _STEP:
        # Without its top, only its front is seen.
        sides = np.maximum(sides, min(sides.max(), _THICKEST_POLE)) + 2 * _PADDING
    return np.array([*row[:2], (low + high) / 2, row[Box.YAW], *sides, high - low])


def _heads(cloud: Cloud, row: Array, in_arm: Callable[[Array], Array]) -> list[Array]:
    """Wider boxes around the stretches of a pole that are above the picture."""
    levels = np.arange(max(float(bottom(row)), 0.0), float(top(row)), _STEP)
    axis = np.column_stack([np.tile(row[:2], (len(levels), 1)), levels])
    above = np.logical_and.accumulate(~cloud.is_in_picture(axis)[::-1])[::-1]
    if row[Box.FOOTPRINT].min() >= _HEAD or not above.any():
        return []
    sides = np.maximum(row[Box.FOOTPRINT], _HEAD)
    around = _SHARES / 0.3 * [*(sides / 2 + _FROM_ARM), 0] @ rotation_about(2, row[Box.YAW]).T
    taken = in_arm((axis[:, None] + around).reshape(-1, 3)).reshape(len(axis), -1).any(axis=1)
    # The edge of the picture is between two levels.
    free = ndimage.binary_dilation(above) & ~ndimage.binary_dilation(taken, iterations=2)
    spans = (levels[run][[0, -1]] for (run,) in ndimage.find_objects(ndimage.label(free)[0]))
    return [np.array([*row[:2], s.mean(), row[Box.YAW], *sides, np.ptp(s) + _STEP]) for s in spans]


def _contains(outer: Array, inner: Array) -> bool:
    corners = (_SHARES / 0.6 * inner[Box.SIZE]) @ rotation_about(2, inner[Box.YAW]).T + inner[
        Box.POSITION
    ]
    level = bottom(inner) > bottom(outer) - _PADDING and top(inner) < top(outer) + _PADDING
    return bool(level and (depth_inside(corners, outer) > -_PADDING).all())
