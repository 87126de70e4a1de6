"""Measures coloured, upright cuboids by their outlines, which tell apart those that touch."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import ndimage

from sem_core import Array
from sem_tabletop.geometry import Box, bottom, depth_inside, separation, top
from sem_tabletop.perception.detection import Detection
from sem_tabletop.state import LONGEST_SIDE, SHORTEST_SIDE, canonical
from sem_tabletop.vision import rectangles
from sem_tabletop.vision.cloud import Cloud
from sem_tabletop.vision.palette import Palette
from sem_tabletop.vision.patches import SAME_HEIGHT, Face, Patch

_ABOVE_GROUND, _LEAST_PIXELS, _BORDER = 0.005, 25, 6
_SHORTEST, _LONGEST, _WIDEST_PATCH = 0.011, LONGEST_SIDE + 0.003, 0.45
_ROUND, _LEAST_SUPPORT, _MOST_CUBES = 0.13, 0.016, 16
_STRIP_GAP, _WIDEST_STRIP = 0.008, 0.023


@dataclass(eq=False)
class _Top:
    color: str
    patch: Patch
    face: Face


def find_blocks(cloud: Cloud, mask: Array, palette: Palette) -> list[Detection]:
    """Those in the cloud's (H, W) `mask`. Each reaches down to the next block, or to the ground."""
    tops, sides = [], []
    for color, patch in colored_patches(cloud, mask, palette):
        faces = _joined(patch, patch.faces())
        tops += [_Top(color, patch, face) for face in faces]
        rest = patch.mask & ~np.any([patch.mask & False, *(face.owned for face in faces)], axis=0)
        if rest.sum() > _LEAST_PIXELS:
            sides.append((color, patch.points[rest], float(np.median(patch.floors[rest]))))
    tops = [one for one in tops if one.face.outline[Box.FOOTPRINT].max() > _SHORTEST / 2]
    covered = [found for side in sides for found in _covered(*side, tops, palette)]
    found: list[Detection] = []
    for one in sorted(tops, key=lambda one: one.face.height):
        found += _standing(one, [*covered, *found], tops)
    return [*covered, *found]


