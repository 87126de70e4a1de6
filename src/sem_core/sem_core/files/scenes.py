"""Scenes as data, in any world."""

from collections.abc import Callable, Mapping

from sem_core.files.documents import Place
from sem_core.state import MAX_OBJECTS, Layout, ObjectState
from sem_core.values import name_index

Refuse = Callable[[Place, object], Exception]
"""Makes the error for the value at a place in the data."""


def read_objects(layout: Layout, entries: object, refuse: Refuse) -> ObjectState:
    """Return the state for objects from outside, each with its name, type and features."""
    if not isinstance(entries, list) or not 1 <= len(entries) <= MAX_OBJECTS:
        raise refuse((), f"expected a list of 1 to {MAX_OBJECTS} objects")
    objects = [_object(layout, entry, (i,), refuse) for i, entry in enumerate(entries)]
    names = [entry["name"] for entry in objects]
    for i, name in enumerate(names):
        if name in names[:i]:
            raise refuse((i, "name"), f"{name} is used twice; give each object its own name")
    for kind in (kind for kind in layout.types if kind.unique):
        if (count := sum(entry["type"] == kind.name for entry in objects)) != 1:
            raise refuse((), f"there must be exactly one {kind.name}, not {count}")
    return ObjectState.from_objects(layout, objects)


def _object(layout: Layout, entry: object, place: Place, refuse: Refuse) -> dict[str, object]:
    if not isinstance(entry, Mapping):
        raise refuse(place, "expected an object's name, type and features")
    for key in ("name", "type"):
        if not isinstance(entry.get(key), str | int) or entry[key] == "":
            raise refuse((*place, key), "this value is missing; add it")
    key = "type"
    try:
        kind = layout.types[name_index("type", entry[key], [kind.name for kind in layout.types])]
        found: dict[str, object] = {"name": str(entry["name"]), "type": kind.name}
        names = [feature.name for feature in kind.features]
        for key in (key for key in entry if key not in ("name", "type")):
            feature = kind.features[name_index(f"feature of a {kind.name}", key, names)]
            if feature.name in found:
                raise ValueError(f"{feature.name} is repeated; keep one")
            found[feature.name] = value = feature.read(entry[key])
            if feature.kind == "discrete" and (
                value % 1 or not feature.low <= value <= feature.high
            ):
                raise ValueError(f"must be a whole number from {feature.low:g} to {feature.high:g}")
    except ValueError as error:
        raise refuse((*place, key), error) from None
    if missing := [name for name in names if name not in found]:
        raise refuse(place, f"{found['name']} lacks {', '.join(missing)}")
    return found
