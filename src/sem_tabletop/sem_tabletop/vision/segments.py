"""Splits what stands on the ground into things: by geometry first, and by colour second.

Depth jumps and concave creases cut the picture into convex pieces. Neighbouring pieces of one
colour, such as the inside and the outside of a mug, are then put together again.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from sem_core import Array
from sem_tabletop.vision.cloud import Cloud

# The cosine of the flattest view of a surface that is still taken for one, and not for a jump.
_GRAZING = 0.4
# A crease is concave if the normals, this many metres to either side, close in by this much.
_CREASE_SPAN, _CREASE = 0.005, 0.3
_LEAST_AREA, _GROWTH, _EDGE, _LEAST_HEIGHT, _SKIRT = 6e-5, 0.016, 0.008, 0.006, 0.018
_NEAR, _TOUCHING, _CRUMB, _BINS = 0.05, 0.025, 0.12, 12
# The shares of their colours that two pieces have in common.
_RELATED, _SIMILAR, _UNLIKE, _SAME = 0.15, 0.5, 0.62, 0.75
# Pieces of one thing are together at most this much wider than the wider of them.
_COMPACT = 1.35
_DIRECTIONS = np.array([f(np.arange(6) * np.pi / 6) for f in (np.cos, np.sin)])


@dataclass(frozen=True, eq=False)
class Segment:
    """One thing's pixels in a `Cloud`, and the (N, 3) points and colours of the reliable ones."""

    pixels: tuple[Array, Array]
    points: Array
    colors: Array
    floor: float

    def split(self, cloud: Cloud, test: Callable[[Array], Array]) -> list["Segment"]:
        """The part whose (N, 3) points fail a test, and the part whose points pass it."""
        (rows, columns), parts = self.pixels, []
        over, pixels_over = test(self.points), test(cloud.points[self.pixels])
        for own, pixels in ((~over, ~pixels_over), (over, pixels_over)):
            where = rows[pixels], columns[pixels]
            parts.append(Segment(where, self.points[own], self.colors[own], self.floor))
        return parts

    def __add__(self, other: "Segment") -> "Segment":
        rows, columns = np.hstack([self.pixels, other.pixels])
        points, colors = (
            np.vstack([self.points, other.points]),
            np.vstack([self.colors, other.colors]),
        )
        return Segment((rows, columns), points, colors, min(self.floor, other.floor))


def find_segments(cloud: Cloud, mask: Array) -> list[Segment]:
    """The things in the (H, W) `mask`. Those too thin to have a surface or a rim are left out."""
    groups, _ = ndimage.label(ndimage.maximum_filter(mask, 5))
    return [
        segment
        for number, window in enumerate(ndimage.find_objects(groups), start=1)
        for segment in _in_window(cloud, window, mask[window] & (groups[window] == number))
    ]


def _in_window(cloud: Cloud, window: tuple[slice, slice], mask: Array) -> Iterator[Segment]:
    pixel = float(np.median(cloud.depth[window][mask])) * cloud.pixel_angle
    if mask.sum() * pixel**2 < _LEAST_AREA:
        return
    points, colors = cloud.points[window], cloud.colors[window]
    jump, crease = _edges(points, cloud.depth[window] > 0, cloud.eye, pixel)
    mask = mask & ~_skirts(cloud, window)
    # A thin rim is all jump, but nothing beside it is nearer to the camera.
    depths = np.where(cloud.depth[window] > 0, cloud.depth[window], np.inf)
    behind = (depths.clip(max=1e3) - ndimage.minimum_filter(depths, 5)) / max(cloud.noise, 1e-4)
    solid = _large(mask & (~jump | (behind < 2)) & ~crease, pixel)
    apart = ndimage.distance_transform_edt(~solid) * pixel > _GROWTH if solid.any() else True
    pieces, count = ndimage.label(solid)
    rims = ndimage.label(_large(mask & (behind < 4) & apart, pixel / 2))[0]
    pieces = np.where(rims, rims + count, pieces)
    if not pieces.any():
        return
    gaps, nearest = ndimage.distance_transform_edt(pieces == 0, return_indices=True)
    grown = pieces[tuple(nearest)] * (mask & (gaps * pixel < _GROWTH))
    near = np.linalg.norm(points - points[tuple(nearest)], axis=-1) < np.where(jump, _EDGE, _GROWTH)
    owners = np.append(0, 1 + _joined(pieces, points, colors))[grown]
    for number in range(1, owners.max() + 1):
        own = owners == number
        rows, columns = np.nonzero(own)
        good, pixels = own & near, (rows + window[0].start, columns + window[1].start)
        floor = float(np.median(cloud.floors[window][good]))
        if np.percentile(points[good][:, 2], 80) - floor > _LEAST_HEIGHT + 2 * cloud.noise:
            yield Segment(pixels, points[good], colors[good], floor)


def _large(mask: Array, pixel: float) -> Array:
    """The mask without its parts that are too small to be a surface."""
    parts, _ = ndimage.label(mask)
    return np.asarray(mask & (np.bincount(parts.ravel()) * pixel**2 > _LEAST_AREA)[parts])


