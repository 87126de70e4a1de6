"""Whether a goal that seems met is met beyond the camera's noise."""

from collections.abc import Callable

import numpy as np

from sem_core.errors import PerceptionError
from sem_core.toolkit import holds
from sem_tabletop.state import State
from sem_tabletop.task import Task

_CLEAR_MARGIN = 0.008
_LOOKS, _SIGMAS = 8, 4.0


def confirmed(task: Task, state: State, look: Callable[[], State]) -> State:
    """`state` if the goal holds with room to spare, and else the mean of several more looks."""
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


def _holds_within(task: Task, state: State, margin: float) -> bool:
    """Whether the goal holds with any one block off by `margin` along x or y."""
    count = len(state.ids)
    nudges = np.eye(3 * count).reshape(-1, count, 3) * [margin, margin, 0]
    return bool(task.satisfied(state.at(state.positions + np.vstack([nudges, -nudges]))).all())
