"""Priority queues that share their entries, in arrays."""

import numpy as np

from sem_core.state import Array


class OpenList:
    """Q queues over E entries. An entry is a node and one skill to expand it with.

    Popping does not remove an entry: its parameters are sampled, so it can be expanded again.

    Attributes:
        nodes: (E,) node numbers.
        skills: (E,) skill indices.
    """

    def __init__(self, queues: int) -> None:
        self.nodes = self.skills = np.empty(0, int)
        self._priorities = self._costs = np.empty((queues, 0), np.float32)

    def __len__(self) -> int:
        return len(self.nodes)

    def push(self, nodes: Array, priorities: Array, costs: Array, bound: float) -> None:
        """Add an entry for each of N nodes and each of S skills.

        Args:
            nodes: (N,) node numbers.
            priorities: (N, S, Q) f-values; an infinite one keeps the entry out of that queue.
            costs: (N, S, Q) estimates of the cost of a whole plan through the entry.
            bound: An entry stays out of the queues in which its cost is not below this.
        """
        priorities = np.where(costs < bound, priorities, np.inf)
        rows, skills = np.nonzero(np.isfinite(priorities).any(axis=2))
        self.nodes, self.skills = np.append(self.nodes, nodes[rows]), np.append(self.skills, skills)
        self._priorities = np.hstack([self._priorities, priorities[rows, skills].T], dtype="f4")
        self._costs = np.hstack([self._costs, costs[rows, skills].T], dtype="f4")

    def best(self, width: int, queues: slice = slice(None)) -> Array:
        """Return the entries that are among the `width` best of any of those queues."""
        if not (width := min(width, len(self))):
            return np.empty(0, int)
        priorities = self._priorities[queues]
        best = np.argpartition(priorities, width - 1, axis=1)[:, :width]
        return np.unique(best[np.isfinite(np.take_along_axis(priorities, best, axis=1))])

    def with_siblings(self, entries: Array) -> Array:
        """Return all the entries of the nodes that these belong to."""
        return np.flatnonzero(np.isin(self.nodes, self.nodes[entries]))

    def heads(self) -> tuple[Array, Array]:
        """Return the (Q,) nodes that lead the queues, and their (Q,) estimated plan costs."""
        best = self._priorities.argmin(axis=1)
        return self.nodes[best], self._costs[np.arange(len(best)), best]

    def postpone(self, entries: Array, amounts: Array | float) -> None:
        """Raise the f-values of E entries, by one amount or by (Q, E)."""
        self._priorities[:, entries] += amounts

    def prune(self, bound: float) -> None:
        """Take each entry out of the queues in which its cost is not below `bound`."""
        self._priorities[self._costs >= bound] = np.inf
        alive = np.isfinite(self._priorities).any(axis=0)
        self.nodes, self.skills = self.nodes[alive], self.skills[alive]
        self._priorities, self._costs = self._priorities[:, alive], self._costs[:, alive]
