"""A state as rules see it: atoms for all that is discrete, and numbers for the rest.

An atom is a name and some entities. An entity is an object's index or, for a value that is no
object, a text. A relation gives `("corridor", 3, 4)`, and a feature `(".at", 0, 3)`.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import Any

from sem_core.layout import NOTHING, Feature
from sem_core.state import Atom, ObjectState

Entity = int | str
Pattern = tuple[Any, ...]
"""An atom about variables: each term is a variable's index, or the name of an entity."""
Binding = Sequence[Any]
"""The entity that each variable stands for."""
Slot = tuple[int, str]
"""An object's index, and the name of one of its numeric features."""

ANY = -1
"""The term for any further object. Its entity goes at the end of a binding."""
EQUAL, NO_OBJECT = "=", "#nothing"


def is_switch(feature: Feature) -> bool:
    """Return whether a feature is just on or off."""
    return (feature.kind, feature.low, feature.high) == ("discrete", 0, 1) and not feature.choices


def is_numeric(feature: Feature) -> bool:
    """Return whether rules take a feature for a number, and not for an atom."""
    return not (feature.choices or feature.refers_to or is_switch(feature))


def is_feature(atom: Atom) -> bool:
    """Return whether an atom or a pattern gives a feature's value."""
    return bool(atom[0].startswith("."))


def number_entity(value: float) -> str:
    """Return the entity for a whole number."""
    return f"#{round(value)}"


class AtomSet:
    """Some atoms about the objects of one state, which can be looked up by pattern."""

    def __init__(self, state: ObjectState, atoms: Iterable[Atom] | None = None) -> None:
        self.state = state
        self._objects = {str(name): k for k, name in enumerate(state.ids)}
        self.types = [state.layout.types[kind].name for kind in state.kinds]
        self.atoms = set(state.atoms.union(self._features()) if atoms is None else atoms)
        self._indices: dict[tuple[str, tuple[int, ...]], dict[tuple[Any, ...], list[Atom]]] = {}

    def entity(self, name: str) -> Entity:
        """Return the object of this name or, if there is none, the name itself."""
        return self._objects.get(name, name)

    def name(self, entity: Entity) -> str:
        """Undo `entity`."""
        return entity if isinstance(entity, str) else str(self.state.ids[entity])

    def type_of(self, entity: Entity) -> str:
        """Return an object's type, and the empty string for any other entity."""
        return "" if isinstance(entity, str) else self.types[entity]

    def of_types(self, types: Sequence[str]) -> list[int]:
        """Return the objects of these types."""
        return [k for k, kind in enumerate(self.types) if kind in types]

    def number(self, k: Entity, feature: str) -> float:
        """Return a numeric feature of an object."""
        return float(self.state.values[int(k), self.state.layout.columns[feature]])

    def ground(self, pattern: Pattern, binding: Binding) -> Atom:
        """Return the atom that a pattern stands for. An unbound variable gives None."""
        terms = (self.entity(t) if isinstance(t, str) else binding[t] for t in pattern[1:])
        return pattern[0], *terms

    def holds(self, atom: Atom) -> bool:
        """Return whether an atom, which may be an equality, is true."""
        return bool(atom[1] == atom[2]) if atom[0] == EQUAL else atom in self.atoms

    def matching(self, partial: Atom) -> Sequence[Atom]:
        """Return the atoms that agree with one in which None stands for anything."""
        given = tuple(i for i, entity in enumerate(partial) if i and entity is not None)
        if (key := (partial[0], given)) not in self._indices:
            index = self._indices[key] = defaultdict(list)
            # The order of a set with texts in it differs from one process to the next.
            for atom in sorted(self._by_name.get(partial[0], ()), key=repr):
                index[tuple(atom[i] for i in given)].append(atom)
        return self._indices[key].get(tuple(partial[i] for i in given), ())

    def bindings(
        self, patterns: Sequence[Pattern], domains: Sequence[Collection[Entity]], given: Binding
    ) -> Iterator[tuple[Any, ...]]:
        """Yield each completion of `given` under which all of the patterns hold.

        Args:
            patterns: Each is true or false of the variables, with no `ANY`.
            domains: What each variable may be.
            given: A binding in which None marks the variables to be found.
        """
        open_, pending = [], list[Pattern]()
        for pattern in patterns:
            if None not in (atom := self.ground(pattern, given)):
                if not self.holds(atom):
                    return
                continue
            pending.append(pattern)
            if pattern[0] != EQUAL:
                open_.append((self.matching(atom), pattern))
        if not open_:
            choices = (d if e is None else [e] for d, e in zip(domains, given, strict=True))
            for whole in product(*choices):
                if all(self.holds(self.ground(pattern, whole)) for pattern in pending):
                    yield whole
            return
        atoms, pattern = min(open_, key=lambda pair: len(pair[0]))
        for atom in atoms:
            binding = list(given)
            for term, entity in zip(pattern[1:], atom[1:], strict=True):
                if not isinstance(term, str) and binding[term] is None:
                    if entity not in domains[term]:
                        break
                    binding[term] = entity
            else:
                yield from self.bindings(pending, domains, binding)

    def after(
        self, deletes: Iterable[Atom], adds: Iterable[Atom], numbers: Mapping[Slot, float]
    ) -> ObjectState:
        """Return the state with some atoms and numbers changed."""
        state, values = self.state, self.state.values.astype(float)
        columns, relations = state.layout.columns, set[Atom]()
        for atom in adds:
            if is_feature(atom):
                column = columns[atom[0][1:]]
                values[atom[1], column] = self._value(state.layout.features[column], atom[2])
            else:
                relations.add(atom)
        for (k, feature), number in numbers.items():
            values[k, columns[feature]] = number
        atoms = state.atoms.difference(deletes).union(relations)
        return state.with_values(values).with_atoms(state.atoms if atoms == state.atoms else atoms)

    def value_entity(self, feature: Feature, value: float) -> Entity:
        """Return the entity for a value of a feature that is not numeric."""
        if feature.refers_to:
            return NO_OBJECT if round(value) == NOTHING else round(value)
        if 0 <= round(value) < len(feature.choices):
            return self.entity(feature.choices[round(value)])
        return number_entity(value)

    def _value(self, feature: Feature, entity: Entity) -> float:
        if feature.refers_to:
            return NOTHING if isinstance(entity, str) else entity
        name = self.name(entity)
        return feature.choices.index(name) if feature.choices else float(name[1:])

    def _features(self) -> Iterator[Atom]:
        state, rows = self.state, self.state.values.tolist()
        for column, feature in enumerate(state.layout.features):
            if not (feature.hidden or is_numeric(feature)):
                name, present = f".{feature.name}", state.layout.present[:, column].tolist()
                for k, kind in enumerate(state.kinds):
                    if present[kind]:
                        yield name, k, self.value_entity(feature, rows[k][column])

    @cached_property
    def _by_name(self) -> dict[str, list[Atom]]:
        by_name = defaultdict(list)
        for atom in self.atoms:
            by_name[atom[0]].append(atom)
        return by_name
