"""What a world's states are made of: types of object, their features, and relations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sem_core.errors import InputError
from sem_core.values import read_value

Array = NDArray[Any]
MAX_OBJECTS = 256
NOTHING = -1
"""The value of a reference to no object."""


def type_names(given: str | Sequence[str]) -> tuple[str, ...]:
    """One type's name, or several, as a tuple."""
    return ((given,) if given else ()) if isinstance(given, str) else tuple(given)


@dataclass(frozen=True)
class Feature:
    """One number that describes an object, usually between `low` and `high`.

    An `angle` wraps around from `high` to `low`, and a `discrete` feature takes the whole numbers
    from one to the other. A prediction within `tolerance` counts as right; the default is 2% of
    the range. No skill changes a `constant` feature, and models never see a `hidden` one, such as
    an object's goal. Features named x, y and z are taken for the object's position.

    With `refers_to`, a type or a list of types, the feature holds another object, or None. Files,
    messages and logs give that object's name, and a state's `values` its index.

    With `choices`, the feature is discrete and its values 0, 1, 2 and so on have those names. They
    are part of the models, so use `refers_to` for whatever may differ from one scene to the next.
    """

    name: str
    low: float = 0.0
    high: float = 1.0
    kind: Literal["continuous", "angle", "discrete"] = "continuous"
    tolerance: float = 0.0
    constant: bool = False
    hidden: bool = False
    choices: Sequence[str] = ()
    refers_to: str | Sequence[str] = ()

    def __post_init__(self) -> None:
        vars(self).update(choices=tuple(self.choices), refers_to=type_names(self.refers_to))
        if self.choices:
            vars(self).update(kind="discrete", low=0.0, high=len(self.choices) - 1.0)
        if self.refers_to:
            vars(self).update(kind="discrete", low=float(NOTHING), high=MAX_OBJECTS - 1.0)

    def read(self, given: object) -> float:
        """Return the number for a value's name or a number's text, or raise `ValueError`."""
        binary = (self.kind, self.low, self.high) == ("discrete", 0, 1)
        return read_value(self.name, given, self.choices, binary)


@dataclass(frozen=True)
class ObjectType:
    """A kind of object.

    Attributes:
        name: What states call it.
        features: The numbers that describe such an object.
        unique: Whether every state has exactly one, such as the robot. Models then see each object
            relative to it.
    """

    name: str
    features: Sequence[Feature] = ()
    unique: bool = False

    def feature(self, name: str) -> Feature | None:
        """Return its feature of this name, if it has one."""
        return next((feature for feature in self.features if feature.name == name), None)


@dataclass(frozen=True)
class Relation:
    """Something that is true or false of some objects, in order, such as `corridor(a, b)`.

    Attributes:
        name: What states call it.
        types: For each of its objects, a type or a list of types. There may be none.
    """

    name: str
    types: Sequence[str | Sequence[str]] = ()

    def __post_init__(self) -> None:
        vars(self)["types"] = tuple(map(type_names, self.types))


class Layout:
    """A world's features as the F columns of an array. Types share the column of a shared name."""

    def __init__(self, types: Sequence[ObjectType], relations: Sequence[Relation] = ()) -> None:
        self.types = tuple(types)
        self.relations = {relation.name: relation for relation in relations}
        by_name: dict[str, Feature] = {}
        for feature in (feature for kind in types for feature in kind.features):
            by_name[feature.name] = _merged(by_name.get(feature.name, feature), feature)
        self.features = features = tuple(by_name.values())
        self.columns = {name: column for column, name in enumerate(by_name)}
        self.present = np.array([[bool(t.feature(f)) for f in by_name] for t in types], bool)
        """(types, F) booleans."""
        self.changing = np.array([not (f.constant or f.hidden) for f in features], bool)
        self.spans = np.array([f.high - f.low for f in features], np.float32)
        tolerances = [
            0.5 if f.kind == "discrete" else f.tolerance or (f.high - f.low) / 50 for f in features
        ]
        self.tolerances = np.array(tolerances, np.float32)
        self.labels = frozenset(choice for feature in features for choice in feature.choices)
        """Every name that a value can have."""
        self.references = [column for column, f in enumerate(features) if f.refers_to]
        """The columns that hold objects."""
        self.is_graph = bool(self.relations or self.references)
        """Whether objects are linked, by relations or by references."""
        self._angles = [column for column, f in enumerate(features) if f.kind == "angle"]
        self._changing = np.flatnonzero(self.changing).tolist()
        self._check_links(relations)

    def difference(self, after: Array, before: Array) -> Array:
        """Return `after - before` for (..., F) values, with angles the short way round."""
        change = np.asarray(after - before)
        for column in self._angles:
            period = self.spans[column]
            change[..., column] -= period * np.rint(change[..., column] / period)
        return change

    def distance(self, a: Array, b: Array) -> Array:
        """Return, for (..., F) values, the (...) largest change of any feature, in tolerances."""
        gaps = np.abs(self.difference(a, b)) / self.tolerances
        largest = np.zeros(gaps.shape[:-1], gaps.dtype)
        for column in self._changing:
            np.maximum(largest, gaps[..., column], out=largest)
        return largest

    def changed(self, a: Array, b: Array) -> Array:
        """Return, for (..., F) values, (...) booleans: whether they differ by more than noise."""
        return np.asarray(self.distance(a, b) > 1 / 3)

    def _check_links(self, relations: Sequence[Relation]) -> None:
        if len(self.relations) < len(relations):
            raise InputError("two relations have the same name")
        known = [kind.name for kind in self.types]
        links = [(f.name, f.refers_to) for f in self.features]
        links += [(r.name, allowed) for r in relations for allowed in r.types]
        for name, unknown in ((name, t) for name, types in links for t in types if t not in known):
            raise InputError(f"{name} names the type {unknown}; the types are {', '.join(known)}")


def _merged(first: Feature, second: Feature) -> Feature:
    """Two types may let one reference hold different types."""
    if replace(first, refers_to=second.refers_to) != second:
        raise InputError(f"two types define the feature {first.name} differently")
    return replace(first, refers_to=list(dict.fromkeys([*first.refers_to, *second.refers_to])))
