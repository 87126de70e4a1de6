"""Finds goals that no state could meet, whatever the skills do."""

from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from sem_core.errors import InputError
from sem_core.goals.formulas import Clause, Formula
from sem_core.goals.literals import FeatureLiteral, RelationLiteral
from sem_core.state import Array, ObjectState

# A goal with more alternatives than this to go through is taken to be possible.
_MOST_STEPS = 20_000
_Literal = FeatureLiteral | RelationLiteral


def check_feasible(formula: Formula, state: ObjectState) -> None:
    """Raise `InputError` if the conditions contradict each other, or a feature that is fixed."""
    by_variable: dict[Hashable, list[_Literal]] = defaultdict(list)
    for literal in (test for test in formula.tests() if isinstance(test, _Literal)):
        by_variable[_variable(literal)].append(literal)
    candidates = {key: _candidates(literals, state) for key, literals in by_variable.items()}
    # Depth first: the parts that are still to be met, and each variable's remaining candidates.
    stack: list[tuple[list[Formula], dict[Hashable, Array]]] = [([formula], candidates)]
    blamed, steps = None, 0
    while stack:
        todo, left = stack.pop()
        while todo and (steps := steps + 1) < _MOST_STEPS:
            part = todo.pop()
            if isinstance(part, _Literal):
                values = left[key := _variable(part)]
                kept = (
                    part.accepts(values)
                    if isinstance(part, FeatureLiteral)
                    else values != part.negated
                )
                left = left | {key: values[kept]}
                if not kept.any():
                    blamed = blamed or part
                    break
            elif isinstance(part, Clause) and part.any_:
                stack += [([*todo, alternative], left) for alternative in reversed(part.parts)]
                break
            elif isinstance(part, Clause):
                todo += reversed(part.parts)
        else:
            return
    if blamed:
        raise InputError(blamed.where + _reason(blamed, by_variable[_variable(blamed)], state))


def _variable(literal: _Literal) -> Hashable:
    return (
        literal.atom if isinstance(literal, RelationLiteral) else (literal.k, literal.feature.name)
    )


def _candidates(literals: list[_Literal], state: ObjectState) -> Array:
    """Values of one variable, among which is one for each way that its tests can come out."""
    if not (tests := [one for one in literals if isinstance(one, FeatureLiteral)]):
        return np.array([False, True])
    feature = tests[0].feature
    if feature.constant or feature.hidden:
        return np.array([state[feature.name][tests[0].k]])
    ends = np.array([end for one in tests for pair in one.ranges for end in pair])
    if feature.kind == "discrete":
        whole = np.concatenate([np.floor(ends), np.ceil(ends)])
        return np.asarray(np.unique(whole.clip(feature.low, feature.high)))
    hair = 1e-6 * (feature.high - feature.low)
    return np.concatenate([ends - hair, ends, ends + hair])


def _reason(literal: _Literal, tests: list[_Literal], state: ObjectState) -> str:
    if isinstance(literal, RelationLiteral):
        return f"this can never hold: {literal.wanted} is to be both true and false"
    if literal.feature.constant or literal.feature.hidden:
        return f"{literal.describe(state)}, but no skill changes it"
    demands = dict.fromkeys(f"{'not ' * one.negated}{one.wanted}" for one in tests)
    subject = f"`{literal.feature.name}` of {state.name(literal.k)}"
    return f"this can never hold: {subject} is to be {' and '.join(demands)}"
