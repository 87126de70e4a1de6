"""Finds goals that no state could meet, whatever the skills do."""

from collections import defaultdict

import numpy as np

from sem_core.errors import InputError
from sem_core.goals.conditions import Clause, Literal
from sem_core.state import Array, ObjectState

# A goal with more alternatives than this to go through is taken to be possible.
_MOST_STEPS = 20_000
_Variable = tuple[int, str]


def check_feasible(formula: Clause, state: ObjectState) -> None:
    """Raise `InputError` if the conditions contradict each other, or a feature that is fixed."""
    by_variable: dict[_Variable, list[Literal]] = defaultdict(list)
    for literal in formula.literals():
        by_variable[literal.k, literal.test.feature.name].append(literal)
    candidates = {key: _candidates(literals, state) for key, literals in by_variable.items()}
    # Depth first: the parts that are still to be met, and each variable's remaining candidates.
    stack: list[tuple[list[Clause | Literal], dict[_Variable, Array]]] = [([formula], candidates)]
    blamed, steps = None, 0
    while stack:
        todo, left = stack.pop()
        while todo and (steps := steps + 1) < _MOST_STEPS:
            part = todo.pop()
            if isinstance(part, Literal):
                key = part.k, part.test.feature.name
                left = left | {key: left[key][part.accepts(left[key])]}
                if not len(left[key]):
                    blamed = blamed or part
                    break
            elif part.any_:
                stack += [([*todo, alternative], left) for alternative in reversed(part.parts)]
                break
            else:
                todo += reversed(part.parts)
        else:
            return
    assert blamed
    raise InputError(f"{blamed.test.where}{_reason(blamed, by_variable, state)}")


def _candidates(literals: list[Literal], state: ObjectState) -> Array:
    """Values of one variable, among which is one for each way that its tests can come out."""
    feature = literals[0].test.feature
    if feature.constant or feature.hidden:
        return np.array([state[feature.name][literals[0].k]])
    ends = np.array([end for one in literals for pair in one.test.ranges for end in pair])
    if feature.kind == "discrete":
        whole = np.concatenate([np.floor(ends), np.ceil(ends)])
        return np.asarray(np.unique(whole.clip(feature.low, feature.high)))
    hair = 1e-6 * (feature.high - feature.low)
    return np.concatenate([ends - hair, ends, ends + hair])


def _reason(literal: Literal, tests: dict[_Variable, list[Literal]], state: ObjectState) -> str:
    feature = literal.test.feature
    if feature.constant or feature.hidden:
        return f"{literal.describe(state)}, but no skill changes it"
    demands = dict.fromkeys(
        f"{'not ' * one.negated}{one.test.wanted}" for one in tests[literal.k, feature.name]
    )
    subject = f"`{feature.name}` of {state.ids[literal.k]}"
    return f"this can never hold: {subject} is to be {' and '.join(demands)}"
