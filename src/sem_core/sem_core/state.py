"""What a world looks like to the engine: typed objects with named features."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from typing_extensions import TypeVar

from sem_core.errors import InputError, MissingObjectError
from sem_core.values import read_value, show_value

Array = NDArray[Any]
MAX_OBJECTS = 64


@dataclass(frozen=True)
class Feature:
    """One number that describes an object, usually between `low` and `high`.

    An `angle` wraps around from `high` to `low`, and a `discrete` feature takes the whole numbers
    from one to the other. A prediction within `tolerance` counts as right; the default is 2% of
    the range. No skill changes a `constant` feature, and models never see a `hidden` one, such as
    an object's goal. Features named x, y and z are taken for the object's position.

    With `choices`, the feature is discrete and its values 0, 1, 2 and so on have those names, which
    files, messages and logs use. A choice that is also an object's name refers to that object.
    """

    name: str
    low: float = 0.0
    high: float = 1.0
    kind: Literal["continuous", "angle", "discrete"] = "continuous"
    tolerance: float = 0.0
    constant: bool = False
    hidden: bool = False
    choices: Sequence[str] = ()

    def __post_init__(self) -> None:
        vars(self)["choices"] = choices = tuple(self.choices)
        if choices:
            vars(self).update(kind="discrete", low=0.0, high=len(choices) - 1.0)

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
    features: Sequence[Feature]
    unique: bool = False


class Layout:
    """A world's features as the F columns of an array. Types share the column of a shared name."""

    def __init__(self, types: Sequence[ObjectType]) -> None:
        self.types = tuple(types)
        by_name: dict[str, Feature] = {}
        for feature in (feature for kind in types for feature in kind.features):
            if by_name.setdefault(feature.name, feature) != feature:
                raise InputError(f"two types define the feature {feature.name} differently")
        self.features = features = tuple(by_name.values())
        self.columns = {name: column for column, name in enumerate(by_name)}
        self.present = np.array([[f in kind.features for f in features] for kind in types])
        """(types, F) booleans."""
        self.changing = np.array([not (f.constant or f.hidden) for f in features])
        self.spans = np.array([f.high - f.low for f in features], np.float32)
        tolerances = [
            0.5 if f.kind == "discrete" else f.tolerance or (f.high - f.low) / 50 for f in features
        ]
        self.tolerances = np.array(tolerances, np.float32)
        self.labels = frozenset(choice for feature in features for choice in feature.choices)
        """Every name that a value can have."""
        self._angles = [column for column, f in enumerate(features) if f.kind == "angle"]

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
        return np.asarray(np.maximum.reduce([gaps[..., c] for c in np.flatnonzero(self.changing)]))

    def changed(self, a: Array, b: Array) -> Array:
        """Return, for (..., F) values, (...) booleans: whether they differ by more than noise."""
        return np.asarray(self.distance(a, b) > 1 / 3)


class ObjectState:
    """K objects, in one arrangement or in a batch of N: `values` is (K, F) or (N, K, F).

    `state["x"]` is one feature of every object, (K,) or (N, K). It is zero where a type lacks it.
    """

    layout: Layout
    ids: tuple[str | int, ...]
    """Each object's name."""

    def __init__(
        self, layout: Layout, ids: Sequence[str | int], kinds: Sequence[int], values: Array
    ) -> None:
        self.layout, self.ids, self._kinds, self._values = layout, tuple(ids), tuple(kinds), values

    @classmethod
    def from_objects(cls, layout: Layout, objects: Sequence[Mapping[str, object]]) -> "ObjectState":
        """Build one arrangement from each object's `name`, `type` and features, or raise."""
        names = [kind.name for kind in layout.types]
        if not 1 <= len(objects) <= MAX_OBJECTS:
            raise InputError(f"{len(objects)} objects; the planner takes 1 to {MAX_OBJECTS}")
        values, kinds = np.zeros((len(objects), len(layout.features))), []
        for row, entry in zip(values, objects, strict=True):
            if entry.get("type") not in names or "name" not in entry:
                raise InputError(f"each object needs a name, and a type among {', '.join(names)}")
            kinds.append(names.index(str(entry["type"])))
            wanted = [feature.name for feature in layout.types[kinds[-1]].features]
            if set(entry) != {"name", "type", *wanted}:
                raise InputError(f"{entry['name']} must have just the features {', '.join(wanted)}")
            for name in wanted:
                try:
                    row[layout.columns[name]] = layout.features[layout.columns[name]].read(
                        entry[name]
                    )
                except ValueError as error:
                    raise InputError(f"{entry['name']}: {error}") from None
        ids = [str(entry["name"]) for entry in objects]
        if len(set(ids)) < len(ids):
            raise InputError("two objects have the same name")
        return ObjectState(layout, ids, kinds, values)

    @property
    def values(self) -> Array:
        """Every feature, in the order of `layout.columns`."""
        return self._values

    @property
    def kinds(self) -> tuple[int, ...]:
        """Each object's index into the world's types."""
        return self._kinds

    def __getitem__(self, feature: str) -> Array:
        return self.values[..., self.layout.columns[feature]]

    def index(self, name: str | int) -> int:
        """Return where the object with this name is along the K axis.

        Raises:
            InputError: There is no such object, perhaps because it has vanished.
        """
        if name not in self.ids:
            raise MissingObjectError(name, self.ids)
        return self.ids.index(name)

    def of_type(self, name: str) -> Array:
        """Return the indices of the objects of one type."""
        return np.flatnonzero([self.layout.types[kind].name == name for kind in self.kinds])

    def with_values(self, values: Array) -> Self:
        """Return the same objects with other (K, F) or (N, K, F) values."""
        return type(self)(self.layout, self.ids, self.kinds, values)

    def repeated(self, count: int) -> Self:
        """Return a batch of `count` copies of one arrangement."""
        return self.with_values(np.repeat(self.values[None], count, axis=0))

    def rows(self, rows: Array | slice | int) -> Self:
        """Return some of a batch's arrangements as a batch or, given a number, that one."""
        return self.with_values(self.values[rows])

    def objects(self) -> list[dict[str, Any]]:
        """Return one arrangement as JSON data: each object's name, type and features."""
        entries = []
        for name, index, row in zip(self.ids, self.kinds, self.values, strict=True):
            kind = self.layout.types[index]
            numbers = (
                (f, round(float(row[self.layout.columns[f.name]]), 6)) for f in kind.features
            )
            own = {f.name: show_value(x, f.choices) if f.choices else x for f, x in numbers}
            entries.append({"name": name, "type": kind.name, **own})
        return entries


StateT = TypeVar("StateT", bound=ObjectState, default=Any)
"""The state class of a world, for those who subclass with type annotations."""
