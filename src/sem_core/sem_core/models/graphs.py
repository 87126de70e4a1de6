"""The encoding of a world whose objects are linked, by relations or by references.

A step's *anchors* are the objects that its parameters name, the unique objects, and whatever those
refer to. Each link is told to the network from both of its ends, in terms of the anchors: "a
corridor leads from me to the first parameter", or "I am at the robot's place". The network predicts
the same columns, and so every change of a link that has at most one end which is no anchor.

Each object also hears, along each kind of link, how many neighbours it has and the greatest of
their discrete features. No column depends on a name, or on the number of objects.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from sem_core.layout import NOTHING, Feature, Layout, ObjectType
from sem_core.models.effect import Prediction, Query
from sem_core.models.encoding import Encoding, Network, ParameterSpec, Specs
from sem_core.models.examples import Examples
from sem_core.models.relations import RelationalEncoding
from sem_core.state import Array, Atom, ObjectState, atom_array
from sem_core.world import World

_ME = -1
# The levels of a reference: as it was if that is no anchor, nothing, and then each anchor.
_ELSEWHERE, _NOWHERE, _FIRST_ANCHOR = 0, 1, 2
_MOST_NEIGHBOURS = 4


class _Anchor(NamedTuple):
    """A parameter or a unique type, and the column of the reference to follow from it, if any."""

    origin: int | str
    column: int | None
    types: frozenset[str]


class _View:
    """One skill's states, with each link as plain features. `inner` encodes those."""

    def __init__(self, world: World, specs: Specs, kind: type[RelationalEncoding]) -> None:
        layout = self._layout = world.layout
        self._anchors = _anchors(layout, specs)
        self._plain = [c for c in range(len(layout.features)) if c not in layout.references]
        self._heard = [c for c in self._plain if _is_switch(layout.features[c])]
        self._patterns = {p: i for i, p in enumerate(_patterns(layout, self._anchors))}
        links = [(f.name, 1) for f in layout.features if f.refers_to]
        links += [(r.name, i) for r in layout.relations.values() for i in range(len(r.types))]
        self._ends = {end: i for i, end in enumerate(links)}
        self._first_pattern = len(self._plain) + len(layout.references)
        self._first_message = self._first_pattern + len(self._patterns)
        self.layout = self._flat_layout()
        # A world's facts are about its own layout.
        plain = copy(world)
        plain.fact_names = ()
        self.inner = kind(plain, self.layout)
        further = (one for one in self._anchors if one.column is not None)
        self.specs = [*specs, *(ParameterSpec(name="anchor", kind="object") for _ in further)]

    def _flat_layout(self) -> Layout:
        layout, levels = self._layout, [f"#{i}" for i in range(_FIRST_ANCHOR + len(self._anchors))]
        features = [layout.features[c] for c in self._plain]
        for f in (layout.features[c] for c in layout.references):
            features.append(Feature(f.name, constant=f.constant, hidden=f.hidden, choices=levels))
        links = [Feature(f"link {i}", kind="discrete") for i in self._patterns.values()]
        count = len(self._ends) * (1 + len(self._heard))
        links += [Feature(f"message {i}", constant=True, tolerance=0.1) for i in range(count)]
        types = [
            ObjectType(t.name, [*(f for f in features if t.feature(f.name)), *links], t.unique)
            for t in layout.types
        ]
        flat = Layout(types)
        self._order = [flat.columns[feature.name] for feature in (*features, *links)]
        return flat

    def anchors(self, states: ObjectState, params: Array) -> Array:
        """(N, A) indices. A reference to nothing gives the object that it belongs to."""
        rows, found = np.arange(len(params)), np.zeros((len(params), len(self._anchors)), int)
        for own, (origin, column, _) in zip(found.T, self._anchors, strict=True):
            own[:] = params[:, origin] if isinstance(origin, int) else states.of_type(origin)[0]
            if column is not None:
                held = states.values[rows, own, column].astype(int)
                there = self._layout.present[np.array(states.kinds)[own], column]
                own[:] = np.where(there & (held != NOTHING), held, own)
        return found

    def params(self, params: Array, anchors: Array) -> Array:
        """The parameters for `specs`."""
        return np.hstack([params, anchors[:, [a.column is not None for a in self._anchors]]])

    def flat(self, states: ObjectState, anchors: Array) -> ObjectState:
        """The batch in `layout`."""
        layout, given = self._layout, states.values
        values = np.zeros((*given.shape[:2], len(self._order)), np.float32)
        values[..., : len(self._plain)] = given[..., self._plain]
        messages = np.zeros((*given.shape[:2], len(self._ends), 1 + len(self._heard)), np.float32)
        heard, present = given[..., self._heard], layout.present[list(states.kinds)]
        for i, column in enumerate(layout.references, len(self._plain)):
            held = given[..., column].astype(int)
            same = held[..., None] == anchors[:, None]
            level = np.where(same.any(axis=2), _FIRST_ANCHOR + same.argmax(axis=2), _ELSEWHERE)
            values[..., i] = np.where(held == NOTHING, _NOWHERE, level) * present[:, column]
            rows, senders = np.nonzero((held != NOTHING) & present[:, column])
            at: Any = rows, held[rows, senders], self._ends[layout.features[column].name, 1]
            np.add.at(messages[..., 0], at, 1)
            np.maximum.at(messages[..., 1:], at, heard[rows, senders])
        for row, atoms in enumerate(states.row_atoms() if layout.relations else ()):
            roles: dict[int, list[int]] = {}
            for role, k in enumerate(anchors[row].tolist()):
                roles.setdefault(k, []).append(role)
            for atom in atoms:
                self._tell(atom, roles, values[row], messages[row], heard[row])
        messages[..., 0] = messages[..., 0].clip(max=_MOST_NEIGHBOURS) / _MOST_NEIGHBOURS
        values[..., self._first_message :] = messages.reshape(*given.shape[:2], -1)
        flat = ObjectState(self.layout, states.ids, states.kinds, np.zeros_like(values))
        flat.values[..., self._order] = values
        return flat

    def _tell(
        self, atom: Atom, roles: Mapping[int, list[int]], values: Array, sums: Array, heard: Array
    ) -> None:
        name, *objects = atom
        if not objects:
            values[:, self._first_pattern + self._patterns[name,]] = 1
        for i, k in enumerate(objects):
            others, message = objects[:i] + objects[i + 1 :], sums[k, self._ends[name, i]]
            message[0] += 1
            if others and self._heard:
                np.maximum(message[1:], heard[others].max(axis=0), out=message[1:])
            for chosen in product(*(roles.get(other, ()) for other in others)):
                if (pattern := (name, *chosen[:i], _ME, *chosen[i:])) in self._patterns:
                    values[k, self._first_pattern + self._patterns[pattern]] = 1

    def restored(
        self, found: Prediction, flat: ObjectState, states: ObjectState, anchors: Array
    ) -> Prediction:
        """A prediction for the `flat` batch as one for `states`."""
        after, before = found.values[..., self._order], flat.values[..., self._order]
        values, rows = states.values.astype(np.float32), np.arange(len(anchors))[:, None]
        values[..., self._plain] = after[..., : len(self._plain)]
        for i, column in enumerate(self._layout.references, len(self._plain)):
            level = after[..., i].astype(int)
            held = np.where(
                level == _NOWHERE, NOTHING, anchors[rows, (level - _FIRST_ANCHOR).clip(0)]
            )
            moves = (level != before[..., i]) & (level != _ELSEWHERE)
            values[..., column] = np.where(moves, held, values[..., column])
        links, patterns = slice(self._first_pattern, self._first_message), list(self._patterns)
        toggled: list[set[Atom]] = [set() for _ in anchors]
        for row, k, i in np.argwhere(after[..., links] != before[..., links]).tolist():
            name, *roles = patterns[i]
            atom = name, *(k if role == _ME else int(anchors[row, role]) for role in roles)
            types = zip(atom[1:], self._layout.relations[name].types, strict=True)
            if all(states.type_of(one).name in allowed for one, allowed in types):
                toggled[row].add(atom)
        pairs = zip(states.row_atoms(), toggled, strict=True)
        atoms = atom_array(old ^ change if change else old for old, change in pairs)
        other = found.other and self.restored(found.other, flat, states, anchors)
        return replace(found, values=values, atoms=atoms, other=other)


