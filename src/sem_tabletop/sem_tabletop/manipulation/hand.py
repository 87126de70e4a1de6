"""Where the hand fits: its parts as upright boxes, against objects, fixtures and obstacles.

A part stands for the space that it passes through: from its underside to some way above it.
The sizes are the Franka's, and serve for every robot. The motion planner checks the true shapes.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sem_core import Array
from sem_tabletop.geometry import Box, bottom, depth_inside, half_extents, separation, top
from sem_tabletop.manipulation.reaching import COARSE, arm_reaches
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

__all__ = [
    "FINGERTIP",
    "Part",
    "arm_clears_obstacles",
    "body",
    "fingers",
    "is_free",
    "leaning",
    "obstacles",
    "part",
    "pointing",
    "stays_in_view",
]

FINGERTIP = 0.0095
"""How far the fingertips reach below the tool centre point, in metres."""
FINGER_DEPTH, _FINGER_WIDTH = 0.0215, 0.024
# Length along the closing direction, width, and underside above the tool's centre point.
_BODY = (0.214, 0.07, 0.033)
_FLANGE = (0.18, 0.092, 0.1)
_WRIST_RISE = 0.16
# In the usual posture, the wrist and the forearm's end keep their heading from the base: how far
# ahead of the tool their middles are, how far to its left, and their sizes as above.
_WRIST = (
    (-0.046, -0.006, (0.17, 0.09, _WRIST_RISE)),
    (-0.088, 0.055, (0.1, 0.08, _WRIST_RISE)),
    (-0.088, 0.07, (0.085, 0.122, 0.175)),
)
# Along a leaning hand: where each part begins and ends behind the tool, its length and its width.
_LEANING_BODY = (0.033, 0.1, 0.214, 0.054), (0.1, 0.16, 0.14, 0.094)
# The same for the wrist, and for the hand with the room that it keeps from other objects.
_CLEAR_OF_OBJECTS = (0.16, 0.29, 0.2, 0.16), (0.022, 0.1, 0.228, 0.06)
# Over the tool's centre point: the top of the wrist, once it has lifted something.
_HEADROOM = 0.4
_OBSTACLE_ROOM = np.array([0, 0, 0, 0, 2, 2, 2]) * 0.008
# No link comes lower than this over the tool, or farther than this from between base and tool.
_LOWEST_LINK, _WIDEST_ARM, _OVERHEAD = 0.14, 0.2, 0.6
# Joint friction may leave the hand this much too low, and a finger would then pinch a rim.
_SAG = 0.003


class Part(NamedTuple):
    """Something that moves with the hand, in N places.

    Attributes:
        boxes: Its (N, 7) footprints.
        undersides: The (N,) heights of its lower face, in metres.
        ceilings: The (N,) heights up to which it needs room.
        soft: Whether only objects count as in its way, since `arm_reaches` tests the rest.
        evasive: Whether obstacles do not count, since the arm can swing it clear of them.
    """

    boxes: Array
    undersides: Array
    ceilings: Array
    soft: bool = False
    evasive: bool = False


def part(
    tool: Array,
    yaw: Array | float,
    length: Array | float,
    width: Array | float,
    rise: Array | float,
    ceiling: Array | float = _HEADROOM,
) -> Part:
    """Return a box that moves with the tool.

    Args:
        tool: (N, 3) positions of the tool centre point, on which it is centred.
        yaw: The direction of its length, in radians. This and the rest are one number or (N,).
        length: Its extent along `yaw`, in metres.
        width: Its extent across `yaw`.
        rise: The height of its underside above the tool centre point.
        ceiling: The height above that point up to which it needs room.
    """
    boxes, heights = np.zeros((len(tool), 7), np.float32), tool[:, 2].astype(np.float32)
    boxes[:, :2], boxes[:, Box.YAW], boxes[:, Box.SIZE_X], boxes[:, Box.SIZE_Y] = (
        tool[:, :2],
        yaw,
        length,
        width,
    )
    return Part(boxes, (tool[:, 2] + rise).astype(np.float32), heights + np.float32(ceiling))


def with_room(one: Part, metres: Array | float) -> Part:
    """The part, so much wider on every side, as far as objects are concerned."""
    boxes = one.boxes.copy()
    boxes[:, Box.FOOTPRINT] += 2 * metres
    return one._replace(boxes=boxes, soft=True)


def fingers(tool: Array, yaw: Array | float, opening: Array | float) -> Part:
    """Return both fingers and the space between them.

    Args:
        tool: (N, 3) positions of the tool centre point.
        yaw: The direction in which they close, in radians.
        opening: The gap between them, in metres.
    """
    return part(tool, yaw, opening + 2 * FINGER_DEPTH, _FINGER_WIDTH, -FINGERTIP)


def body(tool: Array, yaw: Array | float, sweep: Array | float = 0.0) -> list[Part]:
    """Return the hand above the fingers, and the wrist.

    Args:
        tool: (N, 3) positions of the tool centre point.
        yaw: The direction in which the fingers close, in radians.
        sweep: Metres by which to widen the hand, for a move sideways.
    """
    heading = np.arctan2(tool[:, 1], tool[:, 0])
    cos, sin = np.cos(heading), np.sin(heading)
    wrist = [part(tool, heading, *size) for *_, size in _WRIST]
    for one, (ahead, left, _) in zip(wrist, _WRIST, strict=True):
        one.boxes[:, 0] += ahead * cos - left * sin
        one.boxes[:, 1] += ahead * sin + left * cos
    hand = part(tool, yaw, _BODY[0], _BODY[1] + sweep, _BODY[2])
    return [hand, part(tool, yaw, *_FLANGE), *wrist]


def leaning(
    tool: Array,
    yaw: Array | float,
    lean: Array | float,
    opening: Array | float,
    run: Array | float = 0.0,
    lift: Array | float = 0.05,
    roomy: bool = True,
) -> list[Part]:
    """Return the fingers, the hand and the wrist, with a `lean` as `Waypoint` has it.

    Args:
        tool: (N, 3) positions of the tool centre point.
        yaw: The direction in which the fingers close, in radians.
        lean: Radians from pointing down, up to a quarter turn either way.
        opening: The gap between the fingers, in metres.
        run: How far the hand draws back on the level.
        lift: How far it rises.
        roomy: Whether the hand keeps some room from other objects, as it must if they can tip.
    """
    sin, cos, ahead = np.sin(lean), np.cos(lean), pointing(np.broadcast_to(yaw, len(tool)))
    stack = [(-FINGERTIP, _BODY[2], opening + 2 * FINGER_DEPTH, _FINGER_WIDTH), *_LEANING_BODY]
    parts = []
    for near, far, length, width in (*stack, *_CLEAR_OF_OBJECTS[: 1 + roomy]):
        middle = tool - ahead * np.reshape(sin * (near + far) / 2 + run / 2, (-1, 1))
        span, half = abs(sin) * (far - near) + cos * width + run, abs(sin) * width / 2
        parts.append(part(middle, yaw, length, span, cos * near - half, cos * far + half + lift))
    return [one._replace(soft=i >= len(stack)) for i, one in enumerate(parts)]


def mounted(cell: Workcell, tool: Array, yaw: Array, lean: Array, lift: Array) -> list[Part]:
    """What the workcell has on the wrist, as for `leaning`."""
    sin, cos, parts = np.sin(lean), np.cos(lean), []
    for box in cell.tool.boxes:
        (x, y, z), (width, length, height) = box.position, box.size
        z -= cell.tool.offset
        middle = tool + pointing(yaw) * (cos * x + sin * z)[:, None] + pointing(yaw - np.pi / 2) * y
        rise, half = sin * x - cos * z, (abs(sin) * width + cos * height) / 2
        span = cos * width + abs(sin) * height
        parts.append(part(middle, yaw, length, span, rise - half, rise + half + lift))
    return parts


def pointing(yaw: Array) -> Array:
    """(..., 3) level directions in which a hand with these yaws leans."""
    return np.stack([-np.sin(yaw), np.cos(yaw), np.zeros_like(yaw)], axis=-1)


def arm_clears_obstacles(
    cell: Workcell, states: State, tool: Array, yaw: Array | float = 0.0, grain: float = COARSE
) -> Array:
    """Return (N,) booleans: whether the links can clear all obstacles, with the hand pointing down.

    Args:
        cell: The workcell.
        states: Any state; only its obstacles count.
        tool: (N, 3) positions of the tool centre point.
        yaw: The direction in which the fingers close, in radians.
        grain: Points that are within about this many metres get the same answer.
    """
    clear, rows = np.ones(len(tool), bool), obstacles(cell, states)
    if len(rows):
        along = np.linspace(0.1, 1, 6)[:, None, None, None] * tool[:, None]
        near = depth_inside(along, rows).max(axis=0) > -_WIDEST_ARM
        asked = (near & (top(rows) > tool[:, 2:] + _LOWEST_LINK)).any(axis=1)
        yaws = np.broadcast_to(yaw, len(tool))[asked]
        clear[asked] = arm_reaches(cell, states, tool[asked], yaws, 0.0, grain)
    return clear


def obstacles(cell: Workcell, states: State) -> Array:
    """Return the cell's and the scene's obstacles as (M, 7) boxes, grown by a safety margin.

    Those high overhead are left out.
    """
    rows = np.vstack([cell.obstacle_rows, states.obstacles]) + _OBSTACLE_ROOM
    highest = max(surface.floor for surface in cell.surfaces.values())
    return np.asarray(rows[bottom(rows) < highest + _OVERHEAD])


def stays_in_view(states: State, swept: Part) -> Array:
    """Return (N,) booleans, true where a part keeps out of the space that was not seen."""
    unseen = states.unseen
    level = (swept.undersides[:, None] < top(unseen)) & (swept.ceilings[:, None] > bottom(unseen))
    return np.asarray(~(level & (separation(swept.boxes[:, None], unseen) < 0)).any(axis=1))


def is_free(cell: Workcell, states: State, own: Array, parts: Sequence[Part]) -> Array:
    """Return (N,) booleans, true where no object, fixture or obstacle is in the parts' way.

    Args:
        cell: The workcell.
        states: A batch of N arrangements.
        own: (N,) indices of the object that each row may touch, or (N, K) booleans for several.
        parts: From `fingers`, `body`, `leaning` or `part`, each in N places.
    """
    free, blocks = np.ones(len(own), bool), states.boxes
    boxes, undersides, ceilings = (np.concatenate([p[i] for p in parts]) for i in range(3))
    rows, (reach_x, reach_y) = np.arange(len(boxes)) % max(len(own), 1), half_extents(boxes)
    x, y = boxes[:, 0].copy(), boxes[:, 1].copy()

    # Most pairs are too low or too far apart to need the exact test; the rest get it all at once.
    tops = states.tops
    tops[own if own.ndim == 2 else (np.arange(len(own)), own)] = -np.inf
    low = np.flatnonzero(undersides < tops.max(initial=-np.inf))
    radii = np.hypot(blocks[..., Box.SIZE_X], blocks[..., Box.SIZE_Y])[rows[low]].T / 2
    near = undersides[low] < tops[rows[low]].T
    near &= abs(blocks[rows[low], :, 0].T - x[low]) < reach_x[low] + radii
    near &= abs(blocks[rows[low], :, 1].T - y[low]) < reach_y[low] + radii
    block, at_block = np.nonzero(near)

    fixed, (left, right, front, back, height) = _fixed(cell, states)
    hard = np.repeat([not one.soft for one in parts], len(own))
    near = (height > undersides) & (left < x + reach_x) & (right > x - reach_x) & hard
    near[len(cell.solid_rows) :] &= np.repeat([not one.evasive for one in parts], len(own))
    solid, at_solid = np.nonzero(near & (front < y + reach_y) & (back > y - reach_y))

    if len(suspects := np.concatenate([low[at_block], at_solid])):
        others = np.concatenate([blocks[rows[low[at_block]], block], fixed[solid]])
        hit = (separation(boxes[suspects], others) < 0) & (bottom(others) < ceilings[suspects])
        free[rows[suspects[hit]]] = False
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
