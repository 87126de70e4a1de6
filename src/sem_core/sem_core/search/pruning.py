"""Ways to keep successors out of the open list."""

from collections.abc import Callable

import numpy as np

from sem_core.search.tree import Nodes, Tree
from sem_core.state import Array, ObjectState

Pruner = Callable[[Nodes], Array]
"""Takes N new nodes, and returns (N,) booleans that are true for those to keep."""


class SiblingMerging:
    """Of the siblings that one skill gives the same marks, keeps the cheapest.

    Those that change no mark all stay, since their exact outcome is their whole point.
    """

    def __init__(self, tree: Tree, rng: np.random.Generator) -> None:
        self._tree, self._hash = tree, rng.integers(1, 2**40, len(tree.start.ids))

    def __call__(self, new: Nodes) -> Array:
        """Return which to keep."""
        kinds = new.marks @ self._hash + new.parent * len(self._tree.skills) + new.skill
        order = np.argsort(new.g)
        keep = (new.marks == self._tree.nodes.marks[new.parent]).all(axis=1)
        keep[order[np.unique(kinds[order], return_index=True)[1]]] = True
        return np.asarray(keep)


class DuplicateDetection:
    """Drops a node if one with the same values, to within their tolerances, was as cheap."""

    def __init__(self, start: ObjectState, rng: np.random.Generator) -> None:
        self._start, self._columns = start, np.flatnonzero(start.layout.changing)
        self._hash = rng.integers(1, 2**40, len(start.ids) * len(self._columns))
        self._cheapest = {int(self._keys(start.repeated(1))[0]): 0.0}

    def __call__(self, new: Nodes) -> Array:
        """Return which to keep."""
        keep, keys, order = (
            np.zeros(len(new), bool),
            self._keys(self._start.as_in(new)),
            np.argsort(new.g),
        )
        for row, key, cost in zip(order, keys[order].tolist(), new.g[order].tolist(), strict=True):
            if cost < self._cheapest.get(key, np.inf) - 1e-3:
                self._cheapest[key], keep[row] = cost, True
        return keep

    def _keys(self, states: ObjectState) -> Array:
        layout, values = self._start.layout, states.values
        steps = np.rint(layout.difference(values, self._start.values) / layout.tolerances)
        whole = steps[..., self._columns].astype(np.int64)
        return np.asarray(whole.reshape(len(values), len(self._hash)) @ self._hash + hashes(states))


def hashes(states: ObjectState) -> Array | int:
    """(N,) numbers that tell the arrangements' relations apart."""
    if not states.layout.relations:
        return 0
    return np.array([hash(atoms) >> 8 for atoms in states.row_atoms()], np.int64)
