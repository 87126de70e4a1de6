"""What things stand on: a known cell's fixtures, or whatever level surfaces a frame shows."""

from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull

from sem_core import Array
from sem_core.errors import PerceptionError
from sem_tabletop.geometry import bottom, depth_inside, top
from sem_tabletop.perception.detection import envelope
from sem_tabletop.vision.cameras import Frame
from sem_tabletop.workcell import Workcell

_CELL = 0.002
_STEP, _GUESSES, _ON_PLANE = 8, 120, 0.006
_WIDEST_HEAP, _OVERHANG = 0.17, 0.01
# A table fills at least this share of the picture, and things may overhang it by this many metres.
_LEAST_TABLE, _OVER_THE_EDGE = 0.12, 0.03


class Ground(ABC):
    """`pose` is (4, 4), from the optical frame to one whose z is up."""

    pose: Array

    @abstractmethod
    def under(self, rows: Array, columns: Array, points: Array) -> Array:
        """The ground's (N,) heights under pixels that show these (N, 3) points."""

    @abstractmethod
    def supporting(self, points: Array) -> Array:
        """The same for whole objects: infinite for (N, 3) points that are on no surface."""

    def points(self, frame: Frame, where: tuple[Array | slice, Array | slice]) -> Array:
        """(..., 3): what some pixels show."""
        pose = self.pose.astype(np.float32)
        return np.asarray(
            (frame.rays[where] * frame.depth[where][..., None]) @ pose[:3, :3].T + pose[:3, 3]
        )


class CellGround(Ground):
    """The tops of the fixtures. Beyond them, the ground is level with the first table."""

    def __init__(self, cell: Workcell, pose: Array) -> None:
        self.pose = pose
        self._close, self._wide = (_tops(cell.key, margin) for margin in (0.003, 0.012))

    def under(self, rows: Array, columns: Array, points: Array) -> Array:
        """By the points' positions."""
        return self._close.under(points)

    def supporting(self, points: Array) -> Array:
        """Walls are taken a little thicker, so that their own sides are not things."""
        return self._wide.under(points)


class _Tops:
    """Height maps of the fixtures, widened by `margin`: one more above each that overhangs."""

    def __init__(self, cell: Workcell, margin: float) -> None:
        space, rows = envelope(cell), cell.solid_rows
        self._low = space.low[:2].astype(np.float32)
        spans = (np.arange(space.low[i], space.high[i], _CELL) for i in (0, 1))
        grid = np.stack(np.meshgrid(*spans, indexing="ij"), axis=-1) + _CELL / 2
        hanging = bottom(rows) > cell.table.z + _OVERHANG
        self._levels = np.unique(bottom(rows[hanging]).round(3)) - margin
        self._heights = np.full((len(self._levels) + 1, *grid.shape[:2]), -np.inf, np.float32)
        for row in rows:
            layers = self._heights[np.searchsorted(self._levels, bottom(row) - margin / 2) :]
            np.maximum(
                layers, np.where(depth_inside(grid, row) > -margin, top(row), -np.inf), layers
            )
        self._heights[np.isinf(self._heights)] = cell.table.z

    def under(self, points: Array) -> Array:
        _, length, width = self._heights.shape
        x, y = ((points[:, i] - self._low[i]) / np.float32(_CELL) for i in (0, 1))
        index = x.clip(0, length - 1).astype(np.int32) * width + y.clip(0, width - 1).astype(
            np.int32
        )
        for level in self._levels:
            index += (points[:, 2] > level) * np.int32(length * width)
        return np.asarray(self._heights.take(index))


@lru_cache(maxsize=8)
def _tops(cell: str, margin: float) -> _Tops:
    return _Tops(Workcell.model_validate_json(cell), margin)