class GraphEncoding(Encoding):
    """Each skill's states are flattened, and then encoded as `kind` does."""

    def __init__(self, world: World, kind: type[RelationalEncoding]) -> None:
        self._world, self.kind, self._views = world, kind, dict[str, _View]()

    def features(self, states: Any, params: Array, specs: Specs) -> Array:
        """Those of the flattened states."""
        view = self._view(specs)
        anchors = view.anchors(states, params)
        flat = view.flat(states, anchors)
        return view.inner.features(flat, view.params(params, anchors), view.specs)

    def predict(self, networks: Mapping[str, Network], query: Query, specs: Specs) -> Prediction:
        """Flatten, predict, and turn the changed columns back into links."""
        view = self._view(specs)
        anchors = view.anchors(query.states, query.params)
        flat = Query(
            query.skill, view.flat(query.states, anchors), view.params(query.params, anchors)
        )
        found = view.inner.predict(networks, flat, view.specs)
        return view.restored(found, flat.states, query.states, anchors)

    def for_training(
        self, groups: Sequence[Examples], specs: Specs
    ) -> tuple[Encoding, Sequence[Examples], Specs]:
        """Both ends of each transition are flattened once, with the anchors of its start."""
        view, flattened = self._view(specs), []
        for group in groups:
            anchors = view.anchors(group.starts, group.params)
            start, end = (view.flat(states, anchors) for states in (group.starts, group.ends))
            like, none = np.full(len(anchors), None), atom_array(frozenset() for _ in anchors)
            like.fill(start.rows(0))
            params = view.params(group.params, anchors).astype(np.float32)
            rest = group.cost, group.succeeded, group.failed, none, none, group.end_posture
            flattened.append(Examples(like, start.values, params, end.values, *rest))
        return view.inner, flattened, view.specs

    def _view(self, specs: Specs) -> _View:
        if (key := repr(specs)) not in self._views:
            self._views[key] = _View(self._world, specs, self.kind)
        return self._views[key]


