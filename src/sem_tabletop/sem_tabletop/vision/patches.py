"""One patch of one colour, and the level faces in it.

Depth blurs at edges and colour does not. So depth says how high a face is, and its outline comes
from where the coloured pixels' rays cross that height.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sem_core import Array
from sem_tabletop.geometry import Box, depth_inside
from sem_tabletop.state import LONGEST_SIDE
from sem_tabletop.vision import rectangles
from sem_tabletop.vision.cameras import Frame
from sem_tabletop.vision.grounds import Ground

_BLUR, _STEEPEST = 1.4, 0.42
_LEAST_FACE, _CRUMB, _MOST_CRUMBS = 25e-6, 100e-6, 16
SAME_HEIGHT = 0.003
_MOST_EMPTY = 0.07
_NARROWEST, _OTHER_SHADE, _LEAST_SEAM = 0.009, 25, 0.1
_LEAST_GAP, _INSET, _LEAST_THROUGH = 0.014, 0.002, 24


@dataclass(eq=False)
class Face:
    """`pixels` marks the face in its patch; `owned` adds the sides under it."""

    height: float
    pixels: Array
    outline: Array
    owned: Array


class Patch:
    """A window of a frame, in which `mask` marks the colour. Holes in depth are filled."""

    def __init__(
        self, frame: Frame, ground: Ground, window: tuple[slice, slice], mask: Array
    ) -> None:
        self.mask, depth = mask, frame.depth[window]
        self.measured, self._colors = depth > 0, frame.color[window]
        if not self.measured.all():
            nearest = ndimage.distance_transform_edt(~self.measured, return_indices=True)[1]
            depth = depth[tuple(nearest)]
        self._eye, self._rays = ground.pose[:3, 3], frame.rays[window] @ ground.pose[:3, :3].T
        self.points = self._eye + self._rays * depth[..., None]
        self.heights = self.points[..., 2]
        self.pixel = float(np.median(depth[mask])) / frame.intrinsics.fx
        self.floors = np.zeros(mask.shape)
        rows, columns = np.nonzero(mask)
        where = rows + window[0].start, columns + window[1].start
        self.floors[mask] = ground.under(*where, self.points[mask])

    def crossing(self, pixels: Array, height: float) -> Array:
        """(N, 2): where these pixels' rays are at that height."""
        rays = self._rays[pixels]
        return np.asarray(self._eye[:2] + rays[:, :2] * (height - self._eye[2]) / rays[:, 2:])

    def empty_share(self, outline: Array, height: float) -> float:
        """How much of a face the camera looks through, to something lower."""
        inside = depth_inside(self.crossing(np.ones_like(self.mask), height), outline) > self.pixel
        lower = (self.heights < height - 2 * SAME_HEIGHT) & ~self.mask
        return float(lower.ravel()[inside].mean()) if inside.any() else 0.0

    def underside(self, face: Face, base: float) -> float:
        """How high above `base` the camera looks through under a face, as under an overhang."""
        lower = self.measured & (self.heights < face.height - 3 * SAME_HEIGHT)

        def seen_through(height: float) -> int:
            pixels = lower & (self.heights < height - 2 * SAME_HEIGHT)
            return int((depth_inside(self.crossing(pixels, height), face.outline) > _INSET).sum())

        levels = np.arange(base + _LEAST_GAP, face.height - _LEAST_GAP + 0.001, 0.002)
        if not len(levels) or seen_through(levels[0]) < _LEAST_THROUGH:
            return base
        through = [height for height in levels if seen_through(height) >= _LEAST_THROUGH / 3]
        return float(max(through))

    def fullest_outline(self, face: Face) -> Array:
        """Of the rectangles around a face that is partly hidden, the one least seen through."""
        points = self.crossing(face.pixels, face.height)
        points = points[:: len(points) // 300 + 1]
        lower = (self.heights < face.height - 2 * SAME_HEIGHT) & ~self.mask
        through = self.crossing(lower, face.height)[::3]
        turns = face.outline[Box.YAW] + np.radians(np.arange(0, 90, 3))
        outlines = np.array([rectangles.spanning(*rectangles.extent(points, y), y) for y in turns])
        counts = (depth_inside(through[:, None], outlines) > self.pixel).sum(axis=0)
        return np.asarray(outlines[counts.argmin()])

    def faces(self) -> list[Face]:
        """Its level faces. Every pixel is given to the face that it is nearest under."""
        faces = [part for plateau in self._plateaus() for part in self._split(*plateau)]
        points = self.points[self.mask]
        gaps = [
            np.maximum(
                -depth_inside(points, face.outline), points[:, 2] - face.height - SAME_HEIGHT
            )
            for face in faces
        ]
        for number, face in enumerate(faces):
            face.owned[self.mask] = (np.argmin(gaps, axis=0) == number) & (gaps[number] < 0.012)
        return faces

    def face(self, pixels: Array, height: float) -> Face:
        """The face that these pixels show."""
        return Face(height, pixels, rectangles.around(self.crossing(pixels, height)), pixels.copy())

    def _plateaus(self) -> Iterator[tuple[Array, float]]:
        weights = ndimage.gaussian_filter(self.mask * 1.0, _BLUR)
        smooth = ndimage.gaussian_filter(self.heights * self.mask, _BLUR) / np.maximum(
            weights, 1e-6
        )
        level = self.mask & (np.hypot(*np.gradient(smooth)) < _STEEPEST * self.pixel)
        labels, _ = ndimage.label(level)
        areas = np.bincount(labels.ravel()) * self.pixel**2
        labels *= (areas > _LEAST_FACE)[labels]
        numbers = np.unique(labels[labels > 0])
        # Noise breaks a slope that is just too steep, such as a tilting tray, into crumbs.
        crumbs = (areas[numbers] < _CRUMB).sum()
        if not len(numbers) or crumbs > max(_MOST_CRUMBS, len(numbers) / 2):
            return
        heights = [float(np.median(self.heights[labels == n])) for n in numbers]
        # Smoothing has worn their edges off, so each takes back the pixels at its height.
        distances = [
            np.where(
                abs(self.heights - h) < SAME_HEIGHT, ndimage.distance_transform_edt(labels != n), 99
            )
            * (labels != n)
            for n, h in zip(numbers, heights, strict=True)
        ]
        nearest, reached = np.argmin(distances, axis=0), np.min(distances, axis=0) < 5 * _BLUR
        for number, height in enumerate(heights):
            yield self.mask & reached & (nearest == number), height

    def _split(self, pixels: Array, height: float, tries: int = 2) -> list[Face]:
        """Blocks of one colour and height that touch show as one face with a notch."""
        whole = self.face(pixels, height)
        if not tries or self.empty_share(whole.outline, height) < _MOST_EMPTY:
            return self._at_seams(whole)
        side = pixels.copy()
        side[pixels] = rectangles.best_cut(self.crossing(pixels, height))
        halves = side, pixels & ~side
        if min(half.sum() for half in halves) * self.pixel**2 < 4 * _LEAST_FACE:
            return [whole]
        parts = [part for half in halves for part in self._split(half, height, tries - 1)]
        sides = np.array([part.outline[Box.FOOTPRINT] for part in parts])
        tighter = sides.prod(axis=1).sum() < 0.9 * whole.outline[Box.FOOTPRINT].prod()
        return parts if tighter and sides.min() > _NARROWEST else [whole]

    def _at_seams(self, face: Face, in_a_row: bool = False) -> list[Face]:
        """A face that is too long for a block is cut where a thin line of another shade crosses."""
        outline, longer = face.outline, int(face.outline[Box.FOOTPRINT].argmax())
        if outline[4 + longer] < LONGEST_SIDE + SAME_HEIGHT and not in_a_row:
            return [face]
        points = self.crossing(np.ones_like(self.mask), face.height).reshape(*self.mask.shape, 2)
        along = (points - outline[:2]) @ rectangles.axes(outline[Box.YAW])[:, longer]
        inside = depth_inside(points, outline) > 2 * self.pixel
        inside &= abs(self.heights - face.height) < 3 * SAME_HEIGHT
        inside &= abs(along) < outline[4 + longer] / 2 - _NARROWEST
        if not inside.any():
            return [face]
        colors, first, step = self._colors[inside], along[inside].min(), 2 * self.pixel
        odd = abs(colors - np.median(colors, axis=0)).max(axis=1) > _OTHER_SHADE
        strips = ((along[inside] - first) / step).astype(int)
        shares = np.bincount(strips, odd) / np.bincount(strips).clip(8)
        beside = np.pad(shares, 2, constant_values=1)
        peaks = shares - np.maximum(beside[:-4], beside[4:])
        if peaks.max() < _LEAST_SEAM:
            return [face]
        side = along < first + (peaks.argmax() + 0.5) * step
        halves = [face.pixels & side, face.pixels & ~side]
        if min(half.sum() for half in halves) * self.pixel**2 < 4 * _LEAST_FACE:
            return [face]
        faces = [self.face(half, face.height) for half in halves]
        return [part for one in faces for part in self._at_seams(one, in_a_row=True)]