def colored_patches(cloud: Cloud, mask: Array, palette: Palette) -> Iterator[tuple[str, Patch]]:
    """Each patch of a block's colour that stands in the cloud's (H, W) `mask`, with that colour."""
    frame, ground, (height, width) = cloud.frame, cloud.ground, cloud.frame.depth.shape
    near = ndimage.maximum_filter(mask, 2 * _BORDER // cloud.step + 1) & (mask | ~cloud.raised)
    rows, columns = np.nonzero(near.repeat(cloud.step, 0).repeat(cloud.step, 1)[:height, :width])
    colors = np.zeros((height, width), np.uint8)
    colors[rows, columns] = found = palette.classify(frame.color[rows, columns])
    rows, columns = rows[found > 0], columns[found > 0]
    points = ground.points(frame, (rows, columns))
    low = points[:, 2] < ground.under(rows, columns, points) + _ABOVE_GROUND
    holes = frame.depth[rows, columns] == 0
    colors[rows[low & ~holes], columns[low & ~holes]] = 0
    raised = np.zeros(colors.shape, bool)
    raised[rows[~low & ~holes], columns[~low & ~holes]] = True
    # Found at a quarter of the size, and a little wider, so that pieces of one block come together.
    groups, _ = ndimage.label(ndimage.binary_dilation(raised[::4, ::4], iterations=3))
    for number, coarse in enumerate(ndimage.find_objects(groups), start=1):
        window = tuple(slice(4 * part.start, 4 * part.stop) for part in coarse)
        seen = colors[window]
        inside = np.kron(groups[coarse] == number, np.ones((4, 4), bool))[
            : len(seen), : seen.shape[1]
        ]
        for index, name in enumerate(palette.hues, start=1):
            solid = (seen == index) & inside & raised[window]
            if solid.sum() < _LEAST_PIXELS:
                continue
            whole = ndimage.binary_propagation(solid, mask=(seen == index) & inside)
            (own,) = ndimage.find_objects(whole.view(np.uint8))
            own = tuple(slice(max(part.start - _BORDER, 0), part.stop + _BORDER) for part in own)
            shape, starts = (
                whole[own].shape,
                [w.start + o.start for w, o in zip(window, own, strict=True)],
            )
            across = max(shape) * np.median(frame.depth[window][solid]) / frame.intrinsics.fx
            if across < _WIDEST_PATCH:
                tight = (
                    slice(starts[0], starts[0] + shape[0]),
                    slice(starts[1], starts[1] + shape[1]),
                )
                yield name, Patch(frame, ground, tight, whole[own])


def _joined(patch: Patch, faces: list[Face]) -> list[Face]:
    """Puts together the pieces of a face that something lies across, or that noise has cracked."""
    for a, b in combinations(faces, 2):
        if abs(a.height - b.height) > SAME_HEIGHT:
            continue
        whole = patch.face(a.pixels | b.pixels, (a.height + b.height) / 2)
        if whole.outline[Box.FOOTPRINT].max() < 1.3 * _LONGEST:
            whole.outline = patch.fullest_outline(whole)
        areas = [face.outline[Box.FOOTPRINT].prod() for face in (a, b)]
        slivers = min(*a.outline[Box.FOOTPRINT], *b.outline[Box.FOOTPRINT]) < _SHORTEST
        inside = depth_inside(patch.points, whole.outline) > 0
        hidden = (inside & (patch.heights > whole.height + 3 * SAME_HEIGHT)).sum() * patch.pixel**2
        pieces = (
            slivers
            or hidden > min(areas) / 3
            or whole.outline[Box.FOOTPRINT].prod() < 0.9 * sum(areas)
        )
        fits = whole.outline[Box.FOOTPRINT].max() < _LONGEST
        if pieces and fits and patch.empty_share(whole.outline, whole.height) < 0.04:
            whole.owned = a.owned | b.owned
            return _joined(patch, [whole, *(face for face in faces if face not in (a, b))])
    return faces


def _covered(
    color: str, points: Array, floor: float, tops: list[_Top], palette: Palette
) -> list[Detection]:
    """A block that shows only its sides, under one of another colour."""
    low, high = np.percentile(points[:, 2], [3, 97])
    outline = rectangles.around(points[:, :2])
    if high - low < _SHORTEST * 0.7 or not _SHORTEST < outline[Box.FOOTPRINT].max() < _LONGEST:
        return []
    for one in (one for one in tops if one.color != color):
        above, alike = one.face, palette.are_neighbours(color, one.color)
        # A block's own side, in another light, may pass for a block under a thin slab.
        thinnest = 0.7 * above.outline[Box.FOOTPRINT].min() if alike else _SHORTEST
        near = depth_inside(outline, above.outline) > -0.012
        if near and above.height > high + thinnest:
            if outline[Box.FOOTPRINT].min() < _SHORTEST:
                outline[:2], outline[Box.FOOTPRINT] = (
                    above.outline[:2],
                    outline[Box.FOOTPRINT].max(),
                )
            base = floor if low < floor + 0.02 else low
            return [_block(color, outline, base, high, 0.5)] if high - base < _LONGEST else []
    return []


def _standing(one: _Top, lower: list[Detection], tops: list[_Top]) -> list[Detection]:
    patch, face = one.patch, one.face
    under = [d.row for d in lower if depth_inside(face.outline, d.row) > 0]
    floor = float(np.median(patch.floors[face.pixels]))
    base = max([floor, *(float(top(row)) for row in under if top(row) < face.height - _SHORTEST)])
    if any(bottom(row) < face.height < top(row) + _SHORTEST for row in under):
        return []
    base = _end_of_sides(one, base, tops)
    base = _top_of_strip(one, base, lower)
    base = base if base > floor else patch.underside(face, base)
    outline = _with_silhouette(patch, face, base)
    empty = patch.empty_share(face.outline, face.height)
    sides = np.array([*outline[Box.FOOTPRINT], face.height - base])
    if sides.min() < _SHORTEST:
        return []
    if empty > _ROUND:
        return []
    # Too long for one block: cubes in a row, or in a tower.
    counts = np.where(sides > _LONGEST, np.rint(sides / sides.min()), 1).astype(int)
    each = sides / counts
    if (
        each.max() > _LONGEST
        or counts.prod() > _MOST_CUBES
        or (counts.max() > 1 and np.ptp(each) > 0.15 * each.min())
    ):
        return []
    # Of a block, much of the top shows; of a tower, its colour also reaches far down.
    shown = face.pixels.sum() * patch.pixel**2 / sides[:2].prod()
    if shown < 0.15 or (counts[2] > 1 and patch.heights[face.owned].min() > base + each[2]):
        return []
    score = float(patch.measured[face.pixels].mean()) * (1 - empty)
    blocks = []
    for place in np.ndindex(*counts):
        low = np.array(place) * each
        centre = outline[:2] + rectangles.axes(outline[Box.YAW]) @ (low + each / 2 - sides / 2)[:2]
        part = np.array([*centre, 0, outline[Box.YAW], *each])
        blocks.append(_block(one.color, part, base + low[2], base + low[2] + each[2], score))
    return blocks


def _end_of_sides(one: _Top, base: float, tops: list[_Top]) -> float:
    """Sides that end well above `base`, with nothing to hide them, rest on something unseen."""
    face = one.face
    heights = one.patch.heights[face.owned & one.patch.measured]
    heights = heights[heights < face.height - 2 * SAME_HEIGHT]
    if len(heights) < _LEAST_PIXELS:
        return base
    end = float(np.percentile(heights, 2)) - 0.001
    near = [
        t.face for t in tops if t is not one and separation(t.face.outline, face.outline) < 0.015
    ]
    # A narrow face at just that height is rather a strip of what the block lies on.
    hidden = any(
        f.height > end + 0.005 * (min(f.outline[Box.FOOTPRINT]) < _WIDEST_STRIP) for f in near
    )
    return end if not hidden and base + _LEAST_SUPPORT < end < face.height - _SHORTEST else base


def _top_of_strip(one: _Top, base: float, lower: list[Detection]) -> float:
    """Of the block that a face's own lies on, only a strip beside it may show."""
    face = one.face
    heights = one.patch.heights[face.owned & one.patch.measured]
    too_tall = face.height - base > _LONGEST
    for row in (d.row for d in lower if separation(d.row, face.outline) < _STRIP_GAP):
        level = float(top(row))
        ends_there = (heights < level - 2 * SAME_HEIGHT).sum() < _LEAST_PIXELS
        if level < face.height - SHORTEST_SIDE and (
            too_tall or (ends_there and row[Box.SIZE_X] < _WIDEST_STRIP)
        ):
            base = max(base, level)
    return base


def _with_silhouette(patch: Patch, face: Face, base: float) -> Array:
    """Every pixel's ray passes through the block, between its top and its base."""
    pixels = face.owned | face.pixels
    upper = pixels & (patch.heights > (face.height + base) / 2 - SAME_HEIGHT)
    yaw = rectangles.around(patch.points[upper | face.pixels][:, :2])[3]
    low, high = rectangles.extent(patch.crossing(face.pixels, face.height), yaw)
    bounds = np.array(
        [rectangles.extent(patch.crossing(pixels, h), yaw) for h in (face.height, base)]
    )
    low, high = (
        np.minimum(low, bounds[:, 0].max(axis=0)),
        np.maximum(high, bounds[:, 1].min(axis=0)),
    )
    return rectangles.spanning(low - patch.pixel / 4, high + patch.pixel / 4, yaw)


def _block(color: str, outline: Array, base: float, height: float, score: float) -> Detection:
    row = canonical(np.array([*outline[:2], (base + height) / 2, *outline[3:6], height - base]))
    return Detection.of_box(color, row, score)