def _anchors(layout: Layout, specs: Specs) -> list[_Anchor]:
    every = frozenset(kind.name for kind in layout.types)
    named = [(i, spec) for i, spec in enumerate(specs) if spec.kind != "number"]
    direct = [_Anchor(i, None, frozenset(spec.types) or every) for i, spec in named]
    direct += [_Anchor(t.name, None, frozenset([t.name])) for t in layout.types if t.unique]
    referred = []
    for anchor, column in product(direct, layout.references):
        kinds = (kind for kind in layout.types if kind.name in anchor.types)
        features = filter(None, (kind.feature(layout.features[column].name) for kind in kinds))
        if types := frozenset(name for feature in features for name in feature.refers_to):
            referred.append(_Anchor(anchor.origin, column, types))
    return direct + referred


def _patterns(layout: Layout, anchors: Sequence[_Anchor]) -> list[tuple[Any, ...]]:
    """Each relation with one object for `_ME`, and an anchor of a fitting type for each other."""
    patterns: list[tuple[Any, ...]] = []
    for name, relation in layout.relations.items():
        fit = [[i for i, a in enumerate(anchors) if a.types & set(t)] for t in relation.types]
        patterns += [] if fit else [(name,)]
        for i in range(len(fit)):
            patterns += [(name, *roles) for roles in product(*fit[:i], [_ME], *fit[i + 1 :])]
    return patterns


def _is_switch(feature: Feature) -> bool:
    return (feature.kind, feature.low, feature.high, feature.hidden) == ("discrete", 0, 1, False)
