"""Finds a first plan by several searches in turn, and then a cheaper one."""

import math
from collections.abc import Callable
from dataclasses import replace

from sem_core.search.budget import Budget
from sem_core.search.discrete.goal import Group
from sem_core.search.discrete.grounding import Grounding, Problem
from sem_core.search.discrete.relaxed import RelaxedPlans
from sem_core.search.discrete.searches import Path, Search, cheapest, greedy, shortened
from sem_core.search.discrete.space import Space
from sem_core.search.settings import Settings

_BYTES_PER_TURN = 30_000
# The weights of the searches for a cheaper plan, each with its share of the effort.
_IMPROVING = ((0.0, 1.0), (2.0, 0.25), (1.3, 0.25))
_SHARE_OF_WHOLE, _MOST_PARTS = 0.05, 8


def solve(
    problem: Problem,
    settings: Settings,
    budget: Budget,
    on_path: Callable[[Path], None] = lambda _: None,
) -> Path | None:
    """Return the best plan that is found. If there is none, a spent budget says why."""
    space = Space(problem, Grounding(problem, budget).steps)
    estimate, relaxed = RelaxedPlans(space).plan(*space.start)
    if budget.spent() or estimate == math.inf or space.is_overfull():
        return None
    depth, narrow = settings.max_depth or math.inf, space.narrowed(relaxed)
    whole, exact = greedy(space, depth), cheapest(narrow, math.inf, 0.0, depth)
    # A relaxed plan knows nothing of batteries or of room, so a blind search runs beside it.
    racing = {exact: settings.effort, whole: math.inf}
    if len(narrow.actions) < len(space.actions):
        racing[greedy(narrow, depth)] = settings.effort
    path = None
    while not path:
        for search in list(racing):
            over, path = _run(search, 1, budget)
            racing[search] -= 1
            if path:
                break
            if budget.reason or (over and search is whole):
                return None
            if over and search is exact and _has_impossible_part(problem, settings, budget):
                return None
            if over or racing[search] <= 0:
                del racing[search]
    on_path(path := shortened(space, path))

    def improve(within: Space, weight: float, turns: float) -> bool:
        nonlocal path
        assert path
        over, better = _run(cheapest(within, path.cost - 1e-6, weight, depth), turns, budget)
        if better:
            on_path(path := shortened(space, better))
        return over

    for weight, share in _IMPROVING if search is not exact else ():
        narrow = space.narrowed([*relaxed, *path.actions])
        if improve(narrow, weight, share * settings.effort) and not weight:
            break
    improve(space, 0.0, math.inf if settings.anytime else _SHARE_OF_WHOLE * settings.effort)
    return path


def _has_impossible_part(problem: Problem, settings: Settings, budget: Budget) -> bool:
    """Whether one condition has no plan even by itself. Far fewer objects matter to that."""
    parts = [
        p
        for s in problem.goal.stages
        for p in (s.parts if isinstance(s, Group) and not s.any_ else [s])
    ]
    for part in parts if 1 < len(parts) <= _MOST_PARTS else ():
        alone = replace(problem, goal=replace(problem.goal, stages=[part]))
        search = cheapest(Space(alone, Grounding(alone, budget).steps), math.inf, 0.0, math.inf)
        if _run(search, _SHARE_OF_WHOLE * settings.effort, budget) == (True, None):
            return True
    return False


def _run(search: Search, turns: float, budget: Budget) -> tuple[bool, Path | None]:
    """Give a search some turns, and return whether it is over and what it found."""
    try:
        while turns > 0 and not budget.spent():
            next(search)
            turns -= 1
            budget.expansions += 1
            budget.memory += _BYTES_PER_TURN
    except StopIteration as end:
        return True, end.value
    return False, None
