"""Names what stands in the way of a goal for which the rules allow no plan.

It plans again with one kind of condition left out, and names the first step that breaks one.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sem_core.rules.atoms import EQUAL, AtomSet
from sem_core.rules.rule import Bound, Condition, Count, Exclusion, Instance, Need, Table
from sem_core.rules.words import condition_words
from sem_core.search.budget import Budget
from sem_core.search.discrete.goal import Goal
from sem_core.search.discrete.grounding import Problem
from sem_core.search.discrete.searches import Path
from sem_core.search.discrete.solving import solve
from sem_core.search.settings import Settings
from sem_core.skill import argument_texts
from sem_core.task import BaseTask

_TURNS, _EFFORT, _SHARE_OF_TIME = 400, 60, 0.1


def obstacle(problem: Problem, task: BaseTask, budget: Budget) -> str:
    """Say what is in the way, as the end of a sentence."""
    for easier in _easier(problem):
        path = solve(easier, Settings(effort=_EFFORT), budget.part(_TURNS, _SHARE_OF_TIME))
        if path and (found := _first_refusal(problem, task, path)):
            return found
    skills = ", ".join(skill.name for skill in problem.skills)
    return f"{task.describe_unmet(problem.atoms.state)}, and no sequence of {skills} changes that"


def _easier(problem: Problem) -> Iterator[Problem]:
    fluent = {p[0] for own in problem.rules.values() for r in own.rules for p in r.adds + r.deletes}

    def is_essential(condition: Condition) -> bool:
        return isinstance(condition, Need) and condition.pattern[0] in (*fluent, EQUAL)

    if problem.failures:
        yield (problem := replace(problem, failures=()))
    yield (problem := replace(problem, goal=Goal(problem.goal.stages)))
    for kinds in (Bound, Count, Exclusion, Table, Bound | Count | Exclusion | Table):
        yield replace(problem, applies=partial(_is_none_of, kinds))
    yield replace(problem, applies=is_essential)


def _is_none_of(kinds: Any, condition: Condition) -> bool:
    return not isinstance(condition, kinds)


def _first_refusal(problem: Problem, task: BaseTask, path: Path) -> str:
    atoms = problem.atoms
    for step in (action.step for action in path.actions):
        skill, instance = problem.skills[step.skill], Instance(atoms, *step.instance[1:])
        params = np.array(instance.params)
        call = f"{skill.name}({', '.join(argument_texts(skill, atoms.state, params))})"
        for condition in step.rule.broken(instance):
            words = condition_words(condition, step.rule, instance)
            return f"it would take {call}, which has worked only where {words}"
        if any((f.skill, f.binding) == (skill.name, instance.binding) for f in problem.failures):
            return f"it would take {call}, which has failed there"
        after = atoms.after(*step.rule.effects(instance))
        if broken := task.broken_limit(atoms.state, after):
            return f"it would take {call}, which breaks a limit of the goal: {broken}"
        atoms = AtomSet(after)
    return ""
