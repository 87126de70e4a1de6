"""Finds worlds, skills and tasks among the installed packages' entry points."""

import importlib
import logging
import os
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from importlib import metadata
from typing import Any

from sem_core.defaults import DEFAULT_WORLD
from sem_core.errors import InputError
from sem_core.extensions.catalog import resolve
from sem_core.extensions.files import Configuration
from sem_core.pddl.world import PddlWorld
from sem_core.skill import SKILL_NAME
from sem_core.world import World

_log = logging.getLogger(__name__)


@dataclass
class Plugins:
    """The classes of one kind that import, and a message for each that does not."""

    classes: dict[str, Any] = field(default_factory=dict)
    broken: dict[str, str] = field(default_factory=dict)


def world_names() -> list[str]:
    """Every installed world. None is imported."""
    return sorted({entry.name for entry in metadata.entry_points(group="sem.worlds")})


def load_world(name: str) -> World:
    """Return a new instance of the world that is registered under `name` in `sem.worlds`.

    A name that ends in `.pddl` is taken for the path of a domain file.

    Raises:
        InputError: No such world is installed, or it fails to load.
    """
    if name.lower().endswith(".pddl"):
        described = PddlWorld(name)
        described.name = name
        return described
    name = resolve("world", name, world_names())
    entry = next(iter(metadata.entry_points(group="sem.worlds", name=name)))
    try:
        world = entry.load()()
        if not isinstance(world, World):
            raise TypeError("it is not a subclass of sem_core.World")
    except ModuleNotFoundError as error:
        package = entry.dist.name if entry.dist else entry.module
        raise InputError(
            f"the world {name} needs the module {error.name}, which is not installed; install "
            f"{package} with its dependencies"
        ) from None
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"the world {name} ({entry.value}) failed to load: {error!r}") from None
    world.name, world.family = name, world.family or name
    return world


def configured_world(name: str | None, choices: Mapping[str, object], prefix: str = "") -> World:
    """Return the named or the default world, set up by those `choices` that are not None."""
    given = {key: value for key, value in choices.items() if value is not None}
    return Configuration.of(load_world(name or DEFAULT_WORLD)).apply(given, prefix)


def plugins(kind: str, base: type) -> Plugins:
    """The subclasses of `base` that are registered under `sem.KINDs`."""
    # Keyed by what is installed, so that a running process sees a package added later.
    folders = [(path, os.stat(path).st_mtime_ns) for path in sys.path if os.path.isdir(path)]
    return _scan(kind, base, tuple(_packages_in(*folder) for folder in folders))


@lru_cache(maxsize=256)
def _packages_in(folder: str, _changed: int) -> frozenset[str]:
    return frozenset(name for name in os.listdir(folder) if name.endswith("-info"))


@lru_cache(maxsize=4)
def _scan(kind: str, base: type, _installed: tuple[frozenset[str], ...]) -> Plugins:
    importlib.invalidate_caches()
    found = Plugins()
    for entry in sorted(metadata.entry_points(group=f"sem.{kind}s"), key=lambda e: e.name):
        try:
            if kind == "skill" and not re.fullmatch(SKILL_NAME, entry.name):
                raise ValueError("its name must be lower-case words joined by underscores")
            if not issubclass(plugin := entry.load(), base):
                raise TypeError(
                    f"it is not a subclass of {base.__module__.partition('.')[0]}.{base.__name__}"
                )
            found.classes[entry.name] = plugin
        except (Exception, SystemExit) as error:
            message = f"the {kind} plugin {entry.name!r} ({entry.value}) failed to load: {error!r}"
            found.broken[entry.name] = message
            _log.warning(message)
    return found
