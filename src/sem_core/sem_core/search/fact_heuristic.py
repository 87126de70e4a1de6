"""A cost to go derived from the models, over the facts that a world offers."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from sem_core.models.effect import Prediction
from sem_core.search.heuristics import Heuristic
from sem_core.search.survey import Survey
from sem_core.search.tuning import Tuning
from sem_core.state import Array, ObjectState
from sem_core.task import BaseTask
from sem_core.world import World


class FactHeuristic(Heuristic):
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
        tuning: Tuning,
    ) -> None:
        super().__init__(world, task, surveys)
        self._tuning = tuning
        self._objects, self._facts = np.arange(len(start.ids)), len(world.fact_names)
        self._exact = task.needs_more_than_facts(start) & (
            task.unmet(start.repeated(1)) is not None
        )
        # A task may know of more or fewer facts than the models do.
        wanted = np.asarray(task.wanted_facts(start), bool)[:, : self._facts]
        self.wanted = np.pad(wanted, ((0, 0), (0, self._facts - wanted.shape[1])))
        goal = np.where(self.wanted, 0.0, np.inf)
        sets, prices = self._bulk_sets(goal, world.facts(start))
        routes = _route_costs(goal, prices.min(axis=0))
        self._routes = np.concatenate([routes, np.maximum(routes, self.step_cost)], axis=1)

        at_start = self._totals(self.marks(start.repeated(1)))[0]
        subsets = np.array([[a <= b for a in sets] for b in sets])
        smaller = subsets & ~np.eye(len(sets), dtype=bool)
        worthwhile = at_start < np.where(smaller, at_start, np.inf).min(axis=1)
        self._members = [np.flatnonzero(subsets[q]) for q in (-1, *np.flatnonzero(worthwhile))]
        self.weights = np.full(len(self._members), epsilon)
        cheapest = [self._routes[..., members].min(axis=2) for members in self._members]
        self._needs_naming = np.stack(cheapest, axis=2) > 0
        no_dearer = routes[:, None] <= routes[:, :, None]
        self._harmless = np.asarray(no_dearer.all(axis=-1), np.float32)
        self._detours = self._skill_detours(routes, prices)

    def _bulk_sets(self, goal: Array, start: Array) -> tuple[list[set[int]], Array]:
        """The B sets of the bulk moves that could help, and each move's (S, Z, Z, B) prices."""
        costs = np.full((len(self.surveys), self._facts, self._facts, 1), np.inf)
        for skill, survey in enumerate(self.surveys):
            for move in survey.moves or ():
                costs[skill, move.source, move.target] = move.cost
        to_go = _route_costs(goal, costs.min(axis=0))[..., 0]
        bulk = sorted(
            (move.cost, skill, move.source, move.target)
            for skill, survey in enumerate(self.surveys)
            for move in survey.moves or ()
            if move.bulk
            and (np.isfinite(to_go[:, move.target]) & (to_go[:, move.source] > 0)).any()
        )
        if len(bulk) > self._tuning.most_bulk_moves:
            # Only those that make the start's routes cheaper; the rest are paid for each object.
            free = np.repeat(costs.min(axis=0), len(bulk), axis=-1)
            for i, (*_, source, target) in enumerate(bulk):
                free[source, target, i] = 0.0
            after = _route_costs(goal, free)[self._objects, start].clip(max=1e6)
            worth = (to_go[self._objects, start, None].clip(max=1e6) - after).sum(axis=0) - [
                cost for cost, *_ in bulk
            ]
            best = np.argsort(-worth)[: self._tuning.most_bulk_moves]
            bulk = [bulk[i] for i in sorted(best) if worth[i] > 0]
        paid = range(len(bulk))
        sets = [set(chosen) for n in range(len(paid) + 1) for chosen in combinations(paid, n)]
        self._fees = np.array([sum(bulk[i][0] for i in chosen) for chosen in sets])
        prices = np.repeat(costs, len(sets), axis=-1)
        for i, (_, skill, source, target) in enumerate(bulk):
            prices[skill, source, target] = [0.0 if i in chosen else np.inf for chosen in sets]
        return sets, prices

    def _skill_detours(self, routes: Array, prices: Array) -> Array:
        """(K, 2Z, S, B): how much dearer an object's route is with each skill as its next step.

        A skill that does nothing for the object costs its own least cost on top.
        """
        by_skill = np.stack([(price + routes[:, None]).min(axis=2) for price in prices], axis=2)
        under_way = np.isfinite(routes) & ~self.wanted[..., None]
        excess = by_skill - np.where(under_way, routes, -np.inf)[:, :, None]
        least = np.array([survey.least_cost for survey in self.surveys])[:, None]
        excess = np.where(
            excess < self._tuning.equal_cost_share * least, 0.0, np.minimum(excess, least)
        ).astype(np.float32)
        return np.concatenate([excess, np.zeros_like(excess)], axis=1)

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

    def by_skill(self, marks: Array, estimates: Array) -> Array:
        """Given a set, a skill adds the least detour that it means for any object."""
        detours = self._detours[self._objects[:, None], marks.T].min(axis=0)
        totals = self._totals(marks)[:, None] + detours
        return np.stack([totals[..., members].min(axis=2) for members in self._members], axis=2)

    def carried_doubt(self, marks: Array, unsure: Array) -> Array:
        """Count each object, unless bulk moves alone can bring it to its goal."""
        named = self._needs_naming[self._objects, marks]
        return np.asarray(np.einsum("nk,nkq->nq", unsure, named))

    def chances(self, prediction: Prediction, marks: Array, changed: Array) -> Array:
        """Any fact will do from which the rest of the way is no dearer."""
        chances = np.ones(marks.shape)
        if prediction.facts is not None:
            harmless = self._harmless[self._objects, marks % self._facts]
            chances = np.einsum("nkz,nkz->nk", prediction.facts, harmless)
        if prediction.right is not None:
            chances = np.where(self._exact, np.minimum(chances, prediction.right), chances)
        return np.asarray(chances)

    def unreachable(self, marks: Array) -> Array:
        """The objects that no surveyed moves bring from their (K,) marks to their goal."""
        return np.flatnonzero(np.isinf(self._routes[self._objects, marks, -1]))

    def _totals(self, marks: Array) -> Array:
        return np.asarray(self._routes[self._objects[:, None], marks.T].sum(axis=0) + self._fees)


def _route_costs(goal: Array, prices: Array) -> Array:
    """(K, Z, B): each object's cheapest way to a wanted fact at (Z, Z, B) prices; Bellman-Ford."""
    costs = np.repeat(goal[..., None], prices.shape[-1], axis=2)
    for _ in range(goal.shape[1] - 1):
        costs = np.minimum(costs, (prices + costs[:, None]).min(axis=2))
    return costs
