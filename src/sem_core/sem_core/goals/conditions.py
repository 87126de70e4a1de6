"""A goal's conditions as they were written, and as a formula over the objects of one state."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sem_core.errors import InputError, MissingObjectError
from sem_core.state import Array, Feature, ObjectState
from sem_core.values import find_name, show_value

Ranges = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Test:
    """A feature of the named `objects`, or else of all of a `type`, lies in one of some ranges.

    `wanted` says that in words, and `where` is the test's place in its file.
    """

    objects: tuple[str, ...]
    type: str
    feature: Feature
    ranges: Ranges
    wanted: str
    where: str

    def words(self) -> str:
        """Return it for people to read."""
        who = ", ".join(self.objects) or f"every {self.type}"
        return f"{who}: {self.feature.name} {self.wanted}"


@dataclass(frozen=True)
class Group:
    """All of some conditions hold, or with `any_` one of them; `negated` turns the result round."""

    parts: tuple["Test | Group", ...]
    any_: bool = False
    negated: bool = False

    def words(self) -> str:
        """Return it for people to read."""
        text = (", or " if self.any_ else "; ").join(part.words() for part in self.parts)
        return f"not ({text})" if self.negated else text


@dataclass(frozen=True)
class Literal:
    """A test of the one object with index `k`, or its negation."""

    test: Test
    k: int
    negated: bool

    def accepts(self, values: Array) -> Array:
        """Return booleans for an array of the feature's values."""
        feature, inside = self.test.feature, np.zeros(np.shape(values), bool)
        for low, high in self.test.ranges:
            if feature.kind == "angle":
                inside |= (values - low) % (feature.high - feature.low) <= high - low
            else:
                inside |= (values >= low) & (values <= high)
        return np.asarray(inside != self.negated)

    def unmet(self, states: ObjectState) -> Array:
        """Return (N, K) booleans, true for the object where the test fails."""
        unmet = np.zeros(states.values.shape[:-1], bool)
        unmet[..., self.k] = ~self.accepts(states[self.test.feature.name][..., self.k])
        return unmet

    def literals(self) -> Iterator["Literal"]:
        """Yield itself."""
        yield self

    def describe(self, state: ObjectState) -> str:
        """Say what the value is, and what it should be."""
        feature = self.test.feature
        value = show_value(float(state[feature.name][self.k]), feature.choices)
        should = f"should {'not ' * self.negated}be {self.test.wanted}"
        return f"`{feature.name}` of {state.ids[self.k]} is {value} and {should}"


@dataclass(frozen=True)
class Clause:
    """A conjunction or, with `any_`, a disjunction. Only its literals are negated."""

    parts: tuple["Literal | Clause", ...]
    any_: bool

    def unmet(self, states: ObjectState) -> Array:
        """Return (N, K) booleans. Of alternatives, the one with the fewest unmet objects counts."""
        each = np.array([part.unmet(states) for part in self.parts])
        if not self.any_:
            return np.asarray(each.any(axis=0))
        nearest = each.sum(axis=-1).argmin(axis=0)
        return np.asarray(np.take_along_axis(each, nearest[None, ..., None], axis=0)[0])

    def literals(self) -> Iterator[Literal]:
        """Yield every literal below."""
        for part in self.parts:
            yield from part.literals()

    def describe(self, state: ObjectState) -> str:
        """Describe the parts that fail."""
        failing = (part.describe(state) for part in self.parts if part.unmet(state).any())
        return (", or " if self.any_ else "; ").join(failing)


def ground(
    condition: Test | Group, state: ObjectState, margin: bool = False, negated: bool = False
) -> Clause:
    """Return the formula for this state's objects. With `margin`, it is a little stricter.

    Raises:
        InputError: A condition names an object that is missing, or a feature that it lacks.
    """
    if isinstance(condition, Group):
        negated ^= condition.negated
        parts = tuple(ground(part, state, margin, negated) for part in condition.parts)
        return Clause(parts, condition.any_ != negated)
    test = _with_margin(condition, negated) if margin else condition
    return Clause(tuple(Literal(test, k, negated) for k in _selected(test, state)), negated)


def _with_margin(test: Test, negated: bool) -> Test:
    """Plans aim inside a range, and well outside a forbidden one, to allow for model error."""
    feature = test.feature
    if feature.kind == "discrete" or feature.constant or feature.hidden:
        return test
    room = (feature.tolerance or (feature.high - feature.low) / 50) / 2
    inward = [-room if negated else min(room, (high - low) / 8) for low, high in test.ranges]
    pairs = zip(test.ranges, inward, strict=True)
    # Where a range ends at the feature's own limit, that limit may be all that can be reached.
    return replace(
        test,
        ranges=tuple(
            (low + by * (low > feature.low), high - by * (high < feature.high))
            for (low, high), by in pairs
        ),
    )


def _selected(test: Test, state: ObjectState) -> list[int]:
    if not test.objects:
        if not len(chosen := state.of_type(test.type)):
            raise InputError(f"{test.where}there is no object of the type {test.type}")
        return list(map(int, chosen))
    indices = []
    for name in test.objects:
        if (k := find_name(name, state.ids)) is None:
            raise MissingObjectError(name, state.ids, test.where)
        kind = state.layout.types[state.kinds[k]]
        if test.type not in ("", kind.name):
            raise InputError(f"{test.where}{name} is a {kind.name}, and not a {test.type}")
        if test.feature not in kind.features:
            has = ", ".join(feature.name for feature in kind.features)
            raise InputError(
                f"{test.where}{name} has no {test.feature.name}; a {kind.name} has {has}"
            )
        indices.append(k)
    return indices
