"""What things stand on: a known cell's fixtures, or whatever level surfaces a frame shows."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import ndimage

from sem_core.errors import PerceptionError
from sem_core.state import Array
from sem_tabletop.perception.detection import envelope
from sem_tabletop.vision.cameras import Frame
from sem_tabletop.workcell import Workcell

_CELL = 0.002
_STEP, _GUESSES, _ON_PLANE = 8, 120, 0.006
_WIDEST_HEAP = 0.17


class Ground(ABC):
    """`pose` is (4, 4), from the optical frame to one whose z is up."""

    pose: Array

    @abstractmethod
    def under(self, rows: Array, columns: Array, points: Array) -> Array:
        """The ground's (N,) heights under pixels that show these (N, 3) points."""

    def points(self, frame: Frame, where: tuple[Array | slice, Array | slice]) -> Array:
        """(..., 3): what some pixels show."""
        pose = self.pose.astype(np.float32)
        return np.asarray(
            (frame.rays[where] * frame.depth[where][..., None]) @ pose[:3, :3].T + pose[:3, 3]
        )


class CellGround(Ground):
    """The tops of the fixtures, each widened by `margin`. Beyond the cell, nothing is above it."""

    def __init__(self, cell: Workcell, pose: Array, margin: float = 0.003) -> None:
        self.pose, space = pose, envelope(cell)
        self._low = space.low[:2].astype(np.float32)
        self._heights = np.full(self._index(space.high[None])[0] + 2, -np.inf, np.float32)
        for box in (box for parts in cell.solids.values() for box in parts.values()):
            (x0, y0), (x1, y1) = self._index(np.array([box.low - margin, box.high + margin]))
            patch = self._heights[x0 : x1 + 1, y0 : y1 + 1]
            np.maximum(patch, box.high[2], out=patch)
        self._heights[np.isinf(self._heights)] = cell.table.z
        self._heights[[0, -1]] = self._heights[:, [0, -1]] = np.inf

    def under(self, rows: Array, columns: Array, points: Array) -> Array:
        """By the points' x and y."""
        x, y = self._index(points).T
        last_x, last_y = np.subtract(self._heights.shape, 1)
        return np.asarray(self._heights[x.clip(0, last_x), y.clip(0, last_y)])

    def _index(self, points: Array) -> Array:
        return np.asarray((points[:, :2] - self._low) / _CELL).astype(np.int32)


class SeenGround(Ground):
    """Up is square to the largest plane. The ground is what is left without anything narrow."""

    def __init__(self, frame: Frame) -> None:
        coarse = np.s_[_STEP // 2 :: _STEP, _STEP // 2 :: _STEP]
        depth = frame.depth[coarse]
        self.pose = _largest_plane((frame.rays[coarse] * depth[..., None])[depth > 0])
        heights = np.where(depth > 0, self.points(frame, coarse)[..., 2], np.inf)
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
