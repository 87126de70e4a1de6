"""A goal's formulas as tests of atoms and numbers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from sem_core.goals.formulas import Clause, Formula
from sem_core.goals.literals import FeatureLiteral, RelationLiteral
from sem_core.goals.task import ConditionTask
from sem_core.layout import NOTHING
from sem_core.rules.atoms import AtomSet, Slot, is_numeric
from sem_core.state import Atom, ObjectState
from sem_core.task import BaseTask


@dataclass(frozen=True, eq=False)
class OneOf:
    """One of some atoms holds or, if `negated`, none does."""

    atoms: Sequence[Atom]
    negated: bool


@dataclass(frozen=True, eq=False)
class Range:
    """A number is accepted. `sides` has False if it may be too low, and True if too high."""

    slot: Slot
    accepts: Callable[[float], bool]
    sides: frozenset[bool]


@dataclass(frozen=True, eq=False)
class Group:
    """All of the parts hold or, with `any_`, one of them."""

    parts: Sequence["Test"]
    any_: bool = False


Test = OneOf | Range | Group


@dataclass(frozen=True, eq=False)
class Goal:
    """A `ConditionTask` for one start. Its `stages` are to be reached in order if `ordered`."""

    stages: Sequence[Test]
    ordered: bool = False
    always: Test = Group(())
    left: frozenset[int] = frozenset()


def is_discrete_goal(task: BaseTask, state: ObjectState) -> bool:
    """Return whether a task is made of nothing but the conditions that every world has."""
    if type(task) is not ConditionTask:
        return False
    own = task.grounded(state)
    tests = (*own.goal.tests(), *own.always.tests())
    return all(type(test) in (FeatureLiteral, RelationLiteral) for test in tests)


def goal_of(task: ConditionTask, atoms: AtomSet) -> Goal:
    """Return a task of which `is_discrete_goal` is true."""
    own = task.grounded(atoms.state)
    stages = [_test(stage, atoms) for stage in own.stages]
    return Goal(stages, task.file.in_order, _test(own.always, atoms), frozenset(own.left))


def leaves(test: Test) -> Iterator[OneOf | Range]:
    """Yield the tests in one that have no parts."""
    if isinstance(test, Group):
        for part in test.parts:
            yield from leaves(part)
    else:
        yield test


def _test(formula: Formula, atoms: AtomSet) -> Test:
    if isinstance(formula, Clause):
        return Group([_test(part, atoms) for part in formula.parts], formula.any_)
    if isinstance(formula, RelationLiteral):
        return OneOf([formula.atom], formula.negated)
    assert isinstance(formula, FeatureLiteral)
    feature, k = formula.feature, formula.k
    if feature.hidden or feature.constant:
        return Group((), any_=bool(formula.fails(atoms.state)))
    if is_numeric(feature):
        ends = [(low > feature.low, high < feature.high) for low, high in formula.ranges]
        sides = {bool(side) != formula.negated for own in ends for side in np.flatnonzero(own)}
        accepts = cache(lambda value: bool(formula.accepts(np.array(value), margin=True)))
        return Range((k, feature.name), accepts, frozenset(sides))
    values = np.arange(feature.low, feature.high + 1)
    if feature.refers_to:
        values = np.append(atoms.state.of_type(*feature.refers_to), NOTHING)
    named = values[formula.accepts(values) != formula.negated].tolist()
    own = [(f".{feature.name}", k, atoms.value_entity(feature, value)) for value in named]
    return OneOf(own, formula.negated)
