"""Checks a message that a user's code has filled in, and puts one that came back into words."""

import numbers
import pkgutil
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from rosidl_parser import definition as idl

_LONGEST_TEXT = 500
_CODE = re.compile("code|status|^val$")


def conformed(message: object, kind: Any, path: str) -> Any:
    """Return a copy of `message` that is safe to send, with each number of its field's type.

    rclpy checks nothing by default: it sends an integer in a float field as 0, and other mistakes
    end the process.

    Raises:
        ValueError: It is not a `kind`, or a field cannot hold its value. `path` names the message.
    """
    if not isinstance(message, kind):
        raise ValueError(f"{path} must be a {kind.__name__}, not {message!r:.80}")
    copy = kind(check_fields=True)
    for name, slot in zip(kind.get_fields_and_field_types(), kind.SLOT_TYPES, strict=True):
        value = getattr(message, name)
        try:
            setattr(copy, name, _converted(value, slot, f"{path}.{name}"))
        except (AssertionError, TypeError, OverflowError):
            wanted = kind.get_fields_and_field_types()[name]
            raise ValueError(f"{path}.{name} is a {wanted}, and cannot be {value!r:.80}") from None
    return copy


def _converted(value: Any, slot: Any, path: str) -> Any:
    if isinstance(slot, idl.AbstractNestedType) and not isinstance(value, str):
        if isinstance(value, bytes) and getattr(slot.value_type, "typename", "") == idl.OCTET_TYPE:
            return value
        return [_converted(one, slot.value_type, f"{path}[{i}]") for i, one in enumerate(value)]
    if isinstance(slot, idl.NamespacedType):
        kind = pkgutil.resolve_name(f"{'.'.join(slot.namespaces)}:{slot.name}")
        return conformed(value, kind, path)
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(slot, idl.BasicType) and isinstance(value, numbers.Real):
        if slot.typename in idl.FLOATING_POINT_TYPES:
            return float(value)
        if slot.typename in idl.INTEGER_TYPES and float(value).is_integer():
            return int(float(value)) if isinstance(value, float) else value
        if slot.typename == idl.BOOLEAN_TYPE and value in (0, 1):
            return bool(value)
    return value


def all_fields(message: Any) -> str:
    """Return every field of a message on one line."""
    names = message.get_fields_and_field_types()
    return ", ".join(f"{name}: {getattr(message, name)}" for name in names)[:_LONGEST_TEXT]


def telling_fields(message: Any) -> str:
    """Return the numbers, flags and texts of a result that are set, with the names of its codes."""
    return ", ".join(_telling(message, ""))[:_LONGEST_TEXT]


def _telling(message: Any, prefix: str) -> Iterator[str]:
    kind, blank = type(message), type(message)()
    for name in kind.get_fields_and_field_types():
        value = getattr(message, name)
        if hasattr(value, "SLOT_TYPES") and not prefix:
            yield from _telling(value, f"{name}.")
        elif isinstance(value, str | int | float) and value != getattr(blank, name):
            constants = [key for key in vars(kind) if key.isupper() and getattr(kind, key) == value]
            named = f" ({constants[0]})" if len(constants) == 1 and _CODE.search(name) else ""
            yield f"{prefix}{name}: {value}{named}"
