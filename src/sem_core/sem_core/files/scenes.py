"""Scenes as data, in any world."""

from collections.abc import Callable, Mapping
from itertools import zip_longest
from typing import Any

import numpy as np

from sem_core.files.documents import Place
from sem_core.layout import MAX_OBJECTS, Layout
from sem_core.state import ObjectState
from sem_core.values import name_index

NO_OBJECT = "(none)"
"""The label, in a `sem_msgs/Object`, of a reference to nothing."""
Refuse = Callable[[Place, object], Exception]
"""Makes the error for the value at a place in the data."""


def read_scene(layout: Layout, entries: object, relations: object, refuse: Refuse) -> ObjectState:
    """Return the state for a scene's `objects` and `relations`, which come from outside."""
    if not isinstance(entries, list) or not 1 <= len(entries) <= MAX_OBJECTS:
        raise refuse(("objects",), f"expected a list of 1 to {MAX_OBJECTS} objects")
    kinds: dict[str, int] = {}
    for k, entry in enumerate(entries):
        kind = _kind(layout, entry, ("objects", k), refuse)
        if (name := str(entry["name"])) in kinds:
            advice = f"{name} is used twice; give each object its own name"
            raise refuse(("objects", k, "name"), advice)
        kinds[name] = kind
    values = np.zeros((len(kinds), len(layout.features)))
    state = ObjectState(layout, list(kinds), list(kinds.values()), values)
    for unique in (kind.name for kind in layout.types if kind.unique):
        if (count := len(state.of_type(unique))) != 1:
            raise refuse(("objects",), f"there must be exactly one {unique}, not {count}")
    for k, entry in enumerate(entries):
        _read_features(state, k, entry, refuse)
    if not isinstance(relations or [], list):
        raise refuse(("relations",), "expected a list of relations, such as `- [on, a, b]`")
    atoms = set()
    for i, given in enumerate(relations if isinstance(relations, list) else []):
        try:
            atoms.add(state.atom(given))
        except ValueError as error:
            raise refuse(("relations", i), error) from None
    return state.with_atoms(frozenset(atoms))


def _kind(layout: Layout, entry: object, place: Place, refuse: Refuse) -> int:
    if not isinstance(entry, Mapping):
        raise refuse(place, "expected an object's name, type and features")
    for key in ("name", "type"):
        if not isinstance(entry.get(key), str | int) or entry[key] == "":
            raise refuse((*place, key), "this value is missing; add it")
    try:
        return name_index("type", entry["type"], [kind.name for kind in layout.types])
    except ValueError as error:
        raise refuse((*place, "type"), error) from None


def _read_features(state: ObjectState, k: int, entry: Mapping[str, object], refuse: Refuse) -> None:
    kind, found = state.type_of(k), set[str]()
    names = [feature.name for feature in kind.features]
    for key in (key for key in entry if key not in ("name", "type")):
        try:
            feature = kind.features[name_index(f"feature of a {kind.name}", key, names)]
            if feature.name in found:
                raise ValueError(f"{feature.name} is repeated; keep one")
            found.add(feature.name)
            state[feature.name][k] = value = state.read(feature, entry[key])
            whole = not value % 1 and feature.low <= value <= feature.high
            if feature.kind == "discrete" and not whole:
                raise ValueError(f"must be a whole number from {feature.low:g} to {feature.high:g}")
        except ValueError as error:
            raise refuse(("objects", k, key), error) from None
    if missing := [name for name in names if name not in found]:
        raise refuse(("objects", k), f"{state.ids[k]} lacks {', '.join(missing)}")


def message_data(scene: Any) -> dict[str, list[Any]]:
    """Return a `sem_msgs/Scene` as a scene file has it. A value's name goes before its number."""
    objects = []
    for one in scene.objects:
        rows = zip_longest(one.features, list(map(float, one.values)), one.labels)
        own = {f: None if label == NO_OBJECT else label or value for f, value, label in rows if f}
        objects.append({**own, "name": one.name, "type": one.type})
    # Older bags lack this field.
    relations = [[one.name, *one.objects] for one in getattr(scene, "relations", ())]
    return {"objects": objects, "relations": relations}
