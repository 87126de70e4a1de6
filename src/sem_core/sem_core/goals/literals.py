"""The tests that every world has: of one object's feature, and of one relation."""

from dataclasses import dataclass, replace

import numpy as np

from sem_core.goals.formulas import Batch, Formula
from sem_core.layout import Feature
from sem_core.state import Array, Atom, ObjectState

Ranges = tuple[tuple[float, float], ...]


@dataclass(eq=False)
class FeatureLiteral(Formula):
    """A feature of the object `k` lies in one of some ranges or, if `negated`, in none.

    `wanted` has the ranges in words, and `where` is the condition's place in its file.
    """

    k: int
    feature: Feature
    ranges: Ranges
    wanted: str
    where: str
    negated: bool = False

    def __post_init__(self) -> None:
        self.objects = [self.k]

    def accepts(self, values: Array, margin: bool = False) -> Array:
        """Return booleans for an array of the feature's values."""
        feature, inside = self.feature, np.zeros(np.shape(values), bool)
        for low, high in self.with_margin() if margin else self.ranges:
            if feature.kind == "angle":
                inside |= (values - low) % (feature.high - feature.low) <= high - low
            else:
                inside |= (values >= low) & (values <= high)
        return np.asarray(inside != self.negated)

    def with_margin(self) -> Ranges:
        """Plans aim inside a range, and well outside a forbidden one, to allow for model error."""
        feature = self.feature
        if feature.kind == "discrete" or feature.constant or feature.hidden:
            return self.ranges
        room = (feature.tolerance or (feature.high - feature.low) / 50) / 2
        inward = [-room if self.negated else min(room, (b - a) / 8) for a, b in self.ranges]
        # Where a range ends at the feature's own limit, that limit may be all that can be reached.
        return tuple(
            (low + by * (low > feature.low), high - by * (high < feature.high))
            for (low, high), by in zip(self.ranges, inward, strict=True)
        )

    def unmet(self, batch: Batch) -> Array:
        """True for the object where the test fails."""
        values = batch.states[self.feature.name][..., self.k]
        return batch.blaming(self.k, ~self.accepts(values, batch.margin))

    def negation(self) -> "FeatureLiteral":
        """The same test, turned round."""
        return replace(self, negated=not self.negated)

    def describe(self, state: ObjectState) -> str:
        """Say what the value is, and what it should be."""
        value = state.show(self.feature, float(state[self.feature.name][self.k])) or "nothing"
        should = f"should {'not ' * self.negated}be {self.wanted}"
        return f"`{self.feature.name}` of {state.name(self.k)} is {value} and {should}"


@dataclass(eq=False)
class RelationLiteral(Formula):
    """A relation holds or, if `negated`, does not. Its first object takes the blame."""

    atom: Atom
    wanted: str
    where: str
    negated: bool = False

    def __post_init__(self) -> None:
        self.objects = self.atom[1:]

    def unmet(self, batch: Batch) -> Array:
        """True for that object where the test fails."""
        return batch.blaming(
            (*self.objects, 0)[0], batch.states.related(*self.atom) == self.negated
        )

    def negation(self) -> "RelationLiteral":
        """The same test, turned round."""
        return replace(self, negated=not self.negated)

    def describe(self, state: ObjectState) -> str:
        """Name the relation."""
        return f"{self.wanted} {'holds and should not' if self.negated else 'does not hold'}"
