"""Reads the conditions of a task file. See docs/goals.md."""

from typing import Any

from pydantic import Field

from sem_core.files.documents import Document, FormatVersion, Place, Schema
from sem_core.goals.conditions import Group, Ranges, Test
from sem_core.state import Feature, Layout
from sem_core.values import name_index, show_value

MAX_NESTING = 6
MAX_TESTS = 256
_OPERATORS, _SELECTORS = ("not", "any", "all"), ("object", "type")


class _TaskFile(Schema):
    format: FormatVersion = 1
    goal: Any = Field()


def parse_goal(document: Document, layout: Layout) -> Group:
    """Return the conditions, checked against the world's types and features.

    Raises:
        InputError: Something is wrong; the message has its line.
    """
    return _Parser(document, layout).group(document.validated(_TaskFile).goal, ("goal",), 0)


class _Parser:
    def __init__(self, document: Document, layout: Layout) -> None:
        self._error, self._locate = document.error, document.locate
        self._layout, self._tests = layout, 0

    def group(self, data: object, place: Place, depth: int, operator: str = "all") -> Group:
        if depth > MAX_NESTING:
            raise self._error(place, f"not, any and all nest at most {MAX_NESTING} deep")
        if not (data and isinstance(data, dict | list)):
            raise self._error(place, "expected conditions, such as `- {object: lamp, lit: 1}`")
        listed = [((*place, i), entry) for i, entry in enumerate(data)]
        entries = listed if isinstance(data, list) else [(place, data)]
        parts = tuple(self._condition(entry, at, depth) for at, entry in entries)
        return Group(parts, operator == "any", operator == "not")

    def _condition(self, entry: object, place: Place, depth: int) -> Group:
        if not (entry and isinstance(entry, dict)):
            raise self._error(place, "expected a condition, such as `{object: lamp, lit: 1}`")
        known = [*_SELECTORS, *_OPERATORS, *self._layout.columns]
        keys: dict[str, str] = {}
        for written in entry:
            key = known[self._index("key or feature", written, known, (*place, written))]
            if keys.setdefault(key, written) != written:
                raise self._error((*place, written), f"{key} is repeated; keep one")
        if operators := [key for key in keys if key in _OPERATORS]:
            written = keys[operators[0]]
            if len(keys) > 1:
                advice = f"`{written}` must stand alone, with its conditions inside it"
                raise self._error((*place, written), advice)
            return self.group(entry[written], (*place, written), depth + 1, operators[0])
        return Group(self._tests_of(entry, keys, place))

    def _tests_of(
        self, entry: dict[str, Any], keys: dict[str, str], place: Place
    ) -> tuple[Test, ...]:
        layout, names = self._layout, [key for key in keys if key not in _SELECTORS]
        if len(names) == len(keys):
            raise self._error(place, "say which objects it is about, with `object` or `type`")
        if not names:
            raise self._error(place, f"add a feature and its value: {', '.join(layout.columns)}")
        objects, kind = (), None
        if written := keys.get("object"):
            objects = self._names(entry[written], (*place, written))
        if written := keys.get("type"):
            types = [kind.name for kind in layout.types]
            kind = layout.types[self._index("type", entry[written], types, (*place, written))]
        tests: list[Test] = []
        for name in names:
            feature, at = layout.features[layout.columns[name]], (*place, keys[name])
            if kind and feature not in kind.features:
                has = ", ".join(feature.name for feature in kind.features)
                raise self._error(at, f"a {kind.name} has no {name}; it has {has}")
            if (count := self._tests + len(tests)) >= MAX_TESTS:
                raise self._error(at, f"a goal may test at most {count} values")
            try:
                ranges, wanted = _ranges(feature, entry[keys[name]])
            except ValueError as error:
                raise self._error(at, error) from None
            type_ = kind.name if kind else ""
            tests.append(Test(objects, type_, feature, ranges, wanted, self._locate(place)))
        self._tests += len(tests)
        return tuple(tests)

    def _names(self, given: object, place: Place) -> Any:
        names = given if isinstance(given, list) else [given]
        if not (names and all(name and isinstance(name, str) for name in names)):
            raise self._error(place, "expected an object's name, or a list of names")
        return tuple(names)

    def _index(self, kind: str, name: object, names: list[str], place: Place) -> int:
        try:
            return name_index(kind, name, names)
        except ValueError as error:
            raise self._error(place, error) from None


def _ranges(feature: Feature, given: object) -> tuple[Ranges, str]:
    """The values that are accepted, and the same in words."""
    values = [feature.read(one) for one in (given if isinstance(given, list) else [given])]
    words = [show_value(value, feature.choices) for value in values]
    if feature.choices and values:
        return tuple((value - 0.25, value + 0.25) for value in values), " or ".join(words)
    if len(values) != (2 if isinstance(given, list) else 1):
        raise ValueError("give one value, or a range as [low, high]")
    low, high, span = values[0], values[-1], feature.high - feature.low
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
    return ((low - slack, high + slack),), " to ".join(words)
