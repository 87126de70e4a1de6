"""The default search's one loop: batched best-first search over parts that it is handed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from sem_core.search.batching import BatchSchedule
from sem_core.search.budget import Budget
from sem_core.search.expansion import Edges, Expander
from sem_core.search.incumbent import Incumbent
from sem_core.search.open_list import OpenList
from sem_core.search.plan import Plan
from sem_core.search.pruning import Pruner
from sem_core.search.ranking import Ranking
from sem_core.search.sampling import Samples
from sem_core.search.stopping import StoppingRule
from sem_core.search.tree import Nodes
from sem_core.search.tuning import Tuning
from sem_core.state import Array
from sem_core.task import BaseTask

Sampler = Callable[[int, Array], Samples]
"""Proposes valid parameters for a skill, given by its index, in the states of some nodes."""
Improver = Callable[[int], int]
"""Takes a goal node, and returns one that is no dearer."""


class End(Enum):
    """Why the search of one tree ended."""

    FINISHED = auto()
    EXHAUSTED = auto()
    REFUSED = auto()
    TREE_FULL = auto()


@dataclass(eq=False)
class SearchLoop:
    """Grows one tree. See docs/search.md for the parts.

    Attributes:
        partial: Whether a node is expanded one skill at a time.
        cut_off: Whether the depth limit has kept a state out.
    """

    expander: Expander
    task: BaseTask
    sampler: Sampler
    ranking: Ranking
    open_list: OpenList
    batches: BatchSchedule
    pruners: Sequence[Pruner]
    improvers: Sequence[Improver]
    stopping: StoppingRule
    budget: Budget
    incumbent: Incumbent
    max_depth: int
    least_confidence: float
    partial: bool
    tuning: Tuning
    cut_off: bool = field(default=False, init=False)
    _best: int | None = field(default=None, init=False)

    def run(self) -> End:
        """Search until one of the ends. Plans go to the incumbent as they are found."""
        tree, root = self.expander.tree, self.expander.tree.nodes[:1]
        self._push(np.array([0]), root, self.ranking.estimates(root))
        while tree.size * len(tree.start.ids) < self.tuning.tree_objects:
            self.budget.memory = tree.peak_bytes
            alive = not self.budget.spent() and self._expand()
            if self._has_plan and (not alive or self._is_due()):
                self._improve()
                if not self.incumbent.validate():
                    return End.REFUSED
                if not self.stopping.goes_on(self.expander.work):
                    return End.FINISHED
            if not alive:
                return End.EXHAUSTED
        return End.TREE_FULL

    @property
    def _has_plan(self) -> bool:
        return self.incumbent.bound < np.inf

    def _is_due(self) -> bool:
        work, steps = self.expander.work, len(self.expander.tree.path(self._best or 0))
        return self.stopping.is_due(work, steps, self.batches.is_diving(work))

    def _improve(self) -> None:
        if (goal := self._best) is not None:
            for improver in self.improvers:
                goal = improver(goal)
            self._offer(goal)

    def _expand(self) -> bool:
        """Expand each queue's best entries in one batch. Return False if none is left."""
        expander, tree, open_list = self.expander, self.expander.tree, self.open_list
        width = self.batches.width(expander.work, self._has_plan)
        entries = open_list.best(width, self.ranking.next_queues(expander.work, self._has_plan))
        if not len(entries):
            return False
        entries = entries if self.partial else open_list.with_siblings(entries)
        nodes, skills, edges = open_list.nodes[entries], open_list.skills[entries], []
        for skill in np.unique(skills).tolist():
            parents = nodes[skills == skill]
            owners, params = self.sampler(skill, parents)
            edges.append(Edges(skill, parents[owners], params))
        open_list.postpone(entries, self.ranking.postponements(skills, self._has_plan))
        tree.expanded.update(nodes.tolist())
        self.budget.expansions += len(entries)
        first_new = tree.size
        self._absorb(expander.all_successors(edges))
        if self._has_plan and self._heads_for_a_cheaper_plan(first_new):
            self.batches.note_dive(expander.work)
        return True

    def _absorb(self, new: Nodes) -> None:
        tree, estimates = self.expander.tree, self.ranking.estimates(new)
        keep = new.g + estimates[:, 0] < self.incumbent.bound
        keep &= new.sure >= self.least_confidence
        new, estimates = new[keep], estimates[keep]
        reached = np.asarray(self.task.satisfied(tree.start.as_in(new)), bool)
        if reached.any():
            cheapest = np.flatnonzero(reached)[[new.g[reached].argmin()]]
            self._offer(int(tree.add(new[cheapest])[0]))
        self.cut_off |= bool((new.depth >= self.max_depth).any())
        keep = ~reached & tree.moved(new) & (new.depth < self.max_depth)
        for pruner in self.pruners:
            keep[keep] = pruner(new[keep])
        new = new[keep]
        self._push(tree.add(new), new, estimates[keep])

    def _push(self, numbers: Array, nodes: Nodes, estimates: Array) -> None:
        priorities, costs = self.ranking.rank(nodes, estimates, self._has_plan)
        self.open_list.push(
            numbers, priorities, costs, self.tuning.worthwhile * self.incumbent.bound
        )

    def _offer(self, goal: int) -> None:
        tree, budget = self.expander.tree, self.budget
        if (cost := float(tree.nodes.g[goal])) >= self.incumbent.bound:
            return
        if self._best is None:
            self.batches.note_dive(self.expander.work)
        self._best = goal
        self.incumbent.offer(
            Plan(tree.start, tree.steps(goal), budget.elapsed, budget.expansions), cost
        )
        self.open_list.prune(self.tuning.worthwhile * cost)

    def _heads_for_a_cheaper_plan(self, first_new: int) -> bool:
        """Whether a queue's best entry is new, far cheaper, and nearer the goal than its parent."""
        if not len(self.open_list):
            return False
        nodes, (heads, costs) = self.expander.tree.nodes, self.open_list.heads()
        hopeful = (heads >= first_new) & (costs < self.tuning.dive_share * self.incumbent.bound)
        if not hopeful.any():
            return False
        own, before = (
            self.ranking.estimates(nodes[n]).diagonal()
            for n in (heads, nodes.parent[heads].clip(0))
        )
        return bool((hopeful[: len(own)] & (own < before)).any())
