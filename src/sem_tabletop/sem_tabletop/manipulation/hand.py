"""Where the hand fits: its parts as upright boxes, against blocks, fixtures and obstacles.

The hand comes straight down, so whatever reaches above a part's underside is in its way.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sem_core import Array
from sem_tabletop.geometry import half_extents, separation, top
from sem_tabletop.reach import forearm_elevation
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

__all__ = [
    "FINGERTIP",
    "Part",
    "arm_clears_obstacles",
    "body",
    "fingers",
    "is_free",
    "obstacles",
    "part",
]

FINGERTIP = 0.0095
"""How far the fingertips reach below the tool centre point, in metres."""
_FINGER_DEPTH, _FINGER_WIDTH = 0.0215, 0.024
# Length along the closing direction, width, and underside above the tool's centre point.
_BODY = (0.214, 0.07, 0.033)
_FLANGE = (0.18, 0.092, 0.1)
_WRIST_RISE, _WRIST_JUT = 0.16, 0.13
# The wrist and the forearm's end keep their heading from the base: how far ahead of the tool their
# middles are, how far to its left, and their sizes as above.
_WRIST = (
    (-0.046, -0.006, (0.17, 0.09, _WRIST_RISE)),
    (-0.088, 0.055, (0.1, 0.08, _WRIST_RISE)),
    (-0.088, 0.07, (0.085, 0.122, 0.175)),
)
# The forearm's underside as a stair: each step's ends behind the tool, and its left edge. It
# thins towards the elbow, so it climbs more steeply than its axis.
_FOREARM = ((0.138, 0.152, 0.12), (0.152, 0.17, 0.12), (0.17, 0.2, 0.105), (0.2, 0.27, 0.095))
_FOREARM_RIGHT, _FOREARM_RISE, _STEEPER, _STEEPEST = -0.05, 0.195, 1.5, 1.4
_OBSTACLE_ROOM = np.array([0, 0, 0, 0, 2, 2, 2]) * 0.008
# Joint friction may leave the hand this much too low, and a finger would then pinch a rim.
_SAG = 0.003
_Place = tuple[float, float, tuple[float, float, Array | float]]


class Part(NamedTuple):
    """Something that comes down from above, in N places.

    Attributes:
        boxes: Its (N, 7) footprints.
        undersides: The (N,) heights of its lower face, in metres.
    """

    boxes: Array
    undersides: Array


def part(
    tool: Array,
    yaw: Array | float,
    length: Array | float,
    width: Array | float,
    rise: Array | float,
) -> Part:
    """Return a box that moves with the tool.

    Args:
        tool: (N, 3) positions of the tool centre point, on which it is centred.
        yaw: The direction of its length, in radians. This and the rest are one number or (N,).
        length: Its extent along `yaw`, in metres.
        width: Its extent across `yaw`.
        rise: The height of its underside above the tool centre point.
    """
    boxes = np.zeros((len(tool), 7), np.float32)
    boxes[:, :2], boxes[:, 3], boxes[:, 4], boxes[:, 5] = tool[:, :2], yaw, length, width
    return Part(boxes, (tool[:, 2] + rise).astype(np.float32))


def fingers(tool: Array, yaw: Array | float, opening: Array | float) -> Part:
    """Return both fingers and the space between them.

    Args:
        tool: (N, 3) positions of the tool centre point.
        yaw: The direction in which they close, in radians.
        opening: The gap between them, in metres.
    """
    return part(tool, yaw, opening + 2 * _FINGER_DEPTH, _FINGER_WIDTH, -FINGERTIP)


def body(tool: Array, yaw: Array | float, sweep: Array | float = 0.0) -> list[Part]:
    """Return the hand above the fingers, and the wrist.

    Args:
        tool: (N, 3) positions of the tool centre point.
        yaw: The direction in which the fingers close, in radians.
        sweep: Metres by which to widen the hand, for a move sideways.
    """
    hand = part(tool, yaw, _BODY[0], _BODY[1] + sweep, _BODY[2])
    return [hand, part(tool, yaw, *_FLANGE), *_behind(tool, _WRIST)]


def _behind(tool: Array, places: Sequence[_Place]) -> list[Part]:
    heading = np.arctan2(tool[:, 1], tool[:, 0])
    cos, sin = np.cos(heading), np.sin(heading)
    parts = [part(tool, heading, *size) for *_, size in places]
    for (boxes, _), (ahead, left, _) in zip(parts, places, strict=True):
        boxes[:, 0] += ahead * cos - left * sin
        boxes[:, 1] += ahead * sin + left * cos
    return parts


def holding_parts(
    tool: Array, yaw: Array | float, opening: Array, lean: Array
) -> tuple[list[Part], Array]:
    """Fingers and body, leaning about the closing direction; and `tool` as the wrist sees it."""
    if not lean.any():
        return [fingers(tool, yaw, opening), *body(tool, yaw)], tool
    sine, sag = np.sin(lean), np.abs(np.sin(lean))
    up = np.column_stack([np.sin(yaw) * sine, -np.cos(yaw) * sine, np.cos(lean) - 1])
    stack: list[tuple[Array | float, float, float]] = [
        (opening + 2 * _FINGER_DEPTH, _FINGER_WIDTH, -FINGERTIP),
        _BODY,
        _FLANGE,
    ]
    tops = _BODY[2], _FLANGE[2], _WRIST_RISE
    parts = []
    for (length, width, rise), upper in zip(stack, tops, strict=True):
        middle, wider = tool + up * (rise + upper) / 2, width + sag * (upper - rise)
        parts.append(part(middle, yaw, length, wider, rise - sag * width / 2))
    # The wrist juts out behind and to the left, and dips where the hand leans that way.
    outward = tool[:, :2] / np.linalg.norm(tool[:, :2], axis=1, keepdims=True)
    back = -(up[:, :2] * outward).sum(axis=1)
    left = outward[:, 0] * up[:, 1] - outward[:, 1] * up[:, 0]
    under_wrist = tool + up * _WRIST_RISE
    under_wrist[:, 2] -= _WRIST_JUT * (back.clip(0) + left.clip(0))
    return [*parts, *_behind(under_wrist, _WRIST)], under_wrist


def arm_clears_obstacles(cell: Workcell, states: State, tool: Array) -> Array:
    """Return (N,) booleans: whether the arm clears all obstacles at (N, 3) `tool` points."""
    clear, rows = np.ones(len(tool), bool), obstacles(cell, states)
    if not len(rows):
        return clear
    slope = _STEEPER * np.tan(np.minimum(forearm_elevation(tool), _STEEPEST))
    stair: list[_Place] = []
    for near, far, left in _FOREARM:
        rise = _FOREARM_RISE + slope * (near - _FOREARM[0][0])
        size = (far - near, left - _FOREARM_RIGHT, rise)
        stair.append((-(near + far) / 2, (left + _FOREARM_RIGHT) / 2, size))
    for boxes, undersides in _behind(tool, [*_WRIST, *stair]):
        row, obstacle = np.nonzero(undersides[:, None] < top(rows))
        clear[row[separation(boxes[row], rows[obstacle]) < 0]] = False
    return clear


def obstacles(cell: Workcell, states: State) -> Array:
    """Return the cell's and the scene's obstacles as (M, 7) boxes, grown by a safety margin."""
    return np.asarray(np.vstack([cell.obstacle_rows, states.obstacles]) + _OBSTACLE_ROOM)


def is_free(cell: Workcell, states: State, own: Array, parts: Sequence[Part]) -> Array:
    """Return (N,) booleans, true where no block, fixture or obstacle is in the parts' way.

    Args:
        cell: The workcell.
        states: A batch of N arrangements.
        own: (N,) indices of the block that each row may touch.
        parts: From `fingers`, `body` or `part`, each in N places.
    """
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
    floors = tuple(surface.floor for surface in cell.surfaces.values())
    return _bounded(rows[0].tobytes(), rows[1].tobytes() + rows[2].tobytes(), floors)


@lru_cache(maxsize=8)
def _bounded(solids: bytes, obstacles: bytes, floors: tuple[float, ...]) -> tuple[Array, Array]:
    """(M, 7) boxes, and as (5, M, 1) their least and greatest x, the same of y, and their tops."""
    solid_rows, obstacle_rows = (np.frombuffer(rows).reshape(-1, 7) for rows in (solids, obstacles))
    boxes = np.vstack([solid_rows, obstacle_rows + _OBSTACLE_ROOM])
    (x, y), (reach_x, reach_y) = boxes.T[:2], half_extents(boxes)
    is_floor = np.isclose(top(boxes)[:, None], floors).any(axis=1)
    bounds = [x - reach_x, x + reach_x, y - reach_y, y + reach_y, top(boxes) + _SAG * ~is_floor]
    return boxes, np.array(bounds, np.float32)[..., None]
