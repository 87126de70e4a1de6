"""The one reader of YAML and JSON files: decoding, limits, and errors that point at a line."""

import codecs
import difflib
import re
from bisect import bisect_left
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

import yaml
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from sem_core.errors import InputError
from sem_core.values import normal_name

MAX_BYTES = 256 * 1024
MAX_DEPTH = 16
MAX_ALIASES = 64
MAX_VALUES = 20_000

Place = tuple[str | int, ...]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Schema(BaseModel):
    """A frozen pydantic model that refuses unknown keys: the base of every file's schema."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, str_strip_whitespace=True
    )


SchemaT = TypeVar("SchemaT", bound=Schema)


class PlacedError(ValueError):
    """Raised by a schema's own checks to point at a value below the object they check."""

    def __init__(self, message: str, *place: str | int) -> None:
        super().__init__(message)
        self.place = place


def known_format(newest: int) -> AfterValidator:
    """Checks a file's `format`."""

    def check(version: int) -> int:
        if not 1 <= version <= newest:
            known = "1" if newest == 1 else f"1 to {newest}"
            raise ValueError(
                f"format {version} is not one this release reads ({known}); upgrade sem-planner"
            )
        return version

    return AfterValidator(check)


def _name(text: str) -> str:
    if text[-1] in ".,;":
        raise ValueError(f"remove the {text[-1]!r} after {text[:-1]!r}")
    return normal_name(text)


FormatVersion = Annotated[int, known_format(1)]
Name = Annotated[str, Field(min_length=1, max_length=64), AfterValidator(_name)]


class Document:
    """YAML or JSON text as dicts, lists and strings, which remembers the line of each value.

    `source` names where the text came from.
    """

    def __init__(self, text: str, source: str) -> None:
        if len(text) > MAX_BYTES:
            raise InputError(f"{source}: larger than the limit of {MAX_BYTES // 1024} kB")
        tree = _Tree(source)
        self.text, self.source = text, source
        self.data, self._lines = tree.parse(_tidied(text)), tree.lines

    @classmethod
    def read(cls, path: Path | str) -> "Document":
        """Read a file."""
        return cls(_decode(_content(path), str(path)), str(path))

    def validated(self, schema: type[SchemaT]) -> SchemaT:
        """Check the data against `schema`."""
        return validate(self.data, schema, self.source, self._lines)

    def locate(self, place: Place) -> str:
        """Return the source, the line and the keys of a value, to begin a message with."""
        return _located(self.source, self._lines, place)

    def error(self, place: Place, message: object) -> InputError:
        """Return an error that points at a value."""
        return InputError(f"{self.locate(place)}{message}")


def load(path: Path | str, schema: type[SchemaT] | Callable[[Any], type[SchemaT]]) -> SchemaT:
    """Read a YAML or JSON file and check it against `schema`, or the one that it picks."""
    document = Document.read(path)
    return document.validated(schema if isinstance(schema, type) else schema(document.data))


def _content(path: Path | str) -> bytes:
    try:
        if Path(path).exists() and not Path(path).is_file():
            raise InputError(f"{path}: not a regular file")
        with open(path, "rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read it: {getattr(error, 'strerror', error)}") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES // 1024} kB")
    return raw


def validate(
    data: object, schema: type[SchemaT], source: str, lines: dict[Place, int] | None = None
) -> SchemaT:
    """Check plain data against `schema`. `source` names where it came from."""
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        problems = error.errors()
    # A misspelt key also shows up as a missing one; the misspelling is the cause.
    problem = min(problems, key=lambda p: p["type"] != "extra_forbidden")
    # The tags of a union's members are pydantic's, and not part of the file.
    inside = tuple(part for part in problem["loc"] if not re.fullmatch(r"<\w*>|\[key\]", str(part)))
    place: Place = inside + getattr(problem.get("ctx", {}).get("error"), "place", ())
    message = problem["msg"].removeprefix("Value error, ")
    given = problem["input"]
    if problem["type"] == "extra_forbidden":
        message = _unknown_key(schema, problem["loc"])
    elif problem["type"] == "missing" or given is None:
        message = "this value is missing; add it"
    elif problem["type"] == "model_type":
        message = "expected 'key: value' entries here"
    elif isinstance(given, str) and re.fullmatch(r"\s*[-+]?\d+,\d+\s*", given):
        message = f"{given!r} has a decimal comma; write {given.replace(',', '.')}"
    elif problem["type"] == "too_long" and "Tuple" in message:
        message += "; a decimal comma splits a number in two, so write 0.5 and not 0,5"
    elif isinstance(given, str | float) and problem["type"] != "value_error":
        message += f", not {str(given)[:40]!r}"
    raise InputError(_located(source, lines, place) + message)


