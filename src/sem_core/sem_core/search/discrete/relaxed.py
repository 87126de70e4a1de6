"""FF's heuristic: the cost of a plan in which nothing is ever undone. It is not admissible."""

import math
from heapq import heappop, heappush

from sem_core.search.discrete.goal import Group, OneOf, Range, Test
from sem_core.search.discrete.space import LEAST_COST, Action, Numbers, Space, ones


class RelaxedPlans:
    """Finds relaxed plans in one space. Only where it finds none is there certainly no plan.

    Each test of the goal becomes one more fact, which a free action makes true.
    """

    def __init__(self, space: Space, surcharge: float = 0.0) -> None:
        self._space, actions = space, space.actions
        self._costs = [max(action.cost[0], LEAST_COST) + surcharge for action in actions]
        self._needs = [list(ones(action.needs)) for action in actions]
        self._adds = [list(ones(action.adds)) for action in actions]
        self._facts = len(space.bit)
        self._absent: list[tuple[int, int]] = []
        self._ranges: list[tuple[int, Range]] = []
        self._goal = self._fact(Group(space.problem.goal.stages))
        self._users: list[list[int]] = [[] for _ in range(self._facts)]
        for a, needs in enumerate(self._needs):
            for fact in needs:
                self._users[fact].append(a)
        self._sizes = list(map(len, self._needs))
        self._free = [a for a, size in enumerate(self._sizes) if not size]

    def plan(self, bits: int, numbers: Numbers) -> tuple[float, list[Action]]:
        """Return a relaxed plan's cost, which is infinite if there is none, and its actions."""
        space, adds, users, goal = self._space, self._adds, self._users, self._goal
        true = [*ones(bits), *(fact for fact, mask in self._absent if not bits & mask)]
        true += [fact for fact, own in self._ranges if own.accepts(numbers[space.slot[own.slot]])]
        best, by = [math.inf] * self._facts, [-1] * self._facts
        missing, sums = self._sizes.copy(), self._costs.copy()
        for fact in true:
            best[fact] = 0.0
        heap = [(0.0, fact) for fact in sorted(true)]
        for a in self._free:
            for fact in (fact for fact in adds[a] if sums[a] < best[fact]):
                best[fact], by[fact] = sums[a], a
                heappush(heap, (sums[a], fact))
        while heap:
            cost, fact = heappop(heap)
            if fact == goal:
                return self._extracted(by)
            if cost > best[fact]:
                continue
            for a in users[fact]:
                sums[a] += cost
                missing[a] -= 1
                if not missing[a]:
                    total = sums[a]
                    for added in adds[a]:
                        if total < best[added]:
                            best[added], by[added] = total, a
                            heappush(heap, (total, added))
        return math.inf, []

    def _extracted(self, by: list[int]) -> tuple[float, list[Action]]:
        chosen, wanted, actions = dict[int, None](), [self._goal], self._space.actions
        for fact in wanted:
            if (a := by[fact]) >= 0 and a not in chosen:
                chosen[a] = None
                wanted += self._needs[a]
        return sum(self._costs[a] for a in chosen), [actions[a] for a in chosen if a < len(actions)]

    def _fact(self, test: Test) -> int:
        space, fact = self._space, self._facts
        self._facts += 1
        ways: list[list[int]] = []
        if isinstance(test, Group):
            parts = list(map(self._fact, test.parts))
            ways = [[part] for part in parts] if test.any_ else [parts]
        elif isinstance(test, OneOf) and any(map(space.is_always_true, test.atoms)):
            ways = [] if test.negated else [[]]
        elif isinstance(test, OneOf) and not test.negated:
            ways = [[i] for i in ones(space.mask(test.atoms))]
        elif isinstance(test, OneOf):
            self._absent.append((fact, mask := space.mask(test.atoms)))
            for adds, action in zip(self._adds, space.actions, strict=False):
                adds += [fact] * bool(mask & ~action.keeps & ~action.adds)
        elif (slot := space.slot.get(test.slot)) is None:
            ways = [[]] * test.accepts(space.problem.atoms.number(*test.slot))
        else:
            self._ranges.append((fact, test))
            for adds, action in zip(self._adds, space.actions, strict=False):
                adds += [fact] * any(own == slot for own, *_ in action.changes)
        for needs in ways:
            self._needs.append(needs)
            self._adds.append([fact])
            self._costs.append(0.0)
        return fact
