"""Looks for a plan that ends in one bulk step, by first moving the few objects that spoil it.

The cost to go cannot see this: such moves change no fact, so it lies flat across all of them. The
models can, when asked which objects the bulk step would leave with their goal unmet. Those
*attempts* ignore the step's precondition, which the same moves may be needed to meet.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sem_core.search.expansion import Edges, Expander
from sem_core.search.sampling import object_column, sample_valid
from sem_core.search.survey import Survey
from sem_core.search.tree import Nodes
from sem_core.search.tuning import Tuning
from sem_core.state import Array
from sem_core.task import BaseTask


def make_way(expander: Expander, rng: np.random.Generator, tuning: Tuning, goal: int) -> int:
    """Return a goal node that is no dearer than `goal`."""
    heuristic, bound = expander.heuristic, float(expander.tree.nodes.g[goal])
    # With draws of its own, a fruitless try leaves the plan as it would have been.
    own = rng.spawn(1)[0]
    return (
        WayMaker(expander, heuristic.task, heuristic.surveys, own, tuning, bound).search() or goal
    )


@dataclass(eq=False)
class WayMaker:
    """`best` is the goal node that has lowered `bound`, if one has."""

    expander: Expander
    task: BaseTask
    surveys: Sequence[Survey]
    rng: np.random.Generator
    tuning: Tuning
    bound: float
    best: int | None = None

    def __post_init__(self) -> None:
        self._tree = self.expander.tree
        self._movers = [
            index
            for index, survey in enumerate(self.surveys)
            if survey.least_cost
            and not survey.bulk
            and object_column(self._tree.skills[index]) is not None
        ]

    def search(self) -> int | None:
        """Try each bulk skill as the last step."""
        if self._movers and self.task.unmet(self._tree.start.repeated(1)) is not None:
            per_object = self.tuning.way_hope * min(
                self.surveys[index].least_cost for index in self._movers
            )
            for bulk, survey in enumerate(self.surveys):
                if survey.bulk and survey.least_cost + per_object < self.bound:
                    self._clear(bulk, per_object)
        return self.best

    def _clear(self, bulk: int, per_object: float) -> None:
        start, skill = self._tree.start, self._tree.skills[bulk]
        states = start.repeated(self.tuning.way_attempts)
        params = np.array(skill.sample(states, self.rng), float)
        if not np.any(skill.precondition(states, params)):
            return
        ends = self.expander.successors([Edges(bulk, np.zeros(len(params), int), params)])
        for moves_left in range(self.tuning.way_moves, -1, -1):
            unmet = np.asarray(self.task.unmet(start.as_in(ends)))
            spoilers = unmet.sum(axis=1)
            # An attempt is no real step, so its doubt does not count.
            hoped = self._tree.nodes.g[ends.parent] + ends.cost + per_object * spoilers
            done = self._cheapest(np.where(spoilers, np.inf, hoped), ends.parent)
            self._finish(bulk, ends.parent[done[: self.tuning.way_samples // skill.branching]])
            # Attempts that the same objects spoil would lead to the same moves.
            kinds = unmet @ (1 << np.arange(unmet.shape[1]))
            open_ = (spoilers > 0) & (spoilers <= moves_left)
            rows = self._cheapest(np.where(open_, hoped, np.inf), kinds)[: self.tuning.way_beam]
            alike = [ends.params[kinds == kinds[row], : params.shape[1]] for row in rows]
            if not len(rows) or not len(ends := self._after_a_move(ends[rows], unmet[rows], alike)):
                return

    def _cheapest(self, costs: Array, kinds: Array) -> Array:
        """The rows below the bound, one of each kind, the cheapest first."""
        order = np.argsort(costs)
        order = order[np.sort(np.unique(kinds[order], return_index=True)[1])]
        return np.asarray(order[costs[order] < self.bound])

    def _after_a_move(self, ends: Nodes, spoilers: Array, alike: list[Array]) -> Nodes:
        """Attempts with parameters `alike` theirs, each after a spoiler has been moved aside."""
        tree, states, edges, attempts = self._tree, self.expander.states(ends.parent), [], []
        for index in self._movers:
            skill = tree.skills[index]
            count = self.tuning.way_samples
            owners, params = sample_valid(skill, states, count, self.rng, 1, focus=spoilers)
            edges.append(Edges(index, ends.parent[owners], params))
            attempts.append(owners)
        moved = self.expander.successors(edges)
        aside = (moved.marks == tree.nodes.marks[moved.parent]).all(axis=1)
        rows = np.flatnonzero(aside & (moved.g + ends.cost.min() < self.bound))[
            : self.tuning.way_samples
        ]
        pools = [alike[attempt] for attempt in np.concatenate(attempts)[rows]]
        params = np.array([pool[self.rng.integers(len(pool))] for pool in pools])
        return self.expander.successors([Edges(int(ends.skill[0]), tree.add(moved[rows]), params)])

    def _finish(self, bulk: int, nodes: Array) -> None:
        if not len(nodes):
            return
        skill, states = self._tree.skills[bulk], self.expander.states(nodes)
        owners, params = sample_valid(skill, states, skill.branching, self.rng, tries=8)
        ends = self.expander.successors([Edges(bulk, nodes[owners], params)])
        reached = np.asarray(self.task.satisfied(self._tree.start.as_in(ends)), bool)
        for row in self._cheapest(np.where(reached, ends.g, np.inf), ends.parent)[:1]:
            self.best, self.bound = int(self._tree.add(ends[row : row + 1])[0]), float(ends.g[row])
