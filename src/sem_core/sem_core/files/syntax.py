"""YAML or JSON text as dicts, lists and strings, within limits.

The schema, and not YAML's guesswork, gives each value its type.
"""

import re
from collections.abc import Sequence
from typing import Any

import yaml

from sem_core.errors import InputError

MAX_DEPTH = 16
MAX_ALIASES = 64
MAX_VALUES = 20_000


def parse(text: str, source: str) -> tuple[Any, yaml.Node]:
    """Return the data, and PyYAML's nodes for `line_of`. Raises `InputError`."""
    try:
        loader = _Loader(_tidied(text))
        if (root := loader.get_single_node()) is None:
            raise InputError(f"{source}: the file is empty")
        return loader.data(root), root
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        kind = "" if isinstance(error, _Refusal) else "not valid YAML or JSON: "
        hint = "; indent with spaces" if "\\t" in str(error.problem) else ""
        raise InputError(f"{source}:{line}: {kind}{error.problem}{hint}") from None
    except yaml.YAMLError:
        raise InputError(f"{source}: holds control characters; is it text?") from None


def line_of(node: yaml.Node, place: Sequence[str | int]) -> int:
    """Return the line of the value at the end of these keys, or of the last one that exists."""
    mark = node.start_mark
    for part in place:
        if isinstance(node, yaml.MappingNode):
            found = [(key, value) for key, value in node.value if key.value.strip() == part]
        else:
            listed = isinstance(node, yaml.SequenceNode) and isinstance(part, int)
            found = [(item, item) for item in node.value[part:]] if listed else []
        if not found:
            break
        mark, node = found[0][0].start_mark, found[0][1]
    return int(mark.line) + 1


class _Refusal(yaml.MarkedYAMLError):
    def __init__(self, mark: Any, problem: str) -> None:
        super().__init__(problem=problem, problem_mark=mark)


class _Loader(yaml.SafeLoader):
    _depth = _aliases = _values = 0

    def get_event(self) -> Any:
        event = super().get_event()  # type: ignore[no-untyped-call]
        self._depth += isinstance(event, yaml.CollectionStartEvent)
        self._depth -= isinstance(event, yaml.CollectionEndEvent)
        self._aliases += isinstance(event, yaml.AliasEvent)
        if self._depth > MAX_DEPTH:
            raise _Refusal(event.start_mark, f"nested deeper than the limit of {MAX_DEPTH}")
        if self._aliases > MAX_ALIASES:
            raise _Refusal(event.start_mark, f"more aliases than the limit of {MAX_ALIASES}")
        return event

    def data(self, node: yaml.Node, depth: int = 0) -> Any:
        self._values += 1
        if self._values > MAX_VALUES or depth > MAX_DEPTH:
            raise _Refusal(
                node.start_mark, f"expands past {MAX_VALUES} values or {MAX_DEPTH} levels"
            )
        if isinstance(node, yaml.SequenceNode):
            _check_commas(node.value)
            return [self.data(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.ScalarNode):
            return None if node.tag.endswith(":null") else _text(node)
        entries: dict[str, Any] = {}
        for named, value in node.value:
            if not isinstance(named, yaml.ScalarNode):
                raise _Refusal(named.start_mark, "a key must be a plain name")
            if (key := _text(named)) in entries:
                raise _Refusal(named.start_mark, f"the key {key!r} is repeated; keep one")
            if key.isdigit() and value.value == "":
                raise _Refusal(
                    named.start_mark, f"',{key}' looks like a decimal comma; write a point"
                )
            entries[key] = self.data(value, depth + 1)
        return entries


def _text(node: yaml.ScalarNode) -> str:
    # JSON escapes an emoji as two surrogates, which PyYAML leaves apart.
    text: str = node.value.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    if "\ufffd" in text:
        raise _Refusal(node.start_mark, "not UTF-8 or UTF-16 text; save it as UTF-8")
    return text.strip()


def _tidied(text: str) -> str:
    text = text.removeprefix("\ufeff").replace("\u00a0", " ").replace("\u2212", "-").rstrip("\x1a")
    # YAML forbids tabs where JSON and people put them; only as indentation are they ambiguous.
    if text.lstrip().startswith("{"):
        return text.replace("\t", " ")
    return re.sub(r"(?m)(?<=\S)[ \t]*\t[ \t]*|^[ \t]+(?=\r?$)", " ", text)


def _check_commas(items: list[yaml.Node]) -> None:
    """Catch `[0,3, 0,5]`: commas both with and without a space, between whole numbers."""
    pairs = list(zip(items, items[1:], strict=False))
    tight = [(a, b) for a, b in pairs if b.start_mark.index == a.end_mark.index + 1]
    for a, b in tight if len(tight) < len(pairs) else []:
        if re.fullmatch(r"-?0,\d+", f"{a.value},{b.value}"):
            fix = f"{a.value},{b.value} has a decimal comma; write {a.value}.{b.value}"
            raise _Refusal(a.start_mark, fix)
