"""The selectors and predicates of the goal language. See docs/goals.md."""

from collections.abc import Sequence
from typing import Any

from pydantic import Field

from sem_core.files.documents import Document, FormatVersion, Place, Schema
from sem_core.goals.conditions import Condition, Demand, FeatureCondition, RelationCondition
from sem_core.goals.formulas import Formula
from sem_core.layout import Feature, Layout
from sem_core.values import name_index, show_value

OPERATORS, _SELECTORS = ("not", "any", "all"), ("object", "type")


class TaskFile(Schema):
    """The keys at the top of a task file."""

    format: FormatVersion = 1
    goal: Any = Field()
    in_order: bool = False
    always: Any = None
    leave: Any = None


class Vocabulary:
    """Reads single conditions. A world subclasses it to add selectors and predicates of its own.

    Attributes:
        file_schema: The keys at the top of a task file.
    """

    file_schema: type[TaskFile] = TaskFile

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    def condition(self, document: Document, place: Place) -> Condition:
        """Return the condition at a place in a file, which is a mapping with no operator.

        Raises:
            InputError: It is wrong; the message has its line.
        """
        entry, keys = document.at(place), self._keys(document, place)
        if written := keys.get("relation"):
            if len(keys) > 1:
                raise document.error((*place, written), f"`{written}` must stand alone")
            return self._relation(document, (*place, written))
        who = self.selection(document, place, besides=self.layout.columns)
        assert isinstance(who, FeatureCondition)
        kind = next((kind for kind in self.layout.types if kind.name == who.type), None)
        if not (names := [key for key in keys if key not in _SELECTORS]):
            advice = f"add a feature and its value: {', '.join(self.layout.columns)}"
            raise document.error(place, advice)
        demands = []
        for name in names:
            with document.blaming((*place, keys[name])):
                if kind and not kind.feature(name):
                    has = ", ".join(feature.name for feature in kind.features)
                    raise ValueError(f"a {kind.name} has no {name}; it has {has}")
                feature = self.layout.features[self.layout.columns[name]]
                demands.append(_demand(feature, entry[keys[name]]))
        return FeatureCondition(who.objects, who.type, demands, who.where)

    def selection(self, document: Document, place: Place, besides: Any = ()) -> Condition:
        """Return a condition that asks nothing of the objects which it selects, as for `leave`."""
        entry, keys = document.at(place), self._keys(document, place)
        for key in (key for key in keys if key not in (*_SELECTORS, *besides)):
            raise document.error((*place, keys[key]), "only say which objects, here")
        if keys.keys().isdisjoint(_SELECTORS):
            raise document.error(place, "say which objects it is about, with `object` or `type`")
        objects, kind = [], ""
        if written := keys.get("object"):
            objects = _names(document, (*place, written))
        if written := keys.get("type"):
            types = [kind.name for kind in self.layout.types]
            with document.blaming((*place, written)):
                kind = types[name_index("type", entry[written], types)]
        return FeatureCondition(objects, kind, (), document.locate(place))

    def selected(self, selection: Condition, state: Any) -> Sequence[int]:
        """Return the indices of the objects of a `selection`."""
        if isinstance(selection, FeatureCondition):
            return selection.selected(state)
        return selection.every(state).objects

    def formulas(self, goal: Sequence[Condition], state: Any) -> list[Formula]:
        """Return a formula for each condition of a `goal`. An override may let them interact."""
        return [condition.every(state) for condition in goal]

    def _keys(self, document: Document, place: Place) -> dict[str, str]:
        """Each key's proper spelling, with the one that was written."""
        known = [*_SELECTORS, *OPERATORS, *self.layout.columns, "relation"]
        keys: dict[str, str] = {}
        for written in document.at(place):
            with document.blaming((*place, written)):
                key = known[name_index("key or feature", written, known)]
                if keys.setdefault(key, written) != written:
                    raise ValueError(f"{key} is repeated; keep one")
        return keys

    def _relation(self, document: Document, place: Place) -> Condition:
        (name, *objects), known = _names(document, place), list(self.layout.relations.values())
        with document.blaming(place):
            if not known:
                raise ValueError("this world has no relations")
            relation = known[name_index("relation", name, [one.name for one in known])]
            if len(objects) != len(relation.types):
                raise ValueError(f"{relation.name} is about {len(relation.types)} objects")
        return RelationCondition(relation.name, objects, document.locate(place))


def _names(document: Document, place: Place) -> list[str]:
    names = given if isinstance(given := document.at(place), list) else [given]
    if not (names and all(name and isinstance(name, str) for name in names)):
        raise document.error(place, "expected a name, or a list of names")
    return names


def _demand(feature: Feature, given: object) -> Demand:
    listed = given if isinstance(given, list) else [given]
    if feature.refers_to:
        if not (listed and all(name is None or isinstance(name, str) for name in listed)):
            raise ValueError("expected an object's name, or a list of names")
        return Demand(feature, (), listed, " or ".join(str(name or "nothing") for name in listed))
    values = list(map(feature.read, listed))
    words = [show_value(value, feature.choices) for value in values]
    if feature.choices and values:
        return Demand(feature, tuple((v - 0.25, v + 0.25) for v in values), (), " or ".join(words))
    if len(values) != (2 if isinstance(given, list) else 1):
        raise ValueError("give one value, or a range as [low, high]")
    return Demand(feature, (_range(feature, values[0], values[-1]),), (), " to ".join(words))


def _range(feature: Feature, low: float, high: float) -> tuple[float, float]:
    span = feature.high - feature.low
    if feature.kind == "discrete":
        if low % 1 or high % 1:
            raise ValueError(f"{feature.name} takes whole numbers only")
        slack = 0.25
    else:
        slack = (feature.tolerance or span / 50) * (low == high)
    if feature.kind == "angle":
        if max(abs(low), abs(high)) > max(abs(feature.low), abs(feature.high)) + span:
            raise ValueError(f"{feature.name} turns from {feature.low:.3g} to {feature.high:.3g}")
        high += span * (high < low)
    elif low > high:
        raise ValueError("write the lower bound first")
    elif high + slack < feature.low or low - slack > feature.high:
        raise ValueError(f"{feature.name} only goes from {feature.low:g} to {feature.high:g}")
    return low - slack, high + slack
