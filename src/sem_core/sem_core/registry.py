"""Finds skills and tasks by name, among entry points and the shipped task files."""

import importlib
import logging
import os
import re
import sys
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache, lru_cache
from importlib import metadata
from pathlib import Path
from typing import Any

from sem_core.errors import InputError, UnknownNameError
from sem_core.files import documents
from sem_core.skill import Skill
from sem_core.state import normal_name
from sem_core.tabletop.workcell import Workcell
from sem_core.task import Goal, RegionTask, Task

SKILL_NAME = r"[a-z][a-z0-9]*(_[a-z0-9]+)*"
_TASK_DIR = documents.CONFIG_DIR / "tasks"
_log = logging.getLogger(__name__)


@dataclass
class _Plugins:
    classes: dict[str, Any] = field(default_factory=dict)
    broken: dict[str, str] = field(default_factory=dict)


def skill_names() -> list[str]:
    """Every skill that imports."""
    return list(_plugins("skill").classes)


def task_names() -> list[str]:
    """The shipped tasks, and every task plugin that imports."""
    return [*sorted(path.stem for path in _TASK_DIR.glob("*.yaml")), *_plugins("task").classes]


def broken_names() -> list[str]:
    """The plugins that are installed but fail to import."""
    return [name for kind in ("skill", "task") for name in _plugins(kind).broken]


def load_skills(names: Iterable[str], cell: Workcell) -> list[Skill]:
    """Skills by name, without repeats."""
    chosen = dict.fromkeys(_resolve("skill", name, skill_names()) for name in names)
    return [_instantiate("skill", name, cell) for name in chosen]


def load_task(name: str, cell: Workcell) -> Task:
    """A task by name. The name is only ever compared with known ones, never used as a path."""
    name = _resolve("task", name, task_names())
    if name in _plugins("task").classes:
        return _instantiate("task", name, cell)  # type: ignore[no-any-return]
    return RegionTask(cell, _shipped_goal(name).goal, name)


def load_task_file(path: Path | str, cell: Workcell) -> RegionTask:
    """A task from a file of block-to-region conditions."""
    return RegionTask(cell, documents.load(path, Goal).goal, Path(path).stem)


def is_task_file(text: str) -> bool:
    """Whether what a user typed for a task is a path, and not a name."""
    known = normal_name(text) in map(normal_name, task_names())
    return not known and bool(os.path.isfile(text) or re.search(r"[/\\]|\.(ya?ml|json)$", text))


def load_task_or_file(text: str, cell: Workcell) -> Task:
    """A task from what a user typed: its name, or the path of a task file."""
    return load_task_file(text, cell) if is_task_file(text) else load_task(text, cell)


@cache
def _shipped_goal(name: str) -> Goal:
    return documents.load(_TASK_DIR / f"{name}.yaml", Goal)


def _resolve(kind: str, name: str, choices: list[str]) -> str:
    for choice in choices:
        if normal_name(choice) == normal_name(name):
            return choice
    if message := _plugins(kind).broken.get(name.strip()):
        raise InputError(message)
    raise UnknownNameError(kind, name, choices)


def _instantiate(kind: str, name: str, cell: Workcell) -> Any:
    try:
        plugin = _plugins(kind).classes[name](cell)
    except Exception as error:
        raise InputError(f"the {kind} plugin {name!r} failed to start: {error!r}") from None
    plugin.name = name
    return plugin


def _plugins(kind: str) -> _Plugins:
    # Keyed by what is installed, so that a running process sees a package added later.
    folders = [(path, os.stat(path).st_mtime_ns) for path in sys.path if os.path.isdir(path)]
    return _scan(kind, tuple(_packages_in(*folder) for folder in folders))


@lru_cache(maxsize=256)
def _packages_in(folder: str, _changed: int) -> frozenset[str]:
    return frozenset(name for name in os.listdir(folder) if name.endswith("-info"))


@lru_cache(maxsize=4)
def _scan(kind: str, _installed: tuple[frozenset[str], ...]) -> _Plugins:
    importlib.invalidate_caches()
    base = Skill if kind == "skill" else Task
    found = _Plugins()
    for entry in sorted(metadata.entry_points(group=f"sem.{kind}s"), key=lambda e: e.name):
        try:
            if kind == "skill" and not re.fullmatch(SKILL_NAME, entry.name):
                raise ValueError("its name must be lower-case words joined by underscores")
            if not issubclass(plugin := entry.load(), base):
                raise TypeError(f"it is not a subclass of sem_core.{base.__name__}")
            found.classes[entry.name] = plugin
        except (Exception, SystemExit) as error:
            message = f"the {kind} plugin {entry.name!r} ({entry.value}) failed to load: {error!r}"
            found.broken[entry.name] = message
            _log.warning(message)
    return found