def _skirts(cloud: Cloud, window: tuple[slice, slice]) -> Array:
    """Depth is blurred, so the ground seems to rise around a thing. Its colour gives it away."""
    colors, ground = cloud.colors[window] + np.float32(10), ~cloud.raised[window]
    low = abs(cloud.points[window][..., 2] - cloud.floors[window]) < _SKIRT
    if not (ground & low).any():
        return np.zeros(ground.shape, bool)
    ratios = colors / np.median(colors[ground & low][::4], axis=0)
    least, most = ratios.min(axis=-1), ratios.max(axis=-1)
    return np.asarray(low & (most < 1.22 * least) & (least > 0.55) & (most < 1.4))


def _edges(points: Array, measured: Array, eye: Array, pixel: float) -> tuple[Array, Array]:
    """(H, W) booleans for depth jumps, and for concave creases."""
    weights = ndimage.uniform_filter(measured.astype(np.float32), 3).clip(0.01)[..., None]
    smooth = ndimage.uniform_filter(points * measured[..., None], (3, 3, 1)) / weights
    normals = np.cross(*np.gradient(smooth, axis=(0, 1)))
    normals /= np.linalg.norm(normals, axis=-1, keepdims=True) + 1e-12
    rays = eye.astype(np.float32) - smooth
    facing = (normals * rays).sum(axis=-1) / np.linalg.norm(rays, axis=-1).clip(1e-6)
    normals *= np.sign(facing)[..., None]
    jump, crease = abs(facing) < _GRAZING, np.zeros(measured.shape, bool)
    span = max(1, round(_CREASE_SPAN / pixel))
    for axis in (0, 1):
        p, n = smooth.swapaxes(0, axis), normals.swapaxes(0, axis)
        across = p[2 * span :] - p[: -2 * span]
        closing = ((n[: -2 * span] - n[2 * span :]) * across).sum(axis=-1)
        crease.swapaxes(0, axis)[span:-span] |= closing > _CREASE * np.linalg.norm(across, axis=-1)
    return jump, crease


def _joined(pieces: Array, points: Array, colors: Array) -> Array:
    """For each piece, the number of the thing that it belongs to, from 0."""
    if (count := int(pieces.max())) == 1:
        return np.zeros(1, int)
    own = pieces > 0
    numbers, places, counts = pieces[own] - 1, points[own], np.zeros((count, _BINS + 3))
    np.add.at(counts, numbers, _color_shares(colors[own]))
    shares = counts / counts.sum(axis=1, keepdims=True)
    alike, sizes = np.minimum(shares[:, None], shares).sum(axis=2), np.bincount(numbers)
    clouds = [(p := places[numbers == i])[:: len(p) // 500 + 1] for i in range(count)]
    trees, joined = list(map(KDTree, clouds)), np.zeros((count, count), bool)
    gaps = np.full((count, count), np.inf)
    for i, j in zip(*np.nonzero(np.triu(alike > _RELATED, 1)), strict=True):
        gaps[i, j] = gaps[j, i] = trees[i].query(clouds[j], distance_upper_bound=_NEAR)[0].min()
        if alike[i, j] > _SIMILAR and gaps[i, j] < np.inf:
            widths = [_width(p) for p in (clouds[i], clouds[j], np.vstack([clouds[i], clouds[j]]))]
            joined[i, j] = widths[2] < _COMPACT * max(widths[:2]) + _NEAR / 2
            joined[i, j] |= alike[i, j] > _SAME and gaps[i, j] < _TOUCHING
    # A crumb goes with the one neighbour that it is most like.
    hosts = alike * (np.isfinite(gaps) & (sizes[:, None] < _CRUMB * sizes))
    joined[np.arange(count), hosts.argmax(axis=1)] |= hosts.any(axis=1)
    return np.asarray(connected_components(joined, directed=False)[1])


def differ_in_color(first: Array, second: Array) -> bool:
    """Whether two sets of (N, 3) colours have little in common."""
    return bool(
        np.minimum(*(_color_shares(c).mean(axis=0) for c in (first, second))).sum() < _UNLIKE
    )


def _width(points: Array) -> float:
    return float(np.ptp(points[:, :2] @ _DIRECTIONS, axis=0).max())


def _color_shares(colors: Array) -> Array:
    """(N, 3) colours as shares of some hues, and of black, grey and white."""
    red, green, blue = colors.T.astype(np.float32)
    value, chroma = colors.max(axis=1).astype(np.float32), np.ptp(colors, axis=1)
    hue = np.arctan2(3**0.5 * (green - blue), 2 * red - green - blue) * _BINS / (2 * np.pi)
    hues = (1 - abs((hue[:, None] - np.arange(_BINS) + _BINS / 2) % _BINS - _BINS / 2)).clip(0)
    greys = (1 - abs(value[:, None].clip(30, 210) - [30, 120, 210]) / 90).clip(0)
    vivid = (np.minimum(chroma / (value + 1) / 0.3, chroma / 25) * 2 - 1).clip(0, 1)[:, None]
    return np.hstack([hues * vivid, greys * (1 - vivid)])