def _located(source: str, lines: dict[Place, int] | None, place: Place) -> str:
    known = (place[:n] for n in range(len(place), -1, -1) if lines and place[:n] in lines)
    line = next((f":{lines[p]}" for p in known if lines), "")
    where = "".join(f"[{p}]" if isinstance(p, int) else f".{p[:40]}" for p in place).lstrip(".")
    return f"{source}{line}: {where + ': ' if where else ''}"


def pairs(text: str, source: str, form: str = "name=number, such as red=3") -> dict[str, str]:
    """Read an option such as `red=3,green=3`."""
    entries: dict[str, str] = {}
    for item in filter(str.strip, text.split(",")):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not (key and equals):
            raise InputError(f"{source}: expected {form}, not {item[:40]!r}")
        if key.casefold() in entries:
            raise InputError(f"{source}: {key!r} is repeated; keep one")
        entries[key.casefold()] = value
    return entries


def _unknown_key(schema: type[BaseModel], place: Place) -> str:
    """Suggest a key that is valid just here, or say where this one is."""
    key, levels = str(place[-1]).lower(), _keys_along(schema, place[:-1])
    if key not in levels[-1][1]:
        for name, keys in reversed(levels[:-1]):
            if key in keys:
                where = f"one level up, under {name!r}" if name else "at the top of the file"
                return f"unknown key here; it belongs {where}"
        for name, kind in levels[-1][1].items():
            if any(key in _fields(model) for model in _models_in(kind)):
                return f"unknown key here; it belongs under {name!r}"
    close = difflib.get_close_matches(key, levels[-1][1], 1, 0.7)
    valid = f"the keys here are: {', '.join(levels[-1][1])}"
    return f"unknown key; {f'did you mean {close[0]!r}?' if close else valid}"


def _keys_along(schema: type[BaseModel], place: Place) -> list[tuple[str, dict[str, Any]]]:
    """Each mapping on the way to `place`: the key that leads to it, and its own keys' types."""
    levels, models = [("", _fields(schema))], [schema]
    for part in place:
        if tagged := [model for model in models if f"<{model.__name__.lower()}>" == part]:
            levels[-1] = levels[-1][0], _fields(tagged[0])
        elif len(models) == 1 and (inner := _models_in(levels[-1][1].get(str(part)))):
            models = inner
            levels.append((str(part), _fields(inner[0])))
    return levels


def _fields(model: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for part in get_args(annotation) for model in _models_in(part)]


def encoding_of(raw: bytes) -> str:
    """Return the encoding of a text that begins with these bytes."""
    unmarked = "utf-8-sig"
    if b"\0" in raw[:2]:
        unmarked = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return next((name for mark, name in _MARKS if raw.startswith(mark)), unmarked)


def _decode(raw: bytes, source: str) -> str:
    encoding = encoding_of(raw)
    try:
        return (_without_legacy_comments(raw) if encoding == "utf-8-sig" else raw).decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise InputError(f"{source}:{line}: not UTF-8 or UTF-16 text; save it as UTF-8") from None


def _tidied(text: str) -> str:
    text = text.removeprefix("\ufeff").replace("\u00a0", " ").replace("\u2212", "-").rstrip("\x1a")
    # YAML forbids tabs where JSON and people put them; only as indentation are they ambiguous.
    if text.lstrip().startswith("{"):
        return text.replace("\t", " ")
    return re.sub(r"(?m)(?<=\S)[ \t]*\t[ \t]*|^[ \t]+(?=\r?$)", " ", text)


