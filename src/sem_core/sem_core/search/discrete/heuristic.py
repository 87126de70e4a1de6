"""Guides the sampling search by a relaxed plan, where rules explain only a part of the skills."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sem_core.goals.task import ConditionTask
from sem_core.rules.atoms import AtomSet
from sem_core.rules.rule import Bound, Rules
from sem_core.search.budget import Budget
from sem_core.search.discrete.goal import Goal, Group, OneOf, Test, goal_of
from sem_core.search.discrete.grounding import Grounding, Problem
from sem_core.search.discrete.relaxed import RelaxedPlans
from sem_core.search.discrete.space import Space
from sem_core.skill import BaseSkill
from sem_core.state import Array, ObjectState

_GROUNDING_S = 60.0


class RelaxedPlanGuide:
    """Estimates the steps that a goal's discrete part still takes."""

    def __init__(
        self,
        task: ConditionTask,
        start: ObjectState,
        skills: Sequence[BaseSkill],
        rules: Mapping[str, Rules],
    ) -> None:
        atoms, ruled = AtomSet(start), [skill for skill in skills if skill.name in rules]
        goal = Goal(list(map(_discrete_part, goal_of(task, atoms).stages)))
        problem = Problem(atoms, goal, ruled, rules, applies=lambda c: not isinstance(c, Bound))
        self._space = Space(problem, Grounding(problem, Budget(_GROUNDING_S, 1)).steps)
        self._relaxed, self._steps = RelaxedPlans(self._space), dict[int, int]()

    def steps(self, states: ObjectState) -> Array:
        """Return (N,) lengths of relaxed plans. Where there is none, a network may know better."""
        found = []
        for row in range(len(states.values)):
            bits = self._space.mask(AtomSet(states.rows(row)).atoms)
            if bits not in self._steps:
                self._steps[bits] = len(self._relaxed.plan(bits, self._space.start[1])[1])
            found.append(self._steps[bits])
        return np.array(found, float)


def _discrete_part(test: Test) -> Test:
    if isinstance(test, Group):
        return replace(test, parts=list(map(_discrete_part, test.parts)))
    return test if isinstance(test, OneOf) else Group(())
