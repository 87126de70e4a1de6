"""The tabletop's skills and tasks by name: entry points, and the shipped task files."""

import os
import re
from collections.abc import Iterable
from functools import cache
from typing import Any

from sem_core import Document
from sem_core.errors import InputError
from sem_core.toolkit import Plugins, normal_name, plugins, resolve
from sem_tabletop import named_layouts
from sem_tabletop.goals import RegionTask
from sem_tabletop.resources import CONFIG_DIR
from sem_tabletop.skill import Skill
from sem_tabletop.task import Task
from sem_tabletop.workcell import Workcell

_TASK_DIR = CONFIG_DIR / "tasks"


def skill_names() -> list[str]:
    """Every skill that imports."""
    return list(_plugins("skill").classes)


def skill_needs(cell: Workcell) -> dict[str, str]:
    """For every skill that imports, what it needs that the cell lacks; empty if nothing."""
    return {name: kind.lacks(cell) for name, kind in _plugins("skill").classes.items()}


def is_for_everyday_objects(skill: str) -> bool:
    """Whether an installed skill has no use among plain blocks."""
    return bool(_plugins("skill").classes[skill].for_everyday_objects)


def task_names() -> list[str]:
    """The shipped tasks, and every task plugin that imports."""
    files = sorted(path.stem for path in _TASK_DIR.glob("*.yaml"))
    return [*files, *named_layouts.TASKS, *_plugins("task").classes]


def broken_names() -> list[str]:
    """The plugins that are installed but fail to import."""
    return [name for kind in ("skill", "task") for name in _plugins(kind).broken]


def load_skills(names: Iterable[str], cell: Workcell) -> list[Skill]:
    """Skills by name, without repeats."""
    chosen = dict.fromkeys(_resolve("skill", name, skill_names()) for name in names)
    for name in chosen:
        if lack := _plugins("skill").classes[name].lacks(cell):
            raise InputError(f"the skill {name} needs {lack}")
    return [_instantiate("skill", name, cell) for name in chosen]


def load_task(name: str, cell: Workcell) -> Task:
    """Return a shipped task or a plugin's. The name is never opened as a path.

    Raises:
        InputError: There is no such task, or the cell lacks its regions.
    """
    name = _resolve("task", name, task_names())
    if name in _plugins("task").classes:
        return _instantiate("task", name, cell)  # type: ignore[no-any-return]
    if name in named_layouts.TASKS:
        return RegionTask(
            cell, Document.of(named_layouts.named_task(name, cell), f"task {name}"), name
        )
    return RegionTask(cell, _shipped_goal(name), name)


def is_task_file(text: str) -> bool:
    """Whether what a user typed for a task is a path, and not a name."""
    known = normal_name(text) in map(normal_name, task_names())
    return not known and bool(os.path.isfile(text) or re.search(r"[/\\]|\.(ya?ml|json)$", text))


@cache
def _shipped_goal(name: str) -> Document:
    return Document.of(Document.read(_TASK_DIR / f"{name}.yaml").data, f"task {name}")


def _resolve(kind: str, name: str, choices: list[str]) -> str:
    if message := _plugins(kind).broken.get(name.strip()):
        raise InputError(message)
    return resolve(kind, name, choices)


def _instantiate(kind: str, name: str, cell: Workcell) -> Any:
    try:
        plugin = _plugins(kind).classes[name](cell)
    except Exception as error:
        raise InputError(f"the {kind} plugin {name!r} failed to start: {error!r}") from None
    plugin.name = name
    return plugin


def _plugins(kind: str) -> Plugins:
    return plugins(kind, Skill if kind == "skill" else Task)
