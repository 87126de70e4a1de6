"""The default search: several weighted A* queues over one tree, expanded in batches."""

import numpy as np

from sem_core.search import crowds
from sem_core.search.budget import Budget
from sem_core.search.expansion import Edges, Expander
from sem_core.search.guides import Guide
from sem_core.search.novelty import Novelty
from sem_core.search.sampling import sample_valid
from sem_core.search.settings import Settings
from sem_core.search.tree import Nodes
from sem_core.state import Array
from sem_core.task import BaseTask

# A branch must promise to beat the best plan by this share; refinement finds the rest sooner.
_WORTHWHILE = 0.97
# Steps added to an entry each time it is sampled, and when no sample met the precondition.
_REVISIT, _BARREN = 0.5, 3.0
# Once there is a plan, each sampling takes this much, in steps, off what an entry promises.
_WEAR = 0.15
_LEAST_BRANCHING = 6
# A dive towards a plan that promises this share of the best one gets this much work to go on.
_FAR_CHEAPER, _GRACE = 0.82, 500
_STALE, _CURIOSITY = 0.5, 5.0
_SLOW_WORK = 6000


class GuidedSearch:
    """A queue entry is a (node, skill) pair, so a node is expanded one skill at a time.

    An expanded entry goes back with a worse priority and may be sampled again, so no unlucky draw
    is final. `best` is the cheapest goal node so far. One more queue is held in reserve for
    when a first plan is slow to come. Among many objects it puts the fewest unmet ones first, and
    among few the most novel states.
    """

    def __init__(
        self,
        expander: Expander,
        task: BaseTask,
        guide: Guide,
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
        self._max_depth, self._rng = max_depth, rng
        self._queues = len(guide.weights) if settings.several_queues else 1
        self._crowded = len(self._tree.start.ids) > crowds.FEW_OBJECTS
        self._turn = self._narrow_until = 0
        self._signs = rng.integers(1, 2**40, len(self._tree.start.ids))
        self._novelty = Novelty(self._tree.start, not guide.world.fact_names, rng)
        # One row per entry; (Q, E) priorities, and the (Q, E) plan costs they could lead to.
        self._node = self._skill = np.empty(0, int)
        self._priority = self._promise = np.empty((self._queues + 1, 0), np.float32)
        root = self._tree.nodes[:1]
        self._enqueue(np.array([0]), root, self._estimates(root))

    @property
    def diving(self) -> bool:
        """Whether, though there is a plan, some queue has lately been heading for another."""
        return self._expander.work < self._narrow_until + _GRACE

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
        if np.isfinite(self.bound):
            self._promise[:, entries] += _WEAR * self._guide.step_cost
            self._prune()
        first_new = self._tree.size
        self._absorb(self._expander.successors(edges))
        if np.isfinite(self.bound) and self._heads_for_the_goal(first_new):
            self._narrow_until = self._expander.work
        return True

    def offer(self, node: int) -> None:
        """Take a goal node as the best plan if it is cheaper, and drop what cannot beat it."""
        if self._tree.nodes.g[node] < self.bound:
            self._narrow_until = self._narrow_until or self._expander.work
            self.best, self.bound = node, float(self._tree.nodes.g[node])
            self._prune()

    def _heads_for_the_goal(self, first_new: int) -> bool:
        """Whether a queue's best entry is new, promising, and nearer the goal than its parent."""
        if not len(self._node):
            return False
        nodes, queues = self._tree.nodes, np.arange(self._queues)
        best = self._priority[:-1].argmin(axis=1)
        heads = self._node[best]
        fresh = (heads >= first_new) & (self._promise[queues, best] < _FAR_CHEAPER * self.bound)
        own, before = (
            self._estimates(nodes[n])[queues, queues] for n in (heads, nodes.parent[heads].clip(0))
        )
        return bool((fresh & (own < before)).any())

    def _prune(self) -> None:
        self._priority[self._promise >= _WORTHWHILE * self.bound] = np.inf
        alive = np.isfinite(self._priority).any(axis=0)
        self._node, self._skill = self._node[alive], self._skill[alive]
        self._priority, self._promise = self._priority[:, alive], self._promise[:, alive]

    def _pop(self) -> Array:
        # Narrow while diving for a first plan; then wide, which is cheaper per prediction.
        done = self._expander.work
        wider = done / 1000 if np.isinf(self.bound) else (done - self._narrow_until) / 40
        width = 2 + int(wider / self._expander.size)
        width = min(width, 512, len(self._node))
        if not width:
            return np.empty(0, int)
        if not (self._tree.expanded or np.isinf(self._priority[0].min())):
            # The likeliest step alone may already reach the goal.
            return np.array([self._priority[0].argmin()])
        priority = self._priority[:-1]
        if self._settings.several_queues and np.isinf(self.bound) and done > _SLOW_WORK:
            # The others get every third turn.
            self._turn += 1
            priority = priority if self._turn % 3 == 0 else self._priority[-1:]
        best = np.argpartition(priority, width - 1, axis=1)[:, :width]
        entries = np.unique(best[np.isfinite(np.take_along_axis(priority, best, axis=1))])
        if not self._settings.partial_expansion:
            return np.flatnonzero(np.isin(self._node, self._node[entries]))
        return entries

    def _sample(self, index: int, nodes: Array) -> tuple[Array, Array]:
        skill, states = self._tree.skills[index], self._expander.states(nodes)
        count = max(skill.branching, _LEAST_BRANCHING) * (1 if nodes.any() else 4)
        focus = crowds.focus(self._task, states, self._rng) if self._crowded else None
        return sample_valid(skill, states, count, self._rng, 2, self._task, focus=focus)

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
        to_go = self._guide.by_skill(new.marks, estimates)[..., : self._queues]
        promise = new.g[:, None, None] + to_go
        priority = new.g[:, None, None] + self._guide.weights[: self._queues] * to_go
        stale = np.zeros((len(new), 1))
        if self._settings.novelty and np.isinf(self.bound):
            stale = self._guide.step_cost * self._novelty.staleness(new)[:, None]
            priority += _STALE * stale[..., None]
        cautious = np.where(np.isfinite(priority), priority, priority[..., :1]).max(axis=2)
        if self._crowded:
            haste = crowds.haste(self._task, self._tree, new)
            reserve = cautious + self._guide.step_cost * haste[:, None]
        else:
            reserve = cautious + _CURIOSITY * stale
        priority = np.concatenate([priority, reserve[..., None]], axis=2)
        promise = np.concatenate([promise, promise[..., :1]], axis=2)
        priority[promise >= _WORTHWHILE * self.bound] = np.inf
        rows, skills = np.nonzero(np.isfinite(priority).any(axis=2))
        self._node = np.concatenate([self._node, numbers[rows]])
        self._skill = np.concatenate([self._skill, skills])
        self._priority = np.hstack([self._priority, priority[rows, skills].T], dtype=np.float32)
        self._promise = np.hstack([self._promise, promise[rows, skills].T], dtype=np.float32)
