"""Estimates of the cost to go, one per search queue."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from sem_core.search.moves import Move, Survey
from sem_core.state import Array, State
from sem_core.tabletop.workcell import OUTSIDE, REGION_ZONES, ZONES
from sem_core.task import RegionTask, Task

_MAX_BULK_MOVES = 8
_Z = len(ZONES)


class Guide(ABC):
    """Queue q orders nodes by g + `weights[q]` h[q]. Queue 0's h is a lower bound."""

    weights: Array
    harmless: Array

    @abstractmethod
    def estimates(self, states: State, zones: Array) -> Array:
        """(N, Q) costs to go for N states, whose blocks lie in (N, K) zones."""

    @abstractmethod
    def detours(self, zones: Array) -> Array:
        """(N, S, Q): what applying each skill adds, at least, to each queue's estimate."""


class TaskGuide(Guide):
    """The task's own heuristic. Its scale is unknown, so the queues weigh it very differently."""

    def __init__(self, task: Task, blocks: int, skills: int) -> None:
        self._task, self._skills = task, skills
        self.weights = np.array([1.0, 10.0, 100.0, 1000.0])
        self.harmless = np.broadcast_to(np.eye(_Z, dtype=bool), (blocks, _Z, _Z))

    def estimates(self, states: State, zones: Array) -> Array:
        """See `Guide.estimates`."""
        return np.repeat(self._task.heuristic(states)[:, None], len(self.weights), axis=1)

    def detours(self, zones: Array) -> Array:
        """Nothing is known of any skill."""
        return np.zeros((len(zones), self._skills, len(self.weights)))


class ZoneGuide(Guide):
    """Solves a relaxed task in which blocks never get in each other's way.

    Each block follows the surveyed moves from zone to zone. A single-block move is paid per
    block; a bulk move is paid once and carries whichever blocks want it. So

        h = min over sets B of bulk moves of (cost of B + sum over blocks of their route given B).

    That is optimistic about bulk moves, which really take every block in their way. So each set
    that beats all its subsets at the start also gets a queue that may use only that set.
    """

    def __init__(
        self, task: RegionTask, start: State, surveys: Sequence[Survey], epsilon: float
    ) -> None:
        self._blocks = np.arange(len(start.ids))
        goal = np.full((len(start.ids), _Z), np.inf)
        for k, region in enumerate(task.regions(start)):
            goal[k, REGION_ZONES[region] if region else slice(None)] = 0.0
        moves = [(s, move) for s, survey in enumerate(surveys) for move in survey.moves]
        bulk = sorted((m for m in moves if surveys[m[0]].bulk), key=lambda m: m[1].cost)
        paid, free = bulk[:_MAX_BULK_MOVES], bulk[_MAX_BULK_MOVES:]
        single = [m for m in moves if not surveys[m[0]].bulk]
        sets = [set(c) for n in range(len(paid) + 1) for c in combinations(paid, n)]
        self._fees = np.array([sum(move.cost for _, move in chosen) for chosen in sets])
        priced = [
            [*((m, m[1].cost) for m in single), *((m, 0.0) for m in [*free, *c])] for c in sets
        ]
        self._routes = np.stack([_route_costs(goal, prices) for prices in priced], axis=-1)

        at_start = self._totals(task.cell.zones(start.positions)[None])[0]
        subsets = np.array([[a <= b for a in sets] for b in sets])
        best_within = np.where(subsets & ~np.eye(len(sets), dtype=bool), at_start, np.inf).min(
            axis=1
        )
        queues = [len(sets) - 1, *np.flatnonzero(at_start < best_within)]
        self._members = [np.flatnonzero(subsets[q]) for q in queues]
        self.weights = np.full(len(queues), epsilon)
        no_dearer = self._routes[:, None] <= self._routes[:, :, None]
        self.harmless = np.asarray(no_dearer.all(axis=-1))

        self._useful = np.zeros((len(start.ids), _Z, len(surveys), len(queues)), bool)
        for column, members in enumerate(self._members):
            for member in members:
                route = self._routes[..., member]
                for (skill, move), price in priced[member]:
                    here, there = route[:, move.source], route[:, move.target]
                    on_route = np.isfinite(here) & (here >= there + price - 1e-9)
                    on_route &= goal[:, move.source] > 0
                    self._useful[on_route, move.source, skill, column] = True
        self._least_costs = np.array([survey.least_cost for survey in surveys])[:, None]

    def estimates(self, states: State, zones: Array) -> Array:
        """See `Guide.estimates`."""
        totals = self._totals(zones)
        return np.stack([totals[:, members].min(axis=1) for members in self._members], axis=1)

    def detours(self, zones: Array) -> Array:
        """A skill that is on no block's route costs its own least cost on top."""
        useful = self._useful[self._blocks[:, None], zones.T].any(axis=0)
        return np.asarray(~useful * self._least_costs)

    def stranded(self, zones: Array) -> Array:
        """The blocks that no chain of surveyed moves brings from their (K,) zones to their goal."""
        return np.flatnonzero(np.isinf(self._routes[self._blocks, zones, -1]))

    def _totals(self, zones: Array) -> Array:
        return np.asarray(self._routes[self._blocks[:, None], zones.T].sum(axis=0) + self._fees)


def _route_costs(goal: Array, prices: list[tuple[tuple[int, Move], float]]) -> Array:
    """(K, zones): each block's cheapest way to a goal zone, by Bellman-Ford."""
    edges = np.full((_Z, _Z), np.inf)
    for (_, move), price in prices:
        edges[move.source, move.target] = min(edges[move.source, move.target], price)
    costs = goal
    for _ in range(OUTSIDE - 1):
        costs = np.minimum(costs, (edges + costs[:, None]).min(axis=2))
    return costs
