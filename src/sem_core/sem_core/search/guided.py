"""The default search: several weighted A* queues over one tree, expanded in batches."""

from collections.abc import Mapping

import numpy as np

from sem_core.search.budget import Budget
from sem_core.search.expansion import Edges, Expander
from sem_core.search.guides import Guide
from sem_core.search.novelty import Novelty
from sem_core.search.sampling import sample_near, sample_valid
from sem_core.search.settings import Settings
from sem_core.search.tree import Nodes
from sem_core.state import Array
from sem_core.task import BaseTask

# A branch must promise to beat the best plan by this share; refinement finds the rest sooner.
_WORTHWHILE = 0.97
# Steps added to an entry each time it is sampled, and when no sample met the precondition.
_REVISIT, _BARREN = 0.5, 3.0
_LEAST_BRANCHING = 6
_STALE = 0.5


class GuidedSearch:
    """A queue entry is a (node, skill) pair, so a node is expanded one skill at a time.

    An expanded entry goes back with a worse priority and may be sampled again, so no unlucky draw
    is final. `best` is the cheapest goal node so far.
    """

    def __init__(
        self,
        expander: Expander,
        task: BaseTask,
        guide: Guide,
        exemplars: Mapping[int, Array],
        settings: Settings,
        max_depth: int,
        rng: np.random.Generator,
        bound: float = np.inf,
    ) -> None:
        self.best: int | None = None
        self.bound = bound
        self.cut_off = False
        """Whether the depth limit has kept a state out."""
        self._expander, self._tree = expander, expander.tree
        self._task, self._guide, self._settings = task, guide, settings
        self._exemplars = exemplars if settings.learned_samplers else {}
        self._max_depth, self._rng = max_depth, rng
        self._queues = len(guide.weights) if settings.several_queues else 1
        self._signs = rng.integers(1, 2**40, len(self._tree.start.ids))
        self._novelty = Novelty(self._tree.start, not guide.world.fact_names, rng)
        # One row per entry; (Q, E) priorities, and the (Q, E) plan costs they could lead to.
        self._node = self._skill = np.empty(0, int)
        self._priority = self._promise = np.empty((self._queues, 0), np.float32)
        root = self._tree.nodes[:1]
        self._enqueue(np.array([0]), root, self._estimates(root))

    def advance(self, budget: Budget) -> bool:
        """Expand each queue's best entries in one batch. False if none is left."""
        entries = self._pop()
        if not len(entries):
            return False
        edges, visits = [], np.full(len(entries), _BARREN, np.float32)
        for skill in np.unique(self._skill[entries]).tolist():
            rows = np.flatnonzero(self._skill[entries] == skill)
            nodes = self._node[entries[rows]]
            owners, params = self._sample(skill, nodes)
            visits[rows[owners]] = _REVISIT
            edges.append(Edges(skill, nodes[owners], params))
        self._priority[:, entries] += visits * self._guide.step_cost
        self._tree.expanded.update(self._node[entries].tolist())
        budget.expansions += len(entries)
        self._absorb(self._expander.successors(edges))
        return True

    def offer(self, node: int) -> None:
        """Take a goal node as the best plan if it is cheaper, and drop what cannot beat it."""
        if self._tree.nodes.g[node] < self.bound:
            self.best, self.bound = node, float(self._tree.nodes.g[node])
            self._priority[self._promise >= _WORTHWHILE * self.bound] = np.inf
            alive = np.isfinite(self._priority).any(axis=0)
            self._node, self._skill = self._node[alive], self._skill[alive]
            self._priority, self._promise = self._priority[:, alive], self._promise[:, alive]

    def _pop(self) -> Array:
        # Narrow while diving for a first plan; then wide, which is cheaper per prediction.
        done = self._expander.work
        width = 2 + done // (1000 if np.isinf(self.bound) else 40)
        width = min(width, 512, len(self._node))
        if not width:
            return np.empty(0, int)
        best = np.argpartition(self._priority, width - 1, axis=1)[:, :width]
        entries = np.unique(best[np.isfinite(np.take_along_axis(self._priority, best, axis=1))])
        if not self._settings.partial_expansion:
            return np.flatnonzero(np.isin(self._node, self._node[entries]))
        return entries

    def _sample(self, index: int, nodes: Array) -> tuple[Array, Array]:
        skill, states = self._tree.skills[index], self._expander.states(nodes)
        count = max(skill.branching, _LEAST_BRANCHING) * (4 if self._tree.size == 1 else 1)
        owners, params = sample_valid(skill, states, count, self._rng, task=self._task)
        if index in self._exemplars and np.isinf(self.bound):
            known = self._exemplars[index]
            more, tried = sample_near(skill, states, count // 2, self._rng, known, False)
            return np.concatenate([owners, more]), np.concatenate([params, tried])
        return owners, params

    def _absorb(self, new: Nodes) -> None:
        nodes = self._tree.nodes
        estimates = self._estimates(new)
        keep = (new.g + estimates[:, 0] < self.bound) & (
            new.confidence >= self._settings.least_confidence
        )
        new, estimates = new[keep], estimates[keep]
        reached = np.asarray(self._task.satisfied(self._tree.start.with_values(new.values)), bool)
        if reached.any():
            cheapest = np.flatnonzero(reached)[[new.g[reached].argmin()]]
            self.offer(int(self._tree.add(new[cheapest])[0]))
        moved = (new.values != nodes.values[new.parent]).any(axis=(1, 2))
        self.cut_off |= bool((new.depth >= self._max_depth).any())
        keep = ~reached & moved & (new.depth < self._max_depth)
        if self._settings.merging and self._guide.world.fact_names:
            keep &= self._cheapest_of_their_kind(new)
        if self._settings.novelty and not self._guide.world.fact_names:
            keep[keep] = self._novelty.unseen(new[keep])
        new = new[keep]
        self._enqueue(self._tree.add(new), new, estimates[keep])

    def _cheapest_of_their_kind(self, new: Nodes) -> Array:
        """Siblings that give the same objects the same facts count as one state.

        Moves that change no fact all stay: their exact outcome is their whole point.
        """
        kinds = new.marks @ self._signs + new.parent * 64 + new.skill
        order = np.argsort(new.g)
        keep = (new.marks == self._tree.nodes.marks[new.parent]).all(axis=1)
        keep[order[np.unique(kinds[order], return_index=True)[1]]] = True
        return np.asarray(keep)

    def _estimates(self, nodes: Nodes) -> Array:
        states = self._tree.start.with_values(nodes.values)
        return self._guide.estimates(states, nodes.marks)[:, : self._queues]

    def _enqueue(self, numbers: Array, new: Nodes, estimates: Array) -> None:
        to_go = estimates[:, None] + self._guide.detours(new.marks)[..., : self._queues]
        promise = new.g[:, None, None] + to_go
        priority = new.g[:, None, None] + self._guide.weights[: self._queues] * to_go
        if self._settings.novelty and np.isinf(self.bound):
            priority += (_STALE * self._guide.step_cost * self._novelty.staleness(new))[
                :, None, None
            ]
        priority[promise >= _WORTHWHILE * self.bound] = np.inf
        rows, skills = np.nonzero(np.isfinite(priority).any(axis=2))
        self._node = np.concatenate([self._node, numbers[rows]])
        self._skill = np.concatenate([self._skill, skills])
        self._priority = np.hstack([self._priority, priority[rows, skills].T], dtype=np.float32)
        self._promise = np.hstack([self._promise, promise[rows, skills].T], dtype=np.float32)
