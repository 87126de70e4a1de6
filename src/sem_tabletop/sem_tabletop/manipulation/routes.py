"""How the hand gets from one place to another: over what is low, and around what is tall."""

from itertools import permutations

import numpy as np
from numpy.typing import ArrayLike

from sem_core import Array
from sem_core.errors import UnsafeMotionError
from sem_tabletop.geometry import depth_inside, half_extents, top
from sem_tabletop.manipulation import hand
from sem_tabletop.motion.commands import Waypoint
from sem_tabletop.reach import NEAREST, reachable
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

TRAVEL_SPEED = 1.6
"""The peak speed of moves through free space, in metres per second."""
BLEND = 0.04
_CLEARANCE, _LEAST_LIFT = 0.03, 0.05
_HIGHEST = 0.36
_HAND_RADIUS, _WRIST_RADIUS = 0.125, 0.195
_WRIST_ABOVE = 0.135
_SAMPLES = 30


def route(
    cell: Workcell,
    state: State,
    ends: tuple[ArrayLike, ArrayLike],
    yaws: tuple[float, float],
    below: float = hand.FINGERTIP,
    carried: int | None = None,
) -> list[Waypoint]:
    """Return waypoints that pass over what is low and around what is tall.

    The hand leaves and arrives straight up and down, except at home. The ends are not included.

    Args:
        cell: The workcell.
        state: One arrangement.
        ends: The (3,) positions of the tool centre point at the start and at the end.
        yaws: The hand's yaw at each, in radians.
        below: How far the fingers, or what they hold, reach below that point, in metres.
        carried: The index of the block in the hand, if there is one.

    Raises:
        SemError: No route leads around the obstacles.
    """
    start, end = np.array(ends, float)
    blocks = state.values if carried is None else np.delete(state.values, carried, axis=0)
    things = np.vstack([blocks, cell.solid_rows, hand.obstacles(cell, state)])
    tall = top(things) + below + _CLEARANCE > max(_HIGHEST, cell.home[2])
    path = _around(things[tall], start, end)
    gaps = np.where(tall, np.inf, -depth_inside(_points(path)[:, None], things).max(axis=0))
    over_hand = top(things[gaps < _HAND_RADIUS]) + below + _CLEARANCE
    over_wrist = top(things[gaps < _WRIST_RADIUS]) - _WRIST_ABOVE
    at_home = [np.allclose(point, cell.home) for point in (start, end)]
    lifted = [
        point[2] + _LEAST_LIFT
        for point, home in zip((start, end), at_home, strict=True)
        if not home
    ]
    height = max([*over_hand, *over_wrist, *lifted])
    shares = np.cumsum([0, *np.linalg.norm(np.diff(path, axis=0), axis=1)])
    turns = np.interp(shares, [0, shares[-1] + 1e-9], yaws)
    turns[-1] = yaws[1]
    waypoints = [
        Waypoint([*point, height], yaw=float(yaw), speed=TRAVEL_SPEED, blend=BLEND)
        for point, yaw in zip(path, turns, strict=True)
    ]
    first, last = (int(home and height <= cell.home[2]) for home in at_home)
    return waypoints[first : len(waypoints) - last]


def _points(path: Array) -> Array:
    return np.concatenate(np.linspace(path[:-1], path[1:], _SAMPLES))


def _around(tall: Array, start: Array, end: Array) -> Array:
    """The shortest level path, by at most two corners, that keeps clear of `tall` and the base."""
    ends = np.array([start[:2], end[:2]])
    # An end may be nearer to something than the hand likes to pass it.
    room = np.minimum(_WRIST_RADIUS, -depth_inside(ends[:, None], tall).max(axis=0) - 1e-4)
    nearest = min(NEAREST - 0.008, *np.linalg.norm(ends, axis=1)) - 1e-4

    def is_clear(path: Array) -> bool:
        points = _points(path)
        apart = (depth_inside(points[:, None], tall) < -room).all()
        return bool(apart and np.linalg.norm(points, axis=1).min() > nearest)

    if is_clear(ends):
        return ends
    reach = np.column_stack(half_extents(tall)) + _WRIST_RADIUS + 0.01
    signs = np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)])[:, None]
    headings = np.linspace(-1.5, 1.5, 5)
    before_base = 0.42 * np.column_stack([np.cos(headings), np.sin(headings)])
    corners = np.vstack([*(tall[:, :2] + signs * reach), before_base])
    corners = corners[reachable(np.column_stack([corners, np.full(len(corners), 0.2)]))]
    detours = [
        np.array([ends[0], *via, ends[1]]) for n in (1, 2) for via in permutations(corners, n)
    ]
    for path in sorted(
        detours, key=lambda path: np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
    ):
        if is_clear(path):
            return path
    raise UnsafeMotionError(f"no way leads around the obstacles to {end.round(3).tolist()}")
