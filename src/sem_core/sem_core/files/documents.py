"""The one reader of YAML and JSON files, with schemas and errors that point at a line."""

import difflib
import json
import operator
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, reduce
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

import yaml
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from sem_core.errors import InputError
from sem_core.files.syntax import line_of, parse
from sem_core.values import normal_name

MAX_BYTES = 256 * 1024

Place = tuple[str | int, ...]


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
    """YAML or JSON text as dicts, lists and strings, which can tell the line of each value.

    `source` names where the text came from.
    """

    def __init__(self, text: str, source: str) -> None:
        if len(text) > MAX_BYTES:
            raise InputError(f"{source}: larger than the limit of {MAX_BYTES // 1024} kB")
        self.text, self.source = text, source
        self._root: yaml.Node | None
        self.data, self._root = parse(text, source)

    @classmethod
    def read(cls, path: Path | str) -> "Document":
        """Read a file."""
        return cls(read_text(path), str(path))

    @classmethod
    def of(cls, data: object, source: str) -> "Document":
        """Wrap JSON data, which has no lines."""
        document = cls(json.dumps(data), source)
        vars(document)["_root"] = None
        return document

    def at(self, place: Place) -> Any:
        """Return the value at the end of these keys and indices."""
        return reduce(operator.getitem, place, self.data)

    def validated(self, schema: type[SchemaT], place: Place = ()) -> SchemaT:
        """Check the data, or the part of it at `place`, against `schema`."""
        return _validated(self.at(place), schema, lambda inside: self.locate((*place, *inside)))

    def locate(self, place: Place) -> str:
        """Return the source, the line and the keys of a value, to begin a message with."""
        return _located(
            self.source + (f":{line_of(self._root, place)}" if self._root else ""), place
        )

    def error(self, place: Place, message: object) -> InputError:
        """Return an error that points at a value."""
        return InputError(f"{self.locate(place)}{message}")

    @contextmanager
    def blaming(self, place: Place) -> Iterator[None]:
        """Turn a `ValueError` in the block into an error that points at a value."""
        try:
            yield
        except ValueError as error:
            raise self.error(place, error) from None


def decoded(raw: bytes) -> str:
    """Return UTF-8, UTF-16 or UTF-32 text. A byte of another code page becomes U+FFFD."""
    return raw.decode(json.detect_encoding(raw), "replace")


def read_text(path: Path | str) -> str:
    """Return a file's text, or raise `InputError`."""
    return decoded(_content(path))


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


def validate(data: object, schema: type[SchemaT], source: str) -> SchemaT:
    """Check plain data against `schema`. `source` names where it came from."""
    return _validated(data, schema, partial(_located, source))


def _validated(data: object, schema: type[SchemaT], locate: Callable[[Place], str]) -> SchemaT:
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
    raise InputError(locate(place) + message)


def _located(source: str, place: Place) -> str:
    where = "".join(f"[{p}]" if isinstance(p, int) else f".{p[:40]}" for p in place).lstrip(".")
    return f"{source}: {where + ': ' if where else ''}"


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
