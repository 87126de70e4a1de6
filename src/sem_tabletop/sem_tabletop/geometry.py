"""Upright boxes: between two corners, and as rows of position, yaw and size."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from sem_core import Array


@dataclass(frozen=True, eq=False)
class Box:
    """A box between two corners, each of shape (3,).

    It is square to the base, unless it is then turned by `yaw` about the vertical through `pivot`.

    Many boxes at once are (..., 7) arrays, whose parts are named here: `boxes[..., Box.YAW]`.
    """

    POSITION: ClassVar = slice(0, 3)
    YAW: ClassVar = 3
    SIZE: ClassVar = slice(4, 7)
    FOOTPRINT: ClassVar = slice(4, 6)
    SIZE_X: ClassVar = 4
    SIZE_Y: ClassVar = 5
    HEIGHT: ClassVar = 6

    low: Array
    high: Array
    yaw: float = 0.0
    pivot: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def spanning(cls, *spans: tuple[float, float]) -> "Box":
        """Return the box with these (low, high) extents along x, y and z."""
        low, high = np.array(spans, dtype=float).T
        return cls(low, high)

    @property
    def center(self) -> Array:
        """The middle of the box."""
        return self.to_base((self.low + self.high) / 2)

    def turned(self, yaw: float, pivot: tuple[float, float]) -> "Box":
        """Return the box with the same corners, turned by `yaw` about `pivot`."""
        return replace(self, yaw=yaw, pivot=pivot) if yaw else self

    def to_base(self, points: Array) -> Array:
        """Return where (..., 2 or 3) points, given as `low` and `high` are, lie after the turn."""
        return _turned(points, self.yaw, self.pivot)

    def from_base(self, points: Array) -> Array:
        """Return (..., 2 or 3) points of the base frame, to compare with `low` and `high`."""
        return _turned(points, -self.yaw, self.pivot)

    def bounds(self) -> "Box":
        """Return the smallest box that holds this one and is square to the base."""
        if not self.yaw:
            return self
        reach = np.array([*half_extents(self.row()), (self.high[2] - self.low[2]) / 2])
        return Box(self.center - reach, self.center + reach)

    def contains(self, points: Array) -> Array:
        """Return (...) booleans, true for the (..., 3) points inside."""
        x, y, z = np.ascontiguousarray(self.from_base(points).T)
        (x0, y0, z0), (x1, y1, z1) = self.low.tolist(), self.high.tolist()
        return np.asarray((x >= x0) & (x <= x1) & (y >= y0) & (y <= y1) & (z >= z0) & (z <= z1)).T

    def distance(self, points: Array) -> Array:
        """Return the (...) distances of (..., 3) points from the box, which are zero inside."""
        points = self.from_base(points)
        return np.asarray(np.linalg.norm(points - np.clip(points, self.low, self.high), axis=-1))

    def row(self) -> Array:
        """Return the box as seven numbers: centre, yaw and size."""
        return np.array([*self.center, self.yaw, *(self.high - self.low)])


def _turned(points: Array, yaw: float, pivot: tuple[float, float]) -> Array:
    if not yaw:
        return np.asarray(points)
    turned = np.array(points, float)
    turned[..., :2] = (turned[..., :2] - pivot) @ rotation_about(2, yaw)[:2, :2].T + pivot
    return turned


def separation(a: Array, b: Array) -> Array:
    """Return the (...) gaps between the footprints of (..., 7) boxes; negative where they overlap.

    This is the widest gap along any of their four edge directions. It is exact where an edge
    faces the other box, and at most 30% short between two corners.
    """
    dx, dy = b[..., 0] - a[..., 0], b[..., 1] - a[..., 1]
    turn = b[..., Box.YAW] - a[..., Box.YAW]
    along, across = np.abs(np.cos(turn)), np.abs(np.sin(turn))
    gaps = []
    for own, other in ((a, b), (b, a)):
        cos, sin, x, y = (
            np.cos(own[..., Box.YAW]),
            np.sin(own[..., Box.YAW]),
            other[..., Box.SIZE_X],
            other[..., Box.SIZE_Y],
        )
        gaps.append(
            np.abs(cos * dx + sin * dy) - (own[..., Box.SIZE_X] + along * x + across * y) / 2
        )
        gaps.append(
            np.abs(cos * dy - sin * dx) - (own[..., Box.SIZE_Y] + across * x + along * y) / 2
        )
    return np.asarray(np.maximum.reduce(gaps))


def half_extents(boxes: Array) -> tuple[Array, Array]:
    """Return how far the footprints of (..., 7) boxes reach from their centres, along x and y."""
    cos, sin = np.abs(np.cos(boxes[..., Box.YAW])), np.abs(np.sin(boxes[..., Box.YAW]))
    x, y = boxes[..., Box.SIZE_X] / 2, boxes[..., Box.SIZE_Y] / 2
    return cos * x + sin * y, sin * x + cos * y


def top(boxes: Array) -> Array:
    """Return the (...) heights of the upper faces of (..., 7) boxes."""
    return np.asarray(boxes[..., 2] + boxes[..., Box.HEIGHT] / 2)


def bottom(boxes: Array) -> Array:
    """Return the (...) heights of the lower faces of (..., 7) boxes."""
    return np.asarray(boxes[..., 2] - boxes[..., Box.HEIGHT] / 2)


def depth_inside(points: Array, boxes: Array) -> Array:
    """How far (..., 2 or more) points lie inside the boxes' footprints; negative outside."""
    dx, dy = points[..., 0] - boxes[..., 0], points[..., 1] - boxes[..., 1]
    cos, sin = np.cos(boxes[..., Box.YAW]), np.sin(boxes[..., Box.YAW])
    along, across = np.abs(cos * dx + sin * dy), np.abs(cos * dy - sin * dx)
    return np.asarray(
        np.minimum(boxes[..., Box.SIZE_X] / 2 - along, boxes[..., Box.SIZE_Y] / 2 - across)
    )


def rotation_about(axis: int, angle: Array | float) -> Array:
    """(...) angles to (..., 3, 3) rotations about base axis 0, 1 or 2."""
    cos, sin = np.cos(angle), np.sin(angle)
    i, j = (axis + 1) % 3, (axis + 2) % 3
    matrix = np.zeros((*np.shape(angle), 3, 3))
    matrix[..., axis, axis] = 1
    matrix[..., i, i] = matrix[..., j, j] = cos
    matrix[..., j, i], matrix[..., i, j] = sin, -sin
    return matrix


def inside_any(points: Array, boxes: Array, margin: float) -> Array:
    """Return (N,) booleans for the (N, 3) points within `margin` of one of (M, 7) boxes."""
    near, heights = np.zeros(len(points), bool), np.ascontiguousarray(points[:, 2])
    for row in boxes:
        level = np.flatnonzero(np.abs(heights - float(row[2])) < row[Box.HEIGHT] / 2 + margin)
        near[level] |= depth_inside(points[level], row) > -margin
    return near


def points_in(row: Array, spacing: float) -> Array:
    """Return (N, 3) points that fill a (7,) box up to its corners, at most `spacing` apart."""
    spans = (
        np.linspace(-side / 2, side / 2, int(side / spacing) + 1 + bool(side))
        for side in row[Box.SIZE]
    )
    own = np.stack(np.meshgrid(*spans), axis=-1).reshape(-1, 3)
    return np.asarray(own @ rotation_about(2, row[Box.YAW]).T + row[Box.POSITION])
