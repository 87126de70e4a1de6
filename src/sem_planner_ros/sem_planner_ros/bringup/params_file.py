"""Reads the graph's options from a ROS 2 parameter file."""

import difflib
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Any

from pydantic import ConfigDict

from sem_core import InputError
from sem_core.defaults import DEFAULT_WORLD
from sem_core.errors import UnknownNameError
from sem_core.files import documents
from sem_core.files.documents import Schema
from sem_planner_ros.extension import RosExtension, declared_names, extension_of, node_specs

_SECTION = "ros__parameters"


class _AnyEntries(Schema):
    model_config = ConfigDict(extra="allow")


def refuse_near_miss(kind: str, name: str, known: Collection[str]) -> None:
    """For a name that may be meant for someone else, such as a launch file that includes ours."""
    for close in difflib.get_close_matches(name.lower(), known, 1, 0.85):
        raise InputError(f"unknown {kind} {name!r}; did you mean {close!r}?")


def named_world(path: str, namespace: str) -> str:
    """The world that the file sets for a node that every graph has, or the empty string."""
    nodes = [f"/{namespace}/{name}" for name in node_specs(RosExtension())]
    ours = (entries for key, entries in _read(path) if any(_matches(key, node) for node in nodes))
    return next((str(entries["world"]) for entries in ours if "world" in entries), "")


def read_parameters(path: str, namespace: str, world: str) -> dict[str, object]:
    """What the file sets for our nodes. One option has one value, for every node that uses it."""
    extensions = [extension_of(name) for name in (DEFAULT_WORLD, world)]
    declared: dict[str, set[str]] = defaultdict(set)
    for node in (node for extension in extensions for node in node_specs(extension).values()):
        declared[node.name] |= declared_names(node)
    every_option = {name for extension in extensions for name in extension.options.model_fields}
    values: dict[str, object] = {}
    for pattern, entries in _read(path):
        nodes = [name for name in declared if _matches(pattern, f"/{namespace}/{name}")]
        used = {"use_sim_time"}.union(*(declared[name] for name in nodes))
        shared = pattern.endswith("*")
        for name, value in entries.items() if nodes else ():
            if name in used or (shared and name in every_option):
                if values.setdefault(name, value) != value:
                    raise InputError(f"{path}: {name} is set to two different values; keep one")
                continue
            refuse_near_miss(f"parameter in {path}:", name, used)
            if not shared:
                raise UnknownNameError(f"parameter of {nodes[0]} in {path}:", name, sorted(used))
    if not values:
        raise InputError(f"{path}: sets no parameter of our nodes in the namespace /{namespace}")
    schema = extensions[-1].options
    documents.validate({k: v for k, v in values.items() if k in schema.model_fields}, schema, path)
    return values


def _read(path: str) -> list[tuple[str, dict[str, Any]]]:
    return list(_sections(documents.load(path, _AnyEntries).model_extra, "", path))


def _sections(tree: Any, name: str, path: str) -> Iterator[tuple[str, dict[str, Any]]]:
    if not isinstance(tree, dict):
        raise InputError(f"{path}: {name.strip('/')} must stand under a node's `{_SECTION}`")
    for key, value in tree.items():
        if key == _SECTION and isinstance(value, dict):
            yield name, value
        else:
            yield from _sections(value, f"{name}/{key.strip('/')}", path)


def _matches(pattern: str, node: str) -> bool:
    """`*` is one part of a name and `**` any number. A bare name fits in any namespace."""
    wild = {"**": "(/[^/]+)*", "*": "/[^/]+"}
    parts = pattern.strip("/").split("/")
    parts = ["**", *parts] if len(parts) == 1 else parts
    expression = "".join(wild.get(part, f"/{re.escape(part)}") for part in parts)
    return bool(re.fullmatch(expression, re.sub("/+", "/", node)))
