"""What a world looks like to the engine: typed objects, their features, and relations."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol, Self

import numpy as np
from typing_extensions import TypeVar

from sem_core.errors import InputError, MissingObjectError
from sem_core.layout import MAX_OBJECTS, NOTHING, Array, Feature, Layout, ObjectType
from sem_core.values import name_index, show_value

__all__ = ["Array", "Atom", "Atoms", "ObjectState", "StateT"]

Atom = tuple[Any, ...]
"""A relation that holds: its name, and then the indices of its objects."""
Atoms = frozenset[Atom]
NO_POSTURE: Array = np.empty(0)


class Arrangements(Protocol):
    """Whatever holds N arrangements without their objects, such as a prediction."""

    @property
    def values(self) -> Array:
        """(N, K, F)."""

    @property
    def atoms(self) -> Array | None:
        """(N,) sets of atoms, or None if they are those of the state."""

    @property
    def posture(self) -> Array | None:
        """(N, P), or None if it is that of the state."""


class ObjectState:
    """K objects, in one arrangement or in a batch of N: `values` is (K, F) or (N, K, F).

    `state["x"]` is one feature of every object, (K,) or (N, K). It is zero where a type lacks it.
    """

    layout: Layout
    ids: tuple[str | int, ...]
    """Each object's name."""
    atoms: Any = frozenset()
    """The relations that hold, by index: one set, or in a batch an (N,) array of sets."""
    posture: Array = NO_POSTURE
    """Where the robot is, if it is no object and that matters only to costs: (P,) or (N, P)."""

    def __init__(
        self, layout: Layout, ids: Sequence[str | int], kinds: Sequence[int], values: Array
    ) -> None:
        self.layout, self.ids, self._kinds, self._values = layout, tuple(ids), tuple(kinds), values

    @classmethod
    def from_objects(
        cls,
        layout: Layout,
        objects: Sequence[Mapping[str, object]],
        relations: Iterable[Sequence[object]] = (),
    ) -> "ObjectState":
        """Build one arrangement from each object's `name`, `type` and features, or raise."""
        names = [kind.name for kind in layout.types]
        if not 1 <= len(objects) <= MAX_OBJECTS:
            raise InputError(f"{len(objects)} objects; the planner takes 1 to {MAX_OBJECTS}")
        if any(entry.get("type") not in names or "name" not in entry for entry in objects):
            raise InputError(f"each object needs a name, and a type among {', '.join(names)}")
        ids = [str(entry["name"]) for entry in objects]
        if len(set(ids)) < len(ids):
            raise InputError("two objects have the same name")
        kinds = [names.index(str(entry["type"])) for entry in objects]
        state = ObjectState(layout, ids, kinds, np.zeros((len(ids), len(layout.features))))
        for k, entry in enumerate(objects):
            features = state.type_of(k).features
            if set(entry) != {"name", "type", *(wanted := [f.name for f in features])}:
                raise InputError(f"{ids[k]} must have just the features {', '.join(wanted)}")
            try:
                for feature in features:
                    state[feature.name][k] = state.read(feature, entry[feature.name])
            except ValueError as error:
                raise InputError(f"{ids[k]}: {error}") from None
        return state.with_relations(relations)

    @property
    def values(self) -> Array:
        """Every feature, in the order of `layout.columns`."""
        return self._values

    @property
    def kinds(self) -> tuple[int, ...]:
        """Each object's index into the world's types."""
        return self._kinds

    @property
    def relations(self) -> list[tuple[str, ...]]:
        """What holds in one arrangement, by name, such as `("corridor", "dock", "a1")`."""
        return [(name, *(str(self.ids[k]) for k in own)) for name, *own in sorted(self.atoms)]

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

    def name(self, k: int) -> str:
        """Return what messages call the object with index `k`."""
        return str(self.ids[k])

    def type_of(self, k: int) -> ObjectType:
        """Return the type of the object with index `k`."""
        return self.layout.types[self.kinds[k]]

    def of_type(self, *names: str) -> Array:
        """Return the indices of the objects of these types."""
        return np.flatnonzero([self.layout.types[kind].name in names for kind in self.kinds])

    def related(self, relation: str, *objects: str | int | Array) -> Array:
        """Return whether a relation holds: one boolean, or (N,) for a batch.

        Args:
            relation: Its name.
            *objects: Each a name, an index, or for a batch (N,) indices.
        """
        count = len(atoms := self.row_atoms())
        given = (self.index(one) if isinstance(one, str) else one for one in objects)
        columns = [np.broadcast_to(one, count).astype(int).tolist() for one in given]
        found = [(relation, *own) in true for true, *own in zip(atoms, *columns, strict=True)]
        return np.reshape(np.array(found, bool), self.values.shape[:-2])

    def with_values(self, values: Array) -> Self:
        """Return the same objects and relations with other (K, F) or (N, K, F) values."""
        state = type(self)(self.layout, self.ids, self.kinds, values)
        state.atoms, state.posture = self.atoms, self.posture
        return state

    def with_posture(self, posture: Array) -> Self:
        """Return the same objects with the robot in another posture."""
        state = self.with_values(self.values)
        vars(state)["posture"] = posture
        return state

    def with_relations(self, relations: Iterable[Sequence[object]]) -> Self:
        """Return one arrangement in which just these relations hold, given by name.

        Raises:
            InputError: A relation or an object is unknown, or an object has the wrong type.
        """
        try:
            return self.with_atoms(frozenset(map(self.atom, relations)))
        except ValueError as error:
            raise InputError(str(error)) from None

    def with_atoms(self, atoms: Atoms | Array) -> Self:
        """Return the same values with other `atoms`."""
        state = self.with_values(self.values)
        vars(state)["atoms"] = atoms
        return state

    def as_in(self, other: Arrangements) -> Self:
        """Return the same objects with the values, relations and posture that `other` has."""
        state = self.with_values(other.values)
        if self.layout.relations and other.atoms is not None:
            vars(state)["atoms"] = other.atoms
        if other.posture is not None:
            vars(state)["posture"] = other.posture
        return state

    def repeated(self, count: int) -> Self:
        """Return a batch of `count` copies of one arrangement."""
        return self.with_values(np.repeat(self.values[None], count, axis=0))

    def rows(self, rows: Array | slice | int) -> Self:
        """Return some of a batch's arrangements as a batch or, given a number, that one."""
        state = self.with_values(self.values[rows])
        if isinstance(self.atoms, np.ndarray):
            vars(state)["atoms"] = self.atoms[rows]
        if self.posture.ndim > 1:
            vars(state)["posture"] = self.posture[rows]
        return state

    @classmethod
    def batch_of(cls, states: Sequence[Self]) -> Self:
        """Return single arrangements of the same types of object as one batch."""
        batch = states[0].with_values(np.array([state.values for state in states]))
        vars(batch)["posture"] = posture_array([state.posture for state in states])
        if batch.layout.relations:
            vars(batch)["atoms"] = atom_array(state.atoms for state in states)
        return batch

    def restricted_to(self, ids: Sequence[str | int]) -> "ObjectState | None":
        """Return one arrangement of just these objects, in this order.

        That is None if one of them is missing, or refers to an object that is not among them.
        """
        if not set(ids) <= set(self.ids):
            return None
        old = [self.index(name) for name in ids]
        new, values = {k: i for i, k in enumerate(old)} | {NOTHING: NOTHING}, self.values[old]
        kinds = [self.kinds[k] for k in old]
        for column in self.layout.references:
            for k in np.flatnonzero(self.layout.present[kinds, column]):
                if (held := round(values[k, column])) not in new:
                    return None
                values[k, column] = new[held]
        kept = (atom for atom in self.atoms if new.keys() >= set(atom[1:]))
        atoms = frozenset((name, *map(new.get, own)) for name, *own in kept)
        return ObjectState(self.layout, ids, kinds, values).with_atoms(atoms)

    def row_atoms(self) -> Array:
        """Return an (N,) array with each arrangement's `atoms`; N is 1 for a single one."""
        if isinstance(self.atoms, np.ndarray):
            return self.atoms
        return np.full(len(self.values) if self.values.ndim == 3 else 1, self.atoms, object)

    def row_postures(self) -> Array:
        """Return an (N, P) array with each arrangement's `posture`; N is 1 for a single one."""
        count = len(self.values) if self.values.ndim == 3 else 1
        return np.broadcast_to(self.posture, (count, self.posture.shape[-1]))

    def distance(self, other: "ObjectState") -> Array:
        """Return how far each object is from itself in `other`: (..., K), in tolerances.

        That is infinite for an object in a relation which holds in only one of the two. A relation
        of no objects counts for the first object.
        """
        gaps = self.layout.distance(self.values, other.values)
        if self.layout.relations:
            rows = gaps.reshape(-1, gaps.shape[-1])
            pairs = (np.broadcast_to(state.row_atoms(), len(rows)) for state in (self, other))
            for row, own, theirs in zip(rows, *pairs, strict=True):
                if own is not theirs:
                    row[[k for _, *linked in own ^ theirs for k in linked or [0]]] = np.inf
        return gaps

    def changed(self, other: "ObjectState") -> Array:
        """Return (..., K) booleans for the objects that differ by more than noise."""
        return np.asarray(self.distance(other) > 1 / 3)

    def objects(self) -> list[dict[str, Any]]:
        """Return one arrangement as JSON data: each object's name, type and features."""
        entries = []
        for k, row in enumerate(self.values.tolist()):
            kind = self.type_of(k)
            numbers = ((f, round(row[self.layout.columns[f.name]], 6)) for f in kind.features)
            own = {f.name: self.show(f, x) if f.choices or f.refers_to else x for f, x in numbers}
            entries.append({"name": self.ids[k], "type": kind.name, **own})
        return entries

    def show(self, feature: Feature, value: float) -> str | None:
        """Return a feature's value for people to read; None for a reference to nothing."""
        if not feature.refers_to:
            return show_value(value, feature.choices)
        return str(self.ids[round(value)]) if 0 <= round(value) < len(self.ids) else None

    def read(self, feature: Feature, given: object) -> float:
        """Return the number for a feature's value from outside, or raise `ValueError`."""
        if not feature.refers_to:
            return feature.read(given)
        return NOTHING if given in (None, "") else self.find(given, feature.refers_to, feature.name)

    def find(self, name: object, types: Sequence[str], role: str) -> int:
        """Return the index of an object from outside, or raise `ValueError`.

        Args:
            name: Its name, in any case or spacing.
            types: The types that it may have; any if there are none.
            role: What takes the object, for the message.
        """
        k = self.ids.index(name) if name in self.ids else name_index("object", name, self.ids)
        if types and (kind := self.type_of(k).name) not in types:
            raise ValueError(f"{role} takes a {' or a '.join(types)}, but {name} is a {kind}")
        return k

    def atom(self, given: object) -> Atom:
        """Return the atom for a relation's name and its objects' names, or raise `ValueError`."""
        known = self.layout.relations
        if not (isinstance(given, list | tuple) and given):
            raise ValueError("write a relation as a list: its name, and then its objects")
        if not known:
            raise ValueError("this world has no relations")
        relation = list(known.values())[name_index("relation", given[0], list(known))]
        if len(given) - 1 != len(relation.types):
            raise ValueError(f"{relation.name} is about {len(relation.types)} objects")
        pairs = zip(given[1:], relation.types, strict=True)
        return relation.name, *(self.find(one, types, relation.name) for one, types in pairs)


StateT = TypeVar("StateT", bound=ObjectState, default=Any)
"""The state class of a world, for those who subclass with type annotations."""


def batch_of(states: Sequence[StateT]) -> StateT:
    """Return single arrangements of the same objects as one batch."""
    return states[0].batch_of(states)


def posture_array(postures: Sequence[Array]) -> Array:
    """Return postures as an (N, P) array, with NaN for those that are missing among others."""
    rows = np.full((len(postures), max(map(len, postures))), np.nan)
    for row, posture in zip(rows, postures, strict=True):
        row[: len(posture)] = posture
    return rows


def atom_array(sets: Iterable[Atoms]) -> Array:
    """Return sets of atoms as an (N,) array."""
    return np.fromiter(sets, object)
