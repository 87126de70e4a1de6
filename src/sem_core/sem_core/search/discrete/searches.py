"""Searches of one space. Each yields after about the same work, so that several can take turns."""

import math
from collections.abc import Generator, Sequence
from heapq import heappop, heappush
from itertools import count
from typing import Any, NamedTuple

from sem_core.search.discrete.relaxed import RelaxedPlans
from sem_core.search.discrete.space import Action, Numbers, Space

# One turn is about as much work as trying this many actions.
_TURN = 150
# How many more turns the preferred actions get whenever the estimate falls.
_BOOST = 200


class Path(NamedTuple):
    """The actions of a plan, and their cost."""

    cost: float
    actions: Sequence[Action]


Search = Generator[None, None, Path | None]
"""It returns None once it has tried every state."""


class _Visited(dict[object, list[Numbers]]):
    """For each state, the resources that it has been reached with."""

    def is_new(self, key: object, resources: Numbers, add: bool = True) -> bool:
        known = self.get(key, ())
        for other in known:
            if all(map(float.__ge__, other, resources)):
                return False
        if add:
            self[key] = [*known, resources]
        return True


def cheapest(space: Space, bound: float, weight: float, max_depth: float) -> Search:
    """Weighted A*, for a plan that costs less than `bound`. With no weight it finds the best."""
    relaxed, estimates = RelaxedPlans(space) if weight else None, dict[int, float]()
    visited, order, options, work = _Visited(), count(), dict[int, list[Action]](), 0.0
    heap: list[Any] = [(0.0, next(order), 0.0, *space.start, 0, None)]
    while heap:
        _, _, cost, bits, numbers, depth, trail = heappop(heap)
        if not visited.is_new(*space.key(bits, numbers)):
            continue
        if space.is_goal(bits, numbers):
            return Path(cost, _unwound(trail))
        if bits not in options:
            options[bits] = space.options(bits)
        for action in options[bits] if depth < max_depth else ():
            if not (after := space.take(action, bits, numbers)) or cost + after[2] >= bound:
                continue
            if not visited.is_new(*space.key(*after[:2]), add=False):
                continue
            if relaxed and after[0] not in estimates:
                estimates[after[0]] = relaxed.plan(*after[:2])[0]
                work += _estimate_work(space)
            if (priority := cost + after[2] + weight * estimates.get(after[0], 0.0)) < math.inf:
                entry = cost + after[2], *after[:2], depth + 1, (action, trail)
                heappush(heap, (priority, next(order), *entry))
        work += 2 + len(options[bits])
        while work > _TURN:
            work -= _TURN
            yield
    return None


def greedy(space: Space, max_depth: float) -> Search:
    """Best-first by the relaxed plan alone, which is found only for the states that are expanded.

    Three queues take turns: all steps, those in their state's relaxed plan, and those that make a
    fact true for the first time at their estimate, which leads off a plateau.
    """
    costs = [action.cost[0] for action in space.actions]
    relaxed = RelaxedPlans(space, surcharge=sum(costs) / max(1, len(costs)))
    visited, order, seen = _Visited(), count(), dict[float, int]()
    queues: list[list[Any]] = [[(0.0, next(order), 0.0, *space.start, 0, None)], [], []]
    turns, least, work = [0, 0, 0], math.inf, 0.0
    while queues[0]:
        q = min((q for q in range(3) if queues[q]), key=turns.__getitem__)
        turns[q] += 1
        _, _, cost, bits, numbers, depth, trail = heappop(queues[q])
        if not visited.is_new(*space.key(bits, numbers)):
            continue
        if space.is_goal(bits, numbers):
            return Path(cost, _unwound(trail))
        estimate, preferred = relaxed.plan(bits, numbers)
        if estimate < least:
            least, turns[1] = estimate, turns[1] - _BOOST
        options = space.options(bits) if estimate < math.inf and depth < max_depth else []
        level = round(estimate, 6)
        for action in options:
            if after := space.take(action, bits, numbers):
                entry = level, next(order), cost + after[2], *after[:2], depth + 1, (action, trail)
                heappush(queues[0], entry)
                if action in preferred:
                    heappush(queues[1], entry)
                if after[0] & ~seen.get(level, 0):
                    seen[level] = seen.get(level, 0) | after[0]
                    heappush(queues[2], entry)
        work += _estimate_work(space) + len(options)
        while work > _TURN:
            work -= _TURN
            yield
    return None


def shortened(space: Space, path: Path) -> Path:
    """Drop each action, with those that then cannot follow, if the rest still reach the goal."""
    at = 0
    while at < len(path.actions):
        other = _followed(space, [*path.actions[:at], *path.actions[at + 1 :]])
        if other and other.cost < path.cost:
            path = other
        else:
            at += 1
    return path


def _followed(space: Space, actions: Sequence[Action]) -> Path | None:
    (bits, numbers), cost, taken = space.start, 0.0, []
    for action in actions:
        if action.is_possible(bits) and (after := space.take(action, bits, numbers)):
            bits, numbers, cost = *after[:2], cost + after[2]
            taken.append(action)
    return Path(cost, taken) if space.is_goal(bits, numbers) else None


def _estimate_work(space: Space) -> float:
    return 5 + len(space.actions) / 6


def _unwound(trail: Any) -> list[Action]:
    actions = []
    while trail:
        action, trail = trail
        actions.append(action)
    return actions[::-1]
