"""How objects stand to each other. Most take (..., 7) rows, and a margin to spare."""

import numpy as np

from sem_core import Array
from sem_tabletop.geometry import Box, bottom, depth_inside, separation, top
from sem_tabletop.state import State

WIDEST_GAP = 0.03
"""Blocks that are at most this many metres apart are next to each other."""
_LEVEL = 0.007


def rests_on(block: Array, support: Array, margin: float = 0.0) -> Array:
    """It lies on the other's upper face, with its centre over it."""
    level = np.abs(bottom(block) - top(support)) < _LEVEL
    return np.asarray(level & (depth_inside(block, support) > margin / 2))


def next_to(block: Array, other: Array, margin: float = 0.0) -> Array:
    """They stand at one height, with a gap of at most `WIDEST_GAP`."""
    level = np.abs(bottom(block) - bottom(other)) < _LEVEL
    gap = np.minimum(corner_gap(block, other), corner_gap(other, block))
    return np.asarray(level & ((gap <= WIDEST_GAP - margin) | (separation(block, other) < 0)))


def containers(states: State) -> Array:
    """Return for each object, as (..., K) indices, the upright bowl that it is in, or -1."""
    found, bowls = np.full(states.yaws.shape, -1), states.stands_as("bowl")
    for k in np.flatnonzero(bowls.reshape(-1, len(states.ids)).any(axis=0)):
        boxes, bowl = states.boxes, states.boxes[..., k, None, :]
        apart = np.hypot(boxes[..., 0] - bowl[..., 0], boxes[..., 1] - bowl[..., 1])
        within = (apart < bowl[..., Box.SIZE_X] / 2 - _LEVEL) & (
            boxes[..., Box.SIZE_X] < bowl[..., Box.SIZE_X] - _LEVEL
        )
        level = (boxes[..., 2] > bottom(bowl)) & (bottom(boxes) < top(bowl) - _LEVEL)
        found[bowls[..., k, None] & within & level] = k
    return found


def corner_gap(block: Array, other: Array) -> Array:
    """From the nearest of one footprint's corners to the other footprint."""
    turn = block[..., Box.YAW] - other[..., Box.YAW]
    dx, dy = block[..., 0] - other[..., 0], block[..., 1] - other[..., 1]
    cos, sin = np.cos(other[..., Box.YAW]), np.sin(other[..., Box.YAW])
    centre_x, centre_y, gaps = cos * dx + sin * dy, cos * dy - sin * dx, []
    for sign_x, sign_y in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        x, y = sign_x * block[..., Box.SIZE_X] / 2, sign_y * block[..., Box.SIZE_Y] / 2
        beyond_x = (
            np.abs(centre_x + np.cos(turn) * x - np.sin(turn) * y) - other[..., Box.SIZE_X] / 2
        )
        beyond_y = (
            np.abs(centre_y + np.sin(turn) * x + np.cos(turn) * y) - other[..., Box.SIZE_Y] / 2
        )
        gaps.append(np.hypot(beyond_x.clip(min=0), beyond_y.clip(min=0)))
    return np.asarray(np.minimum.reduce(gaps))
