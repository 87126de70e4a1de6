"""Where the hand fits: its parts as upright boxes, against blocks, fixtures and obstacles.

The hand comes straight down, so whatever reaches above a part's underside is in its way.
"""

from collections.abc import Sequence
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
_WRIST = ((-0.046, -0.006, (0.186, 0.104, 0.155)), (-0.088, 0.073, (0.106, 0.12, 0.155)))
_OBSTACLE_ROOM = 0.012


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
    return Part(boxes, tool[:, 2] + rise)


def fingers(tool: Array, yaw: Array | float, opening: Array | float) -> Part:
    """Both fingers, and the space between them."""
    return part(tool, yaw, opening + 2 * _FINGER_DEPTH, _FINGER_WIDTH, -FINGERTIP)


def body(tool: Array, yaw: Array | float, sweep: Array | float = 0.0) -> list[Part]:
    """The hand above the fingers, and the wrist. `sweep` widens the hand, for a move sideways."""
    heading = np.arctan2(tool[:, 1], tool[:, 0])
    ahead = np.column_stack([np.cos(heading), np.sin(heading), 0 * heading])
    left = ahead[:, [1, 0, 2]] * [-1, 1, 0]
    wrist = [part(tool + x * ahead + y * left, heading, *size) for x, y, size in _WRIST]
    return [
        part(tool, yaw, _BODY[0], _BODY[1] + sweep, _BODY[2]),
        part(tool, yaw, *_FLANGE),
        *wrist,
    ]


def obstacles(cell: Workcell, states: State) -> Array:
    """(M, 7): the cell's and the scene's, with the room that they are given."""
    rows = np.vstack([cell.obstacle_rows, states.obstacles])
    return np.asarray(rows + np.array([0, 0, 0, 0, 2, 2, 2]) * _OBSTACLE_ROOM)


def is_free(cell: Workcell, states: State, own: Array, parts: Sequence[Part]) -> Array:
    """(N,) booleans: whether nothing but each row's `own` block is in the parts' way."""
    free, blocks = np.ones(len(own), bool), states.values
    fixed = np.vstack([cell.solid_rows, obstacles(cell, states)])
    tops, radii = states.tops, np.hypot(blocks[..., 4], blocks[..., 5]) / 2
    tops[np.arange(len(own)), own] = -np.inf
    highest, fixed_tops, fixed_reach = tops.max(initial=-np.inf), top(fixed), half_extents(fixed)
    # Most pairs are too low or too far apart to need the exact test; the rest get it all at once.
    rows, ours, theirs = [np.empty(0, int)], [np.empty((0, 7))], [np.empty((0, 7))]
    for boxes, undersides in parts:
        lowest = undersides.min(initial=np.inf)
        if lowest >= max(highest, fixed_tops.max()):
            continue
        (x, y), (reach_x, reach_y) = boxes.T[:2], half_extents(boxes)
        if highest > lowest:
            row, k = np.nonzero(tops > undersides[:, None])
            other = blocks[row, k]
            near = abs(other[:, 0] - x[row]) < reach_x[row] + radii[row, k]
            near &= abs(other[:, 1] - y[row]) < reach_y[row] + radii[row, k]
            rows, ours, theirs = (
                [*rows, row[near]],
                [*ours, boxes[row[near]]],
                [*theirs, other[near]],
            )
        tall = np.flatnonzero(fixed_tops > lowest)[:, None]
        near = abs(fixed[tall, 0] - x) < reach_x + fixed_reach[0][tall]
        near &= abs(fixed[tall, 1] - y) < reach_y + fixed_reach[1][tall]
        k, row = np.nonzero(near & (fixed_tops[tall] > undersides))
        rows, ours, theirs = [*rows, row], [*ours, boxes[row]], [*theirs, fixed[tall[k, 0]]]
    if len(suspects := np.concatenate(rows)):
        free[suspects[separation(np.concatenate(ours), np.concatenate(theirs)) < 0]] = False
    return free
