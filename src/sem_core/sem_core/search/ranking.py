"""The f-values by which the open list orders its entries."""

import numpy as np

from sem_core.search.heuristics import Heuristic
from sem_core.search.novelty import Novelty, ValueNovelty
from sem_core.search.sampling import coverage
from sem_core.search.tree import Nodes, Tree
from sem_core.search.tuning import Tuning
from sem_core.state import Array


class Ranking:
    """Weighted A* values for the first `queues` estimates of a heuristic, and a reserve queue.

    The reserve puts the most novel states first, and takes over while a first plan is slow to come.
    With `values`, it is a search by their novelty and the heuristic, and a greedier one follows it.
    """

    def __init__(
        self,
        tree: Tree,
        heuristic: Heuristic,
        queues: int,
        novelty: Novelty | None,
        values: ValueNovelty | None,
        tuning: Tuning,
        risk: float = 0.0,
    ) -> None:
        self._greeds = np.array(tuning.greeds) * heuristic.dearest_cost
        self._reserves = len(self._greeds) if values else 1
        self.heuristic, self.queues = heuristic, queues + self._reserves
        self._tree, self._weighted, self._novelty, self._tuning = tree, queues, novelty, tuning
        self._values, self._turn, self._risk = values, 0, risk
        self._coverage = np.array([coverage(skill, tree.start) for skill in tree.skills])

    def estimates(self, nodes: Nodes) -> Array:
        """Return the (N, Q) costs to go, without the reserve's."""
        states = self._tree.start.as_in(nodes)
        to_go = self.heuristic.estimates(states, nodes.marks)[:, : self._weighted]
        if further := self.heuristic.further_steps:
            # The first queue's estimate must stay a lower bound, which a relaxed plan is not.
            guessed = self.heuristic.step_cost * further(states)[:, None]
            to_go = np.hstack([to_go[:, :1], np.maximum(to_go[:, 1:], guessed)])
        return np.asarray(to_go + self._owed(nodes))

    def _owed(self, nodes: Nodes) -> Array:
        """Return the (N, Q) prices that later steps will pay for relying on what has tumbled."""
        doubt = self.heuristic.carried_doubt(nodes.marks, nodes.unsure)
        return np.asarray(self._risk * doubt[:, : self._weighted])

    def rank(self, nodes: Nodes, estimates: Array, has_plan: bool) -> tuple[Array, Array]:
        """Return the (N, S, Q) f-values and plan costs that `OpenList.push` takes."""
        heuristic, tuning, g = self.heuristic, self._tuning, nodes.g[:, None, None]
        owed = self._owed(nodes)[:, None]
        to_go = heuristic.by_skill(nodes.marks, estimates)[..., : self._weighted]
        priorities, costs = g + owed + heuristic.weights[: self._weighted] * to_go, g + owed + to_go
        staleness = np.zeros((len(nodes), 1))
        if self._novelty and not has_plan:
            staleness = heuristic.step_cost * self._novelty.staleness(nodes)[:, None]
            priorities += tuning.novelty_steps * staleness[..., None]
        if self._values and not has_plan:
            wanting = self._values.staleness(nodes) + estimates[:, -1] / heuristic.step_cost
            reserves = g + (wanting[:, None, None] * self._greeds)
        else:
            finite = np.where(np.isfinite(priorities), priorities, priorities[..., :1])
            reserves = (finite.max(axis=2) + tuning.reserve_novelty_steps * staleness)[..., None]
        shape = (*costs.shape[:2], self._reserves)
        return (
            np.concatenate([priorities, np.broadcast_to(reserves, shape)], axis=2),
            np.concatenate([costs, np.broadcast_to(costs[..., :1], shape)], axis=2),
        )

    def postponements(self, skills: Array, has_plan: bool) -> Array:
        """Return (Q, E) increases of the f-values of E entries that have just been expanded."""
        steps = np.full(self.queues, self.heuristic.step_cost)
        if self._values and not has_plan:
            steps[self._weighted :] = self._greeds
        return np.outer(self._tuning.revisit_steps * steps, self._coverage[skills])

    def next_queues(self, work: int, has_plan: bool) -> slice:
        """Return the queues that the next batch comes from."""
        stage = sum(work > slow for slow in self._tuning.slow_work[: self._reserves])
        self._turn += 1
        if has_plan or not stage or self._weighted == 1 or self._turn % 3 == 0:
            return slice(self._weighted)
        return slice(self._weighted + stage - 1, self._weighted + stage)
