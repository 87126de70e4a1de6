"""Weighted A* on an implicit graph whose nodes are numbered, with the start as node 0."""

import heapq
from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple

import numpy as np

from sem_core.search.budget import Budget


class Successor(NamedTuple):
    """A new node, with its cost from the start. Nodes with equal keys are the same state."""

    node: int
    key: Hashable
    cost: float
    heuristic: float
    is_goal: bool


def weighted_astar(
    start_key: Hashable,
    expand: Callable[[int], Iterable[Successor]],
    epsilon: float,
    max_depth: int,
    budget: Budget,
    first_goal: bool = False,
    shuffle: np.random.Generator | None = None,
) -> int | None:
    """Expand nodes in order of g + epsilon h, and return the goal node, if one is found.

    With an admissible heuristic its cost is at most `epsilon` times that of the cheapest goal
    within `max_depth`. `first_goal` gives that up and stops as soon as a goal is generated.
    With `shuffle`, a random open node is expanded instead of the best.
    """
    start = Successor(0, start_key, 0.0, 0.0, False)
    heap = [(0.0, 0, 0, start)]
    # Under a depth limit a dearer but shallower way to a state still matters, so keep both.
    arrivals = {start_key: [(0.0, 0)]}
    while heap and not budget.spent():
        index = 0 if shuffle is None else int(shuffle.integers(len(heap)))
        if index:
            heap[index], heap[-1] = heap[-1], heap[index]
        _, _, depth, here = heap.pop() if index else heapq.heappop(heap)
        if here.is_goal:
            return here.node
        if (here.cost, depth) not in arrivals[here.key]:
            continue
        budget.expansions += 1
        successors = list(expand(here.node))
        if first_goal and (goals := [s for s in successors if s.is_goal]):
            return min(goals, key=lambda goal: goal.cost).node
        for new in successors:
            if depth + 1 >= max_depth and not new.is_goal:
                continue
            known = arrivals.setdefault(new.key, [])
            if any(cost <= new.cost and steps <= depth + 1 for cost, steps in known):
                continue
            known[:] = [(c, steps) for c, steps in known if c < new.cost or steps < depth + 1]
            known.append((new.cost, depth + 1))
            heapq.heappush(heap, (new.cost + epsilon * new.heuristic, new.node, depth + 1, new))
    return None
