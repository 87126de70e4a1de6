"""Where the hand fits: its parts as upright boxes, against blocks, fixtures and obstacles.

The hand comes straight down, so whatever reaches above a part's underside is in its way.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sem_core import Array, State, Workcell
from sem_core.tabletop.geometry import half_extents, separation, top

FINGERTIP = 0.0095
_FINGER_DEPTH, _FINGER_WIDTH = 0.0215, 0.024
# Length along the closing direction, width, and underside above the tool's centre point.
_BODY = (0.214, 0.07, 0.033)
_FLANGE = (0.18, 0.092, 0.1)
# The wrist and the forearm's end keep their heading from the base: how far ahead of the tool their
# middles are, how far to its left, and their sizes as above.
_WRIST = (
    (-0.046, -0.006, (0.17, 0.09, 0.16)),
    (-0.088, 0.055, (0.1, 0.08, 0.16)),
    (-0.088, 0.068, (0.07, 0.12, 0.18)),
)
_OBSTACLE_ROOM = np.array([0, 0, 0, 0, 2, 2, 2]) * 0.008


class Part(NamedTuple):
    """N footprints as (N, 7) boxes, and the (N,) heights of their undersides."""

    boxes: Array
    undersides: Array


def part(
    tool: Array,
    yaw: Array | float,
    length: Array | float,
    width: Array | float,
    rise: Array | float,
) -> Part:
    """A part centred on (N, 3) tool positions, with its length along `yaw`."""
    boxes = np.zeros((len(tool), 7), np.float32)
    boxes[:, :2], boxes[:, 3], boxes[:, 4], boxes[:, 5] = tool[:, :2], yaw, length, width
    return Part(boxes, (tool[:, 2] + rise).astype(np.float32))


def fingers(tool: Array, yaw: Array | float, opening: Array | float) -> Part:
    """Both fingers, and the space between them."""
    return part(tool, yaw, opening + 2 * _FINGER_DEPTH, _FINGER_WIDTH, -FINGERTIP)


def body(tool: Array, yaw: Array | float, sweep: Array | float = 0.0) -> list[Part]:
    """The hand above the fingers, and the wrist. `sweep` widens the hand, for a move sideways."""
    heading = np.arctan2(tool[:, 1], tool[:, 0])
    cos, sin = np.cos(heading), np.sin(heading)
    wrist = [part(tool, heading, *size) for *_, size in _WRIST]
    for (boxes, _), (ahead, left, _) in zip(wrist, _WRIST, strict=True):
        boxes[:, 0] += ahead * cos - left * sin
        boxes[:, 1] += ahead * sin + left * cos
    return [
        part(tool, yaw, _BODY[0], _BODY[1] + sweep, _BODY[2]),
        part(tool, yaw, *_FLANGE),
        *wrist,
    ]


def obstacles(cell: Workcell, states: State) -> Array:
    """(M, 7): the cell's and the scene's, with the room that they are given."""
    return np.asarray(np.vstack([cell.obstacle_rows, states.obstacles]) + _OBSTACLE_ROOM)


def is_free(cell: Workcell, states: State, own: Array, parts: Sequence[Part]) -> Array:
    """(N,) booleans: whether nothing but each row's `own` block is in the parts' way."""
    free, blocks = np.ones(len(own), bool), states.values
    boxes = np.concatenate([part.boxes for part in parts])
    undersides = np.concatenate([part.undersides for part in parts])
    rows, (reach_x, reach_y) = np.arange(len(boxes)) % max(len(own), 1), half_extents(boxes)
    x, y = boxes[:, 0].copy(), boxes[:, 1].copy()

    # Most pairs are too low or too far apart to need the exact test; the rest get it all at once.
    tops = states.tops
    tops[np.arange(len(own)), own] = -np.inf
    low = np.flatnonzero(undersides < tops.max(initial=-np.inf))
    radii = np.hypot(blocks[..., 4], blocks[..., 5])[rows[low]].T / 2
    near = undersides[low] < tops[rows[low]].T
    near &= abs(blocks[rows[low], :, 0].T - x[low]) < reach_x[low] + radii
    near &= abs(blocks[rows[low], :, 1].T - y[low]) < reach_y[low] + radii
    block, at_block = np.nonzero(near)

    fixed, (left, right, front, back, height) = _fixed(cell, states)
    near = (height > undersides) & (left < x + reach_x) & (right > x - reach_x)
    solid, at_solid = np.nonzero(near & (front < y + reach_y) & (back > y - reach_y))

    if len(suspects := np.concatenate([low[at_block], at_solid])):
        others = np.concatenate([blocks[rows[low[at_block]], block], fixed[solid]])
        free[rows[suspects[separation(boxes[suspects], others) < 0]]] = False
    return free


def _fixed(cell: Workcell, states: State) -> tuple[Array, Array]:
    rows = cell.solid_rows, cell.obstacle_rows, np.asarray(states.obstacles, float)
    return _bounded(rows[0].tobytes(), rows[1].tobytes() + rows[2].tobytes())


@lru_cache(maxsize=8)
def _bounded(solids: bytes, obstacles: bytes) -> tuple[Array, Array]:
    """(M, 7) boxes, and as (5, M, 1) their least and greatest x, the same of y, and their tops."""
    solid_rows, obstacle_rows = (np.frombuffer(rows).reshape(-1, 7) for rows in (solids, obstacles))
    boxes = np.vstack([solid_rows, obstacle_rows + _OBSTACLE_ROOM])
    (x, y), (reach_x, reach_y) = boxes.T[:2], half_extents(boxes)
    bounds = [x - reach_x, x + reach_x, y - reach_y, y + reach_y, top(boxes)]
    return boxes, np.array(bounds, np.float32)[..., None]