def _without_legacy_comments(raw: bytes) -> bytes:
    """Blank the bytes of another code page where they stand in a comment, and so mean nothing."""
    text = raw.decode("utf-8", "surrogateescape")
    if not (strays := [match.start() for match in re.finditer("[\udc80-\udcff]", text)]):
        return raw
    masked = re.sub("[\udc80-\udcff]", "?", text)
    try:
        spans = [(t.start_mark.index, t.end_mark.index) for t in yaml.scan(masked, yaml.SafeLoader)]
    except yaml.YAMLError:
        return raw
    in_values = any(bisect_left(strays, start) != bisect_left(strays, end) for start, end in spans)
    return raw if in_values else masked.encode()


class _Tree:
    """Builds dicts, lists and strings. The schema, not YAML's guesswork, gives values a type."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.lines: dict[Place, int] = {}

    def parse(self, text: str) -> Any:
        try:
            self._check_limits(text)
            root = yaml.compose(text, yaml.SafeLoader)
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            hint = "; indent with spaces" if "\\t" in str(error.problem) else ""
            raise self._refuse(line, f"not valid YAML or JSON: {error.problem}{hint}") from None
        except yaml.YAMLError:
            raise InputError(f"{self.source}: holds control characters; is it text?") from None
        if root is None:
            raise InputError(f"{self.source}: the file is empty")
        return self._build(root, ())

    def _check_limits(self, text: str) -> None:
        depth = aliases = 0
        for event in yaml.parse(text, yaml.SafeLoader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            aliases += isinstance(event, yaml.AliasEvent)
            line = event.start_mark.line + 1 if event.start_mark else 1
            if depth > MAX_DEPTH:
                raise self._refuse(line, f"nested deeper than the limit of {MAX_DEPTH}")
            if aliases > MAX_ALIASES:
                raise self._refuse(line, f"more aliases than the limit of {MAX_ALIASES}")

    def _build(self, node: yaml.Node, place: Place) -> Any:
        line = node.start_mark.line + 1
        self.lines.setdefault(place, line)
        if len(self.lines) > MAX_VALUES or len(place) > MAX_DEPTH:
            raise self._refuse(line, f"expands past {MAX_VALUES} values or {MAX_DEPTH} levels")
        if isinstance(node, yaml.SequenceNode):
            self._check_commas(node.value)
            return [self._build(item, (*place, i)) for i, item in enumerate(node.value)]
        if not isinstance(node, yaml.MappingNode):
            return None if node.tag.endswith(":null") else node.value.strip()
        entries: dict[str, Any] = {}
        for key_node, value in node.value:
            key, line = str(key_node.value).strip(), key_node.start_mark.line + 1
            if not isinstance(key_node, yaml.ScalarNode):
                raise self._refuse(line, "a key must be a plain name")
            if key in entries:
                raise self._refuse(line, f"the key {key!r} is repeated; keep one")
            if key.isdigit() and value.value == "":
                raise self._refuse(line, f"',{key}' looks like a decimal comma; write a point")
            self.lines[(*place, key)] = line
            entries[key] = self._build(value, (*place, key))
        return entries

    def _check_commas(self, items: list[yaml.Node]) -> None:
        """Catch `[0,3, 0,5]`: commas both with and without a space, between whole numbers."""
        pairs = list(zip(items, items[1:], strict=False))
        tight = [(a, b) for a, b in pairs if b.start_mark.index == a.end_mark.index + 1]
        for a, b in tight if len(tight) < len(pairs) else []:
            if re.fullmatch(r"-?0,\d+", f"{a.value},{b.value}"):
                fix = f"{a.value},{b.value} has a decimal comma; write {a.value}.{b.value}"
                raise self._refuse(a.start_mark.line + 1, fix)

    def _refuse(self, line: int, message: str) -> InputError:
        return InputError(f"{self.source}:{line}: {message}")
