"""A cost to go derived from the models, over the facts that a world offers."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from sem_core.models.effect import Prediction
from sem_core.search.guides import Guide
from sem_core.search.moves import Move, Survey
from sem_core.state import Array, ObjectState
from sem_core.task import BaseTask
from sem_core.world import World

_MAX_BULK_MOVES = 8
_Priced = list[tuple[int, Move, float]]


class FactGuide(Guide):
    """Solves a relaxed task in which objects never get in each other's way.

    Each object follows the surveyed moves from fact to fact. A single-object move is paid per
    object; a bulk move is paid once and carries whichever objects want it. So

        h = min over sets B of bulk moves of (cost of B + sum over objects of their route given B).

    That is optimistic about bulk moves, which really take every object in their way. So each set
    that beats all its subsets at the start also gets a queue that may use only that set.

    An object's mark is its fact, plus Z while it is unmet and the goal asks more of it than a fact.
    Such an object needs at least one step more.
    """

    def __init__(
        self,
        world: World,
        task: BaseTask,
        surveys: Sequence[Survey],
        start: ObjectState,
        epsilon: float,
    ) -> None:
        super().__init__(world, task, surveys)
        self._objects, self._facts = np.arange(len(start.ids)), len(world.fact_names)
        self._exact = task._exact(start) & (task.unmet(start.repeated(1)) is not None)
        self.wanted = np.asarray(task.wanted_facts(start), bool)
        goal = np.where(self.wanted, 0.0, np.inf)
        sets, priced = self._bulk_sets(goal)
        routes = np.stack([_route_costs(goal, prices) for prices in priced], axis=-1)
        self._routes = np.concatenate([routes, np.maximum(routes, self.step_cost)], axis=1)

        at_start = self._totals(self.marks(start.repeated(1)))[0]
        subsets = np.array([[a <= b for a in sets] for b in sets])
        smaller = subsets & ~np.eye(len(sets), dtype=bool)
        worthwhile = at_start < np.where(smaller, at_start, np.inf).min(axis=1)
        self._members = [np.flatnonzero(subsets[q]) for q in (-1, *np.flatnonzero(worthwhile))]
        self.weights = np.full(len(self._members), epsilon)
        no_dearer = routes[:, None] <= routes[:, :, None]
        self._harmless = np.asarray(no_dearer.all(axis=-1), np.float32)
        self._useful = self._skills_on_routes(routes, priced)

    def _bulk_sets(self, goal: Array) -> tuple[list[set[int]], list[_Priced]]:
        """Every set of the bulk moves that could help, and the prices of all moves given it."""
        moves = [(s, move) for s, survey in enumerate(self._surveys) for move in survey.moves]
        steps = _route_costs(goal, [(s, move, 1.0) for s, move in moves])
        single = [(s, move, move.cost) for s, move in moves if not self._surveys[s].bulk]
        bulk = [
            (s, move)
            for s, move in moves
            if self._surveys[s].bulk
            and (np.isfinite(steps[:, move.target]) & (steps[:, move.source] > 0)).any()
        ]
        bulk.sort(key=lambda entry: entry[1].cost)
        paid = range(min(len(bulk), _MAX_BULK_MOVES))
        sets = [set(chosen) for n in range(len(paid) + 1) for chosen in combinations(paid, n)]
        self._fees = np.array([sum(bulk[i][1].cost for i in chosen) for chosen in sets])
        free = set(range(len(paid), len(bulk)))
        return sets, [[*single, *((*bulk[i], 0.0) for i in chosen | free)] for chosen in sets]

    def _skills_on_routes(self, routes: Array, priced: list[_Priced]) -> Array:
        """(K, 2Z, S, Q): whether a skill is the next step on an object's cheapest route."""
        shape = (len(self._objects), 2 * self._facts, len(self._surveys), len(self._members))
        useful = np.zeros(shape, bool)
        useful[:, self._facts :] = True
        for queue, members in enumerate(self._members):
            for member in members:
                for skill, move, price in priced[member]:
                    here, there = routes[:, move.source, member], routes[:, move.target, member]
                    on_route = np.isfinite(here) & (here >= there + price - 1e-9)
                    useful[on_route & ~self.wanted[:, move.source], move.source, skill, queue] = (
                        True
                    )
        return useful

    def marks(self, states: ObjectState) -> Array:
        """See the class."""
        facts = self.world.facts(states)
        if not self._exact.any():
            return facts
        return np.asarray(facts + self._facts * (self._exact & np.asarray(self.task.unmet(states))))

    def estimates(self, states: ObjectState, marks: Array) -> Array:
        """Each queue takes the best of the sets that it may use."""
        totals = self._totals(marks)
        return np.stack([totals[:, members].min(axis=1) for members in self._members], axis=1)

    def detours(self, marks: Array) -> Array:
        """A skill that is on no object's route costs its own least cost on top."""
        useful = self._useful[self._objects[:, None], marks.T].any(axis=0)
        return np.asarray(~useful * np.array([s.least_cost for s in self._surveys])[:, None])

    def chances(self, prediction: Prediction, marks: Array, changed: Array) -> Array:
        """Any fact will do from which the rest of the way is no dearer."""
        chances = np.ones(marks.shape)
        if prediction.facts is not None:
            harmless = self._harmless[self._objects, marks % self._facts]
            chances = np.einsum("nkz,nkz->nk", prediction.facts, harmless)
        if prediction.right is not None:
            chances = np.where(self._exact, np.minimum(chances, prediction.right), chances)
        return np.asarray(chances)

    def stranded(self, marks: Array) -> Array:
        """The objects that no surveyed moves bring from their (K,) marks to their goal."""
        return np.flatnonzero(np.isinf(self._routes[self._objects, marks, -1]))

    def _totals(self, marks: Array) -> Array:
        return np.asarray(self._routes[self._objects[:, None], marks.T].sum(axis=0) + self._fees)


def _route_costs(goal: Array, prices: _Priced) -> Array:
    """(K, Z): each object's cheapest way to a wanted fact, by Bellman-Ford."""
    edges = np.full((goal.shape[1],) * 2, np.inf)
    for _, move, price in prices:
        edges[move.source, move.target] = min(edges[move.source, move.target], price)
    costs = goal
    for _ in range(goal.shape[1] - 1):
        costs = np.minimum(costs, (edges + costs[:, None]).min(axis=2))
    return costs