class SeenGround(Ground):
    """The table is the highest of the large planes that are parallel to the largest one.

    For blocks, the ground is what is left of the picture without anything narrow.
    """

    def __init__(self, frame: Frame) -> None:
        coarse = np.s_[_STEP // 2 :: _STEP, _STEP // 2 :: _STEP]
        depth = frame.depth[coarse]
        self.pose = _table_plane((frame.rays[coarse] * depth[..., None])[depth > 0])
        points = self.points(frame, coarse)
        heights = np.where(depth > 0, points[..., 2], np.inf)
        self._measure_table(points, abs(heights) < _ON_PLANE)
        width = int(_WIDEST_HEAP * frame.intrinsics.fx / np.median(depth[depth > 0]) / _STEP) | 1
        smooth = ndimage.median_filter(heights, 3)
        opened = ndimage.grey_opening(smooth, size=(width, width))
        # An opening follows the troughs of the noise.
        with np.errstate(invalid="ignore"):
            gaps = smooth - opened
        self._heights = opened + np.median(gaps[gaps < _ON_PLANE])

    def under(self, rows: Array, columns: Array, points: Array) -> Array:
        """By the pixels."""
        last_row, last_column = np.subtract(self._heights.shape, 1)
        where = np.minimum(rows // _STEP, last_row), np.minimum(columns // _STEP, last_column)
        return np.asarray(self._heights[where])

    def supporting(self, points: Array) -> Array:
        """The table, as far as it reaches."""
        beyond = (points[:, :2] @ self._edges[:, :2].T + self._edges[:, 2]).max(axis=1)
        return np.where(beyond < _OVER_THE_EDGE, _quadratic(points) @ self._bend, np.inf)

    def _measure_table(self, points: Array, level: Array) -> None:
        """A depth camera bends a plane by some millimetres."""
        parts, _ = ndimage.label(level)
        sizes = np.bincount(parts[level])
        table = points[level & (sizes > sizes.max() / 8)[parts]].astype(float)
        self._edges = ConvexHull(table[:, :2], qhull_options="QJ").equations.astype(np.float32)
        self._bend = np.linalg.lstsq(_quadratic(table), table[:, 2], rcond=None)[0]


def _quadratic(points: Array) -> Array:
    x, y = points[:, 0], points[:, 1]
    return np.column_stack([np.ones_like(x), x, y, x * x, x * y, y * y])


def _table_plane(points: Array) -> Array:
    """The floor may fill more of the picture than the table does."""
    pose = _largest_plane(points)
    higher = points[points @ pose[2, :3] + pose[2, 3] > 0.1]
    if len(higher) > max(100, _LEAST_TABLE * len(points)):
        other = _largest_plane(higher)
        share = (abs(higher @ other[2, :3] + other[2, 3]) < _ON_PLANE).sum() / len(points)
        if share > _LEAST_TABLE and other[2, :3] @ pose[2, :3] > 0.98:
            return other
    return pose


def _largest_plane(points: Array) -> Array:
    """The (4, 4) transform to a frame in that plane, with z towards the camera."""
    if len(points) < 100:
        raise PerceptionError("the depth image is almost empty")
    rng = np.random.default_rng(0)
    a, b, c = rng.choice(points, (3, _GUESSES))
    normals = np.cross(b - a, c - a)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-12
    gaps = np.abs(rng.choice(points, 2000) @ normals.T - (a * normals).sum(axis=1))
    best = ((gaps < _ON_PLANE).sum(axis=0) * normals.any(axis=1)).argmax()
    up, centre = normals[best], a[best]
    for _ in range(3):
        near = points[np.abs((points - centre) @ up) < _ON_PLANE].astype(float)
        centre = near.mean(axis=0)
        up = np.linalg.eigh((near - centre).T @ (near - centre))[1][:, 0]
    up = -up if up @ centre > 0 else up
    right = np.array([1.0, 0, 0]) - up[0] * up
    right /= np.linalg.norm(right)
    pose = np.eye(4)
    pose[:3, :3] = right, np.cross(up, right), up
    pose[:3, 3] = -pose[:3, :3] @ centre
    return pose
