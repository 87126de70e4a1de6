"""Parts two stacked blocks of one colour, of which the lower shows only a corner or a ledge."""

import numpy as np

from sem_core import Array
from sem_tabletop.geometry import Box, bottom, depth_inside, separation, top
from sem_tabletop.perception.detection import Detection
from sem_tabletop.state import LONGEST_SIDE, SHORTEST_SIDE, canonical
from sem_tabletop.vision import rectangles
from sem_tabletop.vision.blocks import colored_patches
from sem_tabletop.vision.cloud import Cloud
from sem_tabletop.vision.palette import Palette
from sem_tabletop.vision.patches import SAME_HEIGHT, Face, Patch
from sem_tabletop.vision.things import PLAIN, Thing

_LEAST_LEDGE, _BESIDE_PIXELS, _LEVELS = 2e-5, 2, 24
_MOST_EMPTY, _SCORE = 0.06, 0.5
# Blocks that only touch are never seen to overlap by this much.
_OVERLAP = 0.006


def parted_stack(
    cloud: Cloud, thing: Thing, palette: Palette, found: list[Detection]
) -> list[Detection]:
    """The blocks, besides those `found`, that a plain thing is if it is too tall for one.

    The lower one is guessed to lie evenly under the upper, which must be moved first anyway.
    """
    color, floor = thing.tint.name, float(bottom(thing.seen.row))
    if thing.tint.share < PLAIN or thing.segment.points[:, 2].max() < floor + LONGEST_SIDE:
        return []
    mask = np.zeros(cloud.depth.shape, bool)
    mask[thing.segment.pixels] = True
    patches = [patch for name, patch in colored_patches(cloud, mask, palette) if name == color]
    faces = [(face, patch) for patch in patches for face in patch.faces()]
    if not faces:
        return []
    face, patch = max(faces, key=lambda pair: pair[0].height)
    ledge = _beside_column(patch, face, floor)
    if (
        ledge.sum() * patch.pixel**2 < _LEAST_LEDGE
        or patch.empty_share(face.outline, face.height) > _MOST_EMPTY
    ):
        return []
    # A block that is taken for shorter than it is would be pressed onto the table.
    level = float(np.percentile(patch.heights[ledge], 90)) - SAME_HEIGHT
    shown = patch.points[ledge, :2]
    lower = rectangles.around(np.vstack([shown, 2 * face.outline[:2] - shown]))
    lower[Box.FOOTPRINT] = lower[Box.FOOTPRINT].clip(SHORTEST_SIDE, LONGEST_SIDE)
    rows = _between(lower, floor, level), _between(face.outline, level, face.height)
    sides = np.array(rows)[:, 4:]
    if sides.min() < SHORTEST_SIDE - SAME_HEIGHT or sides.max() > LONGEST_SIDE + SAME_HEIGHT:
        return []
    # A wide ledge has been taken for a block already.
    known = any(
        seen.color == color
        and separation(seen.row, lower) < 0
        and abs(top(seen.row) - level) < 2 * SAME_HEIGHT
        for seen in found
    )
    return [Detection.of_box(color, canonical(row), _SCORE) for row in rows[known:]]


def on_their_ledges(found: list[Detection]) -> list[Detection]:
    """A block that seems to pass through a lower one of its colour stands on that one."""

    def raised(seen: Detection) -> Detection:
        floor, height = float(bottom(seen.row)), float(top(seen.row))
        for other in found if not (seen.item or seen.doubt) else ():
            level = float(top(other.row))
            between = floor + SHORTEST_SIDE / 2 < level < height - SHORTEST_SIDE + SAME_HEIGHT
            alike = other.color == seen.color and not (other.item or other.doubt)
            if alike and between and separation(seen.row, other.row) < -_OVERLAP:
                return Detection.of_box(
                    seen.color, canonical(_between(seen.row, level, height)), seen.score
                )
        return seen

    return list(map(raised, found))


def _beside_column(patch: Patch, face: Face, floor: float) -> Array:
    """The patch's raised pixels whose rays end before they would enter a column under the face."""
    pixels = patch.mask & patch.measured & (patch.heights > floor + SHORTEST_SIDE / 2)
    levels = np.linspace(floor, face.height, _LEVELS)
    depths = np.array([depth_inside(patch.crossing(pixels, h), face.outline) for h in levels])
    passed = levels[:, None] > patch.heights[pixels] - SAME_HEIGHT
    beside = pixels.copy()
    beside[pixels] = ~(passed & (depths > -_BESIDE_PIXELS * patch.pixel)).any(axis=0)
    return np.asarray(beside & (patch.heights < face.height - SAME_HEIGHT))


def _between(outline: Array, low: float, high: float) -> Array:
    return np.array([*outline[:2], (low + high) / 2, *outline[3:6], high - low])
