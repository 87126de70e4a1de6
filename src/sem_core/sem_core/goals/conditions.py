"""A goal's conditions as they were written, before the objects are known."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from sem_core.errors import InputError, MissingObjectError
from sem_core.goals.formulas import Clause, Formula
from sem_core.goals.literals import FeatureLiteral, Ranges, RelationLiteral
from sem_core.layout import Feature
from sem_core.state import ObjectState
from sem_core.values import find_name


class Condition(ABC):
    """Selects some objects, and asks something of each."""

    @abstractmethod
    def every(self, state: Any) -> Formula:
        """Return the formula that all of them meet it.

        Raises:
            InputError: It names an object that is missing, or makes no sense for one.
        """

    @abstractmethod
    def none(self, state: Any) -> Formula:
        """Return the formula that none of them does."""

    @abstractmethod
    def words(self) -> str:
        """Return it for people to read."""

    def leaves(self) -> Iterator["Condition"]:
        """Yield the conditions in it that are no `not`, `any` or `all`."""
        yield self


@dataclass(frozen=True)
class Group(Condition):
    """Conditions under the `operator` `all`, `any` or `not`."""

    operator: str
    parts: Sequence[Condition]

    def every(self, state: Any) -> Formula:
        """Under `not`, no object meets any of the parts."""
        if self.operator == "not":
            return Clause([part.none(state) for part in self.parts])
        return Clause([part.every(state) for part in self.parts], self.operator == "any")

    def none(self, state: Any) -> Formula:
        """So `not: {all: ...}` is how to say "not all"."""
        if self.operator == "any":
            return Clause([part.none(state) for part in self.parts])
        return self.every(state).negation()

    def words(self) -> str:
        """Return the parts' words."""
        text = ("; " if self.operator == "all" else ", or ").join(p.words() for p in self.parts)
        return f"not ({text})" if self.operator == "not" else text

    def leaves(self) -> Iterator[Condition]:
        """Yield those of every part."""
        for part in self.parts:
            yield from part.leaves()


@dataclass(frozen=True)
class Demand:
    """What is wanted of a feature: `ranges` of numbers, or for a reference one of some `names`."""

    feature: Feature
    ranges: Ranges
    names: Sequence[object]
    wanted: str


@dataclass(frozen=True)
class FeatureCondition(Condition):
    """Demands on the named `objects`, or else on all of a `type`. `where` is its place."""

    objects: Sequence[str]
    type: str
    demands: Sequence[Demand]
    where: str

    def every(self, state: ObjectState) -> Formula:
        """See `Condition`."""
        return Clause([self._of(k, state) for k in self.selected(state)])

    def none(self, state: ObjectState) -> Formula:
        """See `Condition`."""
        return Clause([self._of(k, state).negation() for k in self.selected(state)])

    def words(self) -> str:
        """See `Condition`."""
        who = ", ".join(self.objects) or f"every {self.type}"
        return "; ".join(f"{who}: {d.feature.name} {d.wanted}" for d in self.demands) or who

    def selected(self, state: ObjectState) -> list[int]:
        """Return the indices of its objects."""
        if not self.objects:
            if not len(chosen := state.of_type(self.type)):
                raise InputError(f"{self.where}there is no object of the type {self.type}")
            return list(map(int, chosen))
        indices = [_index(name, state, self.where) for name in self.objects]
        for name, kind in zip(self.objects, map(state.type_of, indices), strict=True):
            if self.type not in ("", kind.name):
                raise InputError(f"{self.where}{name} is a {kind.name}, and not a {self.type}")
        return indices

    def _of(self, k: int, state: ObjectState) -> Clause:
        kind, literals = state.type_of(k), []
        for demand in self.demands:
            if not (feature := kind.feature(demand.feature.name)):
                has = ", ".join(feature.name for feature in kind.features) or "no features"
                lacks = f"{state.name(k)} has no {demand.feature.name}"
                raise InputError(f"{self.where}{lacks}; a {kind.name} has {has}")
            for name in filter(None, demand.names):
                _index(name, state, self.where)
            try:
                held = [state.read(feature, name) for name in demand.names]
            except ValueError as error:
                raise InputError(f"{self.where}{error}") from None
            ranges = (*demand.ranges, *((index - 0.25, index + 0.25) for index in held))
            literals.append(FeatureLiteral(k, feature, ranges, demand.wanted, self.where))
        return Clause(literals)


@dataclass(frozen=True)
class RelationCondition(Condition):
    """A relation holds between the named objects."""

    relation: str
    objects: Sequence[str]
    where: str

    def every(self, state: ObjectState) -> Formula:
        """See `Condition`."""
        for name in self.objects:
            _index(name, state, self.where)
        try:
            atom = state.atom([self.relation, *self.objects])
        except ValueError as error:
            raise InputError(f"{self.where}{error}") from None
        return RelationLiteral(atom, self.words(), self.where)

    def none(self, state: ObjectState) -> Formula:
        """See `Condition`."""
        return self.every(state).negation()

    def words(self) -> str:
        """See `Condition`."""
        return f"{self.relation}({', '.join(self.objects)})"


def _index(name: object, state: ObjectState, where: str) -> int:
    if (k := find_name(name, state.ids)) is None:
        raise MissingObjectError(name, state.ids, where)
    return k
