"""Numbers and named values, as people write them in files, messages and logs."""

import difflib
import math
import re
import unicodedata
from collections.abc import Sequence

_TRUTH = {"true": 1.0, "yes": 1.0, "on": 1.0, "false": 0.0, "no": 0.0, "off": 0.0}


def normal_name(name: str) -> str:
    """One spelling for names that differ only in case, spacing or Unicode form."""
    return unicodedata.normalize("NFKC", " ".join(name.split()).casefold())


def find_name(name: object, names: Sequence[object]) -> int | None:
    """Return the index of the name with this spelling, or else with another case or spacing."""
    texts = list(map(str, names))
    if (text := str(name)) in texts:
        return texts.index(text)
    normal, wanted = list(map(normal_name, texts)), normal_name(text)
    return normal.index(wanted) if wanted in normal else None


def name_index(kind: str, name: object, names: Sequence[object]) -> int:
    """Return `find_name`, or raise a `ValueError` that suggests a name or lists them all."""
    if (index := find_name(name, names)) is not None:
        return index
    text, texts = str(name)[:80], list(map(str, names))
    close = difflib.get_close_matches(normal_name(text), texts, 1, 0.8)
    advice = f"did you mean {close[0]!r}?" if close else f"choose from: {', '.join(texts)}"
    raise ValueError(f"unknown {kind} {text!r}; {advice}")


def read_value(
    name: str, given: object, choices: Sequence[str] = (), binary: bool = False
) -> float:
    """Return the number for what was given as a value of `name`, or raise `ValueError`.

    Args:
        name: The feature or parameter, for messages.
        given: A number or its text; or one of the `choices`, or the index of one.
        choices: The names of its values, if they have any.
        binary: Whether true, yes, on and their opposites stand for 1 and 0.
    """
    if given is None or isinstance(given, dict | list | tuple):
        raise ValueError(f"{name} needs a single value")
    if choices and isinstance(given, str | bool):
        index = find_name(given, choices)
        if index is not None or not re.fullmatch(r"\d+(\.0*)?", str(given)):
            return float(name_index(f"value of {name}", given, choices) if index is None else index)
    if binary and isinstance(given, str) and normal_name(given) in _TRUTH:
        return _TRUTH[normal_name(given)]
    try:
        number = float(given)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        text = str(given)[:40]
        if re.fullmatch(r"\s*[-+]?\d+,\d+\s*", text):
            raise ValueError(
                f"{text!r} has a decimal comma; write {text.replace(',', '.')}"
            ) from None
        raise ValueError(f"{name} must be a number, not {text!r}") from None
    if not math.isfinite(number):
        raise ValueError(f"{name} must be a finite number")
    if choices and (number % 1 or not 0 <= number < len(choices)):
        raise ValueError(f"{name} has no value {number:g}; choose from: {', '.join(choices)}")
    return number


def show_value(value: float, choices: Sequence[str] = ()) -> str:
    """Return a value's name, or else the number in few digits."""
    if choices and 0 <= round(value) < len(choices):
        return choices[round(value)]
    return f"{value + 0.0:.0f}" if value % 1 == 0 else f"{value:.3g}"
