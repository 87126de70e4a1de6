"""The usual way from one place to another: up, across and down. The motion planner checks it."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sem_core import Array
from sem_tabletop.geometry import depth_inside, top
from sem_tabletop.manipulation import hand
from sem_tabletop.motion.commands import Waypoint
from sem_tabletop.relations import containers
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

TRAVEL_SPEED = 1.6
"""The peak speed of moves through free space, in metres per second."""
BLEND, _WIDEST_BLEND = 0.04, 0.16
_CLEARANCE, _LEAST_LIFT = 0.03, 0.05
# The hand rises no higher than this, or than so much over both ends, to pass over something.
_HIGHEST, _MOST_LIFT = 0.36, 0.2
_HAND_RADIUS, _WRIST_RADIUS = 0.125, 0.195
_WRIST_ABOVE = 0.135
_SAMPLES = 30
# A line that passes between these distances from the base is bent out to the second.
_CRAMPED = 0.25, 0.35


def route(
    cell: Workcell,
    state: State,
    ends: tuple[ArrayLike, ArrayLike],
    yaws: tuple[float, float],
    below: float = hand.FINGERTIP,
    carried: int | None = None,
    leans: tuple[float, float] = (0.0, 0.0),
    runs: tuple[float, float] = (0.0, 0.0),
    droop: float = 0.0,
) -> list[Waypoint]:
    """Return `free` waypoints that pass over what is low. The ends are not included.

    The hand leaves and arrives straight up and down, except at home and where it has a run. The
    motion planner finds the way around whatever is still in the way.

    Args:
        cell: The workcell.
        state: One arrangement.
        ends: The (3,) positions of the tool centre point at the start and at the end.
        yaws: The hand's yaw at each, in radians.
        below: How far the fingers, or what they hold, reach below that point, in metres.
        carried: The index of the object in the hand, if there is one.
        leans: The hand's lean at each end, in radians.
        runs: How many metres it draws back on the level from each end, as out of a shelf.
        droop: How many metres lower than `below` a load may come to hang.
    """
    points = np.array(ends, float) - hand.pointing(np.array(yaws, float)) * np.array(runs)[:, None]
    at_home = [np.allclose(point, cell.home) for point in points]
    away = [point[2] for point, home in zip(points, at_home, strict=True) if not home]
    highest = max(_HIGHEST, cell.home[2], min(away, default=0) + _MOST_LIFT)
    if carried is not None and state.is_mesh[carried]:
        # Held by its neck, a load swings by more than a way around keeps clear, so it goes over.
        highest += max(0.0, below - _MOST_LIFT / 2)
    needed = _heights_needed(
        cell, state, points, max(leans), highest + droop, below + droop, carried
    )
    height = max([needed.max(), *np.add(away, _LEAST_LIFT)])
    waypoints = []
    for end, (point, run, home) in enumerate(zip(points, runs, at_home, strict=True)):
        if not (home and height <= cell.home[2]):
            own = np.maximum(needed[:: -1 if end else 1], point[2] + _LEAST_LIFT)
            blend = BLEND if run else _widest_blend(height - own, math.dist(*points[:, :2]))
            way = {"speed": TRAVEL_SPEED, "blend": blend, "lean": leans[end], "free": True}
            waypoints.append(Waypoint(point if run else [*point[:2], height], yaw=yaws[end], **way))  # type: ignore[arg-type]
    return waypoints


def _widest_blend(spare: Array, length: float) -> float:
    """How widely to round the first corner of a way with this much height to spare along it."""
    within = np.linspace(0, length, len(spare) + 1)[1:]
    allowed = np.minimum(within, BLEND + np.minimum.accumulate(spare))
    return float(np.clip(allowed.max(), BLEND, _WIDEST_BLEND))


def across(cell: Workcell, state: State, start: Waypoint, end: Waypoint) -> list[Waypoint]:
    """Return the waypoints of an empty hand from one place in the open to another, with `end`."""
    points = np.array([start.position, end.position], float)
    highest = max(_HIGHEST, cell.home[2], points[:, 2].min() + _MOST_LIFT)
    lean = max(start.lean, end.lean)
    height = _heights_needed(cell, state, points, lean, highest, hand.FINGERTIP).max()
    passing = {"speed": TRAVEL_SPEED, "blend": BLEND, "duration": end.duration, "free": True}
    raised = [
        [replace(one, position=[*point[:2], height], **passing)]  # type: ignore[arg-type]
        * bool(point[2] < height - _CLEARANCE / 3)
        for one, point in zip((start, end), points, strict=True)
    ]
    level, yaw = max(height, points[:, 2].mean()), (start.yaw + end.yaw) / 2
    around = [
        replace(end, position=[*point, level], yaw=yaw, **passing)  # type: ignore[arg-type]
        for point in ([] if lean else _around_the_base(points[:, :2]))
    ]
    return [*raised[0], *around, *raised[1], end]


def _around_the_base(ends: Array) -> list[Array]:
    """A point further out, if the line between two would just fold the elbow to its limit."""
    way = ends[1] - ends[0]
    nearest = ends[0] + way * np.clip(-ends[0] @ way / (way @ way + 1e-9), 0, 1)
    radius, (least, wanted) = np.hypot(*nearest), _CRAMPED
    return [nearest * wanted / radius] if least < radius < wanted < np.hypot(*ends.T).min() else []


def _heights_needed(
    cell: Workcell,
    state: State,
    ends: Array,
    lean: float,
    highest: float,
    below: float,
    carried: int | None = None,
) -> Array:
    """How high the tool must be along a line between two points, to pass what is not too high."""
    left, radius = np.ones(len(state.ids), bool), _HAND_RADIUS
    if carried is not None:
        left = (np.arange(len(left)) != carried) & (containers(state) != carried)
        radius = min(radius, float(np.hypot(*state.sizes[carried, :2])) * 0.7 + _CLEARANCE)
        # A mesh may be held by one end.
        radius = max(
            radius, float(np.hypot(*state.sizes[carried, :2])) * 0.8 * state.is_mesh[carried]
        )
    things = np.vstack(
        [state.boxes[left], cell.solid_rows, hand.obstacles(cell, state), state.unseen]
    )
    things = things[top(things) + below + _CLEARANCE <= highest]
    gaps = -depth_inside(np.linspace(ends[0], ends[1], _SAMPLES)[:, None], things)
    parts = (
        (radius, below + _CLEARANCE),
        (_HAND_RADIUS, min(below, hand.FINGERTIP) + _CLEARANCE),
        (_WRIST_RADIUS, -_WRIST_ABOVE * np.cos(lean)),
    )
    needed = [np.where(gaps < reach, top(things) + over, -np.inf) for reach, over in parts]
    return np.asarray(np.max(needed, axis=(0, 2), initial=-np.inf))
