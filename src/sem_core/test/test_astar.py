"""Weighted A* against exhaustive search, on scripted graphs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sem_core.errors import CancelledError
from sem_core.search.astar import Successor, weighted_astar
from sem_core.search.budget import Budget

STATES, GOALS = 9, (7, 8)


def scripted_graph(seed):
    rng = np.random.default_rng(seed)
    return np.where(
        rng.random((STATES, STATES)) < 0.3, rng.uniform(0.1, 5, (STATES, STATES)), np.inf
    )


def exhaustive(costs, state, depth):
    if state in GOALS:
        return 0.0
    onward = np.flatnonzero(np.isfinite(costs[state])) if depth else []
    return min(
        (costs[state, to] + exhaustive(costs, to, depth - 1) for to in onward), default=np.inf
    )


def search(costs, epsilon, depth, budget=None, **options):
    # Admissible, but scaled at random so that it is not consistent.
    scale = np.random.default_rng(0).random(STATES)
    heuristic = scale * [min(exhaustive(costs, state, 6), 0.6) for state in range(STATES)]
    nodes = [(0, 0.0)]

    def expand(node):
        state, paid = nodes[node]
        for to in np.flatnonzero(np.isfinite(costs[state])):
            nodes.append((to, paid + costs[state, to]))
            yield Successor(len(nodes) - 1, to, nodes[-1][1], heuristic[to], to in GOALS)

    goal = weighted_astar(0, expand, epsilon, depth, budget or Budget(60, 10_000), **options)
    return np.inf if goal is None else nodes[goal][1]


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6), st.integers(1, 5), st.sampled_from([1.0, 1.5, 4.0, 30.0]))
def test_cost_is_within_epsilon_of_the_optimum(seed, depth, epsilon):
    costs = scripted_graph(seed)
    best, found = exhaustive(costs, 0, depth), search(costs, epsilon, depth)
    assert best - 1e-9 <= found <= epsilon * best + 1e-9


@pytest.mark.parametrize("seed", range(10))
def test_random_expansion_finds_a_goal_if_there_is_one(seed):
    costs = scripted_graph(seed)
    found = search(costs, 1.0, 4, first_goal=True, shuffle=np.random.default_rng(seed))
    assert np.isfinite(found) == np.isfinite(exhaustive(costs, 0, 4))
    assert found >= exhaustive(costs, 0, 4) - 1e-9


def chain():
    return np.where(np.eye(STATES, k=1), 1.0, np.inf)


def test_a_state_reached_again_is_not_expanded_again():
    costs, budget = np.minimum(chain(), chain().T), Budget(60, 10_000)
    assert search(costs, 1.0, 50, budget) == 7
    assert budget.expansions == 7


def test_limits_end_the_search_and_say_so():
    few, brief = Budget(60, 3), Budget(0, 100)
    assert search(chain(), 1.0, 50, few) == search(chain(), 1.0, 50, brief) == np.inf
    assert "3 expansions" in few.reason
    assert "time limit" in brief.reason
    with pytest.raises(CancelledError):
        search(chain(), 1.0, 50, Budget(60, 100, lambda: True))
