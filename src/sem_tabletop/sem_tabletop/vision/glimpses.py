"""Finds blocks of which only a sliver shows between others."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from sem_core import Array
from sem_tabletop.geometry import Box, depth_inside, top
from sem_tabletop.perception.detection import Detection
from sem_tabletop.state import LONGEST_SIDE, SHORTEST_SIDE, canonical
from sem_tabletop.vision import rectangles
from sem_tabletop.vision.cloud import Cloud
from sem_tabletop.vision.palette import Palette
from sem_tabletop.vision.things import BESIDE, near_any

_LEAST_AREA, _SCORE, _SAME_BLOCK_PIXELS = 5e-5, 0.5, 15


def with_glimpsed(
    cloud: Cloud, mask: Array, found: list[Detection], palette: Palette
) -> list[Detection]:
    """What was found, and a block for each patch in the (H, W) `mask` of a colour that is not.

    Its shape is a guess, since the others must be moved away before it can be grasped.
    """
    blocks = [
        seen for seen in found if not (seen.item or seen.doubt) and seen.color in palette.hues
    ]
    beside = mask.copy()
    beside[mask] = near_any(cloud.points[mask], blocks, BESIDE)
    points, classes = cloud.points[beside], palette.classify(cloud.colors[beside])
    guesses: list[Detection] = []
    for number, color in enumerate(palette.hues, start=1):
        if not (own := classes == number).any():
            continue
        alike = [s for s in found if s not in blocks or palette.are_neighbours(color, s.color)]
        own[own] = ~near_any(points[own], alike, 2 * BESIDE)
        if not own.any():
            continue
        stray = beside.copy()
        stray[beside] = own
        guesses += _guesses(cloud, stray, color)
    return [*(_lifted(seen, guesses) if seen in blocks else seen for seen in found), *guesses]


def peeping_out(
    cloud: Cloud, mask: Array, found: list[Detection], things: list[Detection], palette: Palette
) -> list[Detection]:
    """A block for each low patch of colour beside an everyday object, that nothing accounts for."""
    items = [seen for seen in found if seen.item]
    left = mask.copy()
    left[mask] = near_any(cloud.points[mask], items, LONGEST_SIDE / 2)
    left[left] = ~near_any(cloud.points[left], [*found, *things], BESIDE)
    left[left] = cloud.points[left][:, 2] < cloud.floors[left] + LONGEST_SIDE
    points, classes = cloud.points[left], palette.classify(cloud.colors[left])
    guesses: list[Detection] = []
    for number, color in enumerate(palette.hues, start=1):
        alike = [
            s for s in found if s.color in palette.hues and palette.are_neighbours(color, s.color)
        ]
        stray = left.copy()
        stray[left] = (classes == number) & ~near_any(points, alike, LONGEST_SIDE / 2)
        guesses += _guesses(cloud, stray, color)
    return guesses


def _guesses(cloud: Cloud, stray: Array, color: str) -> list[Detection]:
    if not stray.any():
        return []
    # Slivers on several sides of one cover are one block.
    labels, count = ndimage.label(ndimage.maximum_filter(stray, _SAME_BLOCK_PIXELS))
    return [
        _guess(color, cloud.points[patch], cloud.floors[patch])
        for patch in (stray & (labels == k) for k in range(1, count + 1))
        if np.square(cloud.depth[patch] * cloud.pixel_angle).sum() > _LEAST_AREA
    ]


def _lifted(block: Detection, guesses: list[Detection]) -> Detection:
    """A block that was taken to reach the ground stands on the guess that is under it."""
    row = block.row.copy()
    for guess in guesses:
        height = float(top(row) - top(guess.row))
        if depth_inside(row, guess.row) > 0 and SHORTEST_SIDE < height < row[Box.HEIGHT]:
            row[2], row[Box.HEIGHT] = top(row) - height / 2, height
    return replace(block, position=row[Box.POSITION], extent=row[Box.SIZE].tolist())


def _guess(color: str, points: Array, floors: Array) -> Detection:
    row, floor = rectangles.around(points[:, :2]), float(np.median(floors))
    row[Box.HEIGHT] = np.median(points[:, 2]) - floor
    row[Box.SIZE] = row[Box.SIZE].clip(SHORTEST_SIDE, LONGEST_SIDE)
    row[2] = floor + row[Box.HEIGHT] / 2
    return Detection.of_box(color, canonical(row), _SCORE)
