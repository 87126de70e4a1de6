"""Whether a goal that seems met is met beyond the camera's noise."""

from collections.abc import Callable

import numpy as np

from sem_core.errors import PerceptionError
from sem_core.toolkit import holds
from sem_tabletop.geometry import Box, bottom, depth_inside, top
from sem_tabletop.relations import containers, rests_on
from sem_tabletop.state import MAX_BLOCKS, SHORTEST_SIDE, State
from sem_tabletop.task import Task

_CLEAR_MARGIN = 0.008
_NEAR, _LEAST_GAP = 0.004, 0.0135
_LOOKS, _SIGMAS = 8, 4.0


def confirmed(task: Task, state: State, look: Callable[[], State]) -> State:
    """`state` if the goal holds with room to spare, and else the mean of several more looks."""
    if (suspected := with_unseen(task, state)) is not state:
        return suspected
    if _holds_within(task, state, _CLEAR_MARGIN):
        return state
    looks = [look() for _ in range(_LOOKS)]
    if any(seen.ids != looks[-1].ids for seen in looks):
        raise PerceptionError("blocks came or went while the goal was being checked")
    positions = np.array([seen.positions for seen in looks])
    mean = looks[-1].at(positions.mean(axis=0))
    error = float(np.sqrt(positions.var(axis=0, ddof=1).mean() / _LOOKS))
    if holds(task, mean) and not _holds_within(task, mean, _SIGMAS * error):
        raise PerceptionError(
            f"a block is within {1000 * _SIGMAS * error:.1f} mm of the edge of its goal, and the "
            "detections are too noisy to tell on which side"
        )
    return mean


def with_unseen(task: Task, state: State) -> State:
    """`state`, or with one more block if something unseen carries one and might spoil the goal.

    Planning on for that block uncovers whatever is really there.
    """
    cell, rows = task.cell, state.boxes
    zones, over = cell.zones(state.positions), depth_inside(rows[:, None], rows) > 0
    for k in np.flatnonzero(cell.zones_on("table")[zones] & (containers(state) < 0)):
        floor, underside = cell.floor(cell.zone_names[zones[k]]), float(bottom(rows[k]))
        carried = over[k] & (np.abs(top(rows) - underside) < 2 * _NEAR) & (rows[:, 2] < underside)
        carried |= (rests_on(rows[k], state.obstacles)).any()
        if underside - floor < _LEAST_GAP or carried.any() or len(rows) >= MAX_BLOCKS:
            continue
        sides = [SHORTEST_SIDE, SHORTEST_SIDE, underside - floor]
        support = np.array([*rows[k, :2], (floor + underside) / 2, rows[k, Box.YAW], *sides])
        named = getattr(task, "colors", ())
        for color in dict.fromkeys([*named, *state.colors]):
            if not holds(task, suspected := state.plus(color, support)):
                return suspected
    return state


def _holds_within(task: Task, state: State, margin: float) -> bool:
    """Whether the goal holds with any one block off by `margin` along x or y."""
    count = len(state.ids)
    nudges = np.eye(3 * count).reshape(-1, count, 3) * [margin, margin, 0]
    return bool(task.satisfied(state.at(state.positions + np.vstack([nudges, -nudges]))).all())
