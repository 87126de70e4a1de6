"""Blocks of one colour that touch are taken for several only where something parts them."""

from itertools import combinations

import numpy as np
from scipy import ndimage
from scipy.sparse.csgraph import connected_components

from sem_core import Array
from sem_tabletop.geometry import Box, bottom, inside_any, rotation_about, separation, top
from sem_tabletop.perception.detection import Detection
from sem_tabletop.vision.cloud import Cloud

_TOUCHING, _STEP, _NOTCH, _PARALLEL = 0.003, 0.005, 0.004, 0.12
# A seam is this wide, and the colour changes so many times faster in it than beside it.
_BAND, _CONTRAST, _FAINTEST = 0.002, 1.6, 3.0


def parted(cloud: Cloud, blocks: list[Detection]) -> list[Detection]:
    """The blocks, without those that may be one thing with a neighbour."""
    joined = np.zeros((len(blocks), len(blocks)), bool)
    for (i, a), (j, b) in combinations(enumerate(blocks), 2):
        joined[i, j] = a.color == b.color and _may_be_one(cloud, a.row, b.row)
    groups = connected_components(joined, directed=False)[1]
    return [b for b, group in zip(blocks, groups, strict=True) if (groups == group).sum() == 1]


def _may_be_one(cloud: Cloud, a: Array, b: Array) -> bool:
    shared = min(top(a), top(b)) - max(bottom(a), bottom(b))
    stacked = shared < _TOUCHING
    if separation(a, b) > _TOUCHING or shared < -_TOUCHING:
        return False
    if not stacked and abs(top(a) - top(b)) > _STEP:
        return False
    turn = (b[Box.YAW] - a[Box.YAW]) / (np.pi / 2)
    apart = np.abs((b - a)[Box.POSITION] @ rotation_about(2, a[Box.YAW]))
    sides = np.array([*b[Box.FOOTPRINT][:: -1 if round(turn) % 2 else 1], b[Box.HEIGHT]])
    axis = 2 if stacked else int((apart - (a[Box.SIZE] + sides) / 2)[:2].argmax())
    # Where two faces meet and one sticks out, the outline has a corner that turns inwards.
    ledges = np.delete((apart + np.abs(a[Box.SIZE] - sides) / 2)[:2], [axis] * (axis < 2))
    parallel = abs(turn - round(turn)) * np.pi / 2 < _PARALLEL
    if (stacked and not parallel) or (parallel and ledges.max() > _NOTCH):
        return bool(not stacked and separation(a, b) < -_NOTCH)
    normal = rotation_about(2, a[Box.YAW])[:, axis]
    normal *= np.sign((b - a)[Box.POSITION] @ normal)
    return not _shows_a_line(cloud, a, b, normal, a[Box.SIZE][axis] / 2)


def _shows_a_line(cloud: Cloud, a: Array, b: Array, normal: Array, distance: float) -> bool:
    """Whether the picture has an edge where `a` ends, so far along a direction from its centre."""
    own = cloud.raised.copy()
    own[own] = inside_any(cloud.points[own], np.array([a, b]), _TOUCHING)
    if not own.any():
        return False
    (window,), step = ndimage.find_objects(own.view(np.uint8)), cloud.step
    pixels = cloud.frame.color[tuple(slice(w.start * step, w.stop * step) for w in window)]
    edges = ndimage.morphological_gradient(pixels, (3, 3, 1)).max(axis=2)[::step, ::step]
    # The outer edges of both are not what is looked for.
    inner = ndimage.binary_erosion(ndimage.binary_closing(own[window]), iterations=2)
    along = (cloud.points[window][inner] - a[Box.POSITION]) @ normal - distance
    bands = (np.abs(along - shift) < _BAND for shift in (-_BAND, 0, _BAND))
    lines = [float(edges[inner][band].mean()) for band in bands if band.sum() > 4]
    beside = edges[inner][np.abs(along) > 2 * _BAND]
    return bool(lines and len(beside) and max(lines) > _CONTRAST * beside.mean() + _FAINTEST)
