"""A goal for the objects of one state: tests, joined by `and` and `or`."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sem_core.state import Array, ObjectState


@dataclass(eq=False)
class Batch:
    """The states that a formula is tested on.

    Attributes:
        states: One arrangement, or several.
        margin: Whether the goal is to be met with a little to spare, as plans aim to.
        memo: Where tests may keep what several of them need.
    """

    states: Any
    margin: bool = False
    memo: dict[str, Array] = field(default_factory=dict)

    def blaming(self, objects: Sequence[int] | int, failed: Array) -> Array:
        """Return (..., K) booleans that are `failed` for these objects, and false for the rest."""
        unmet = np.zeros(self.states.values.shape[:-1], bool)
        unmet[..., objects] = failed
        return unmet


class Formula(ABC):
    """Something that is true or false of the `objects` with these indices."""

    objects: Sequence[int]

    @abstractmethod
    def unmet(self, batch: Batch) -> Array:
        """Return (..., K) booleans, true for the objects that keep it from holding."""

    @abstractmethod
    def negation(self) -> "Formula":
        """Return the formula that holds just where this one does not."""

    @abstractmethod
    def describe(self, state: ObjectState) -> str:
        """Say how it fails in one state."""

    def tests(self) -> Iterator["Formula"]:
        """Yield the formulas in it that have no parts."""
        yield self

    def fails(self, states: ObjectState) -> Array:
        """Return one boolean for each arrangement."""
        return np.asarray(self.unmet(Batch(states)).any(axis=-1))


class Clause(Formula):
    """All of the `parts` hold or, with `any_`, one of them."""

    def __init__(self, parts: Sequence[Formula], any_: bool = False) -> None:
        self.any_, self.parts = any_, list[Formula]()
        for part in parts:
            alike = isinstance(part, Clause) and (part.any_ == any_ or len(part.parts) == 1)
            self.parts += part.parts if isinstance(part, Clause) and alike else [part]
        self.objects = sorted({k for part in parts for k in part.objects})

    def unmet(self, batch: Batch) -> Array:
        """Of alternatives, the one with the fewest unmet objects counts."""
        if not self.parts:
            return batch.blaming(0, np.array(self.any_))
        each = np.array([part.unmet(batch) for part in self.parts])
        if not self.any_:
            return np.asarray(each.any(axis=0))
        nearest = each.sum(axis=-1, keepdims=True).argmin(axis=0)
        return np.asarray(np.take_along_axis(each, nearest[None], axis=0)[0])

    def negation(self) -> "Clause":
        """By De Morgan's laws."""
        return Clause([part.negation() for part in self.parts], not self.any_)

    def describe(self, state: ObjectState) -> str:
        """Describe the parts that fail."""
        failing = (part.describe(state) for part in self.parts if part.fails(state))
        return (", or " if self.any_ else "; ").join(failing)

    def tests(self) -> Iterator[Formula]:
        """Yield those of every part."""
        for part in self.parts:
            yield from part.tests()
