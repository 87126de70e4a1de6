"""Names what stands in the way of a goal for which the rules allow no plan.

It plans again with one kind of condition left out, and names the first step that breaks one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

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
    conditions = [[c for r in own.rules for c in r.conditions] for own in problem.rules.values()]
    # A way through a wall would also save the battery, so the likelier causes go first.
    for kind, own in product((Bound, Count, Exclusion, Table), conditions):
        if left_out := [condition for condition in own if isinstance(condition, kind)]:
            yield replace(problem, applies=partial(_is_none_of, left_out))
    yield replace(problem, applies=lambda condition: isinstance(condition, Need))
    yield replace(problem, applies=is_essential)


def _is_none_of(left_out: Sequence[Condition], condition: Condition) -> bool:
    return all(condition is not other for other in left_out)


def _first_refusal(problem: Problem, task: BaseTask, path: Path) -> str:
    atoms = problem.atoms
    for step in (action.step for action in path.actions):
        skill, instance = problem.skills[step.skill], Instance(atoms, *step.instance[1:])
        params = np.array(instance.params)
        call = f"{skill.name}({', '.join(argument_texts(skill, atoms.state, params))})"
        for condition in step.rule.broken(instance):
            words = condition_words(condition, step.rule, instance)
            seen = "never been seen to work" if isinstance(condition, Table) else "worked only"
            return f"it would take {call}, which has {seen} where {words}"
        if any((f.skill, f.binding) == (skill.name, instance.binding) for f in problem.failures):
            return f"it would take {call}, which has failed there"
        after = atoms.after(*step.rule.effects(instance))
        if broken := task.broken_limit(atoms.state, after):
            return f"it would take {call}, which breaks a limit of the goal: {broken}"
        atoms = AtomSet(after)
    return ""
