"""Among many objects, a search must keep to the few that matter."""

import numpy as np

from sem_core.search.tree import Nodes, Tree
from sem_core.state import Array, ObjectState
from sem_core.task import BaseTask

FEW_OBJECTS = 10
_NEIGHBOURS = 3
_STEPS_PER_UNMET, _STEPS_PER_SHOVED = 6.0, 1.5


def focus(task: BaseTask, states: ObjectState, rng: np.random.Generator) -> Array | None:
    """(N, K) booleans: the objects whose goal is unmet, and the neighbours of one of them."""
    if (unmet := task.unmet(states)) is None:
        return None
    level = [states[axis] for axis in "xy" if axis in states.layout.columns]
    if not level:
        return None
    rows = np.arange(len(unmet))[:, None]
    one = (rng.random(unmet.shape) * unmet).argmax(axis=1)[:, None]
    distances = sum(np.square(axis - axis[rows, one]) for axis in level)
    chosen = np.array(unmet)
    chosen[rows, np.argsort(distances, axis=1)[:, : _NEIGHBOURS + 1]] = True
    return chosen


def haste(task: BaseTask, tree: Tree, new: Nodes) -> Array:
    """(N,) penalties, in steps, for unmet objects and for shoved ones: nothing may get them out."""
    start = tree.start
    if (unmet := task.unmet(start.with_values(new.values))) is None:
        return np.zeros(len(new))
    shoved = start.layout.changed(new.values, start.values) & (new.marks == tree.nodes.marks[0])
    return np.asarray(_STEPS_PER_UNMET * unmet.sum(axis=1) + _STEPS_PER_SHOVED * shoved.sum(axis=1))
