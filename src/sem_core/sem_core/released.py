"""What earlier releases promised of the tabletop, from when it was part of this package.

This is the only module of the engine that names it. `sem_tabletop` is imported on first use.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sem_core.world import World
    from sem_tabletop import (
        HANDLE_SIZE,
        BlockParameter,
        Box,
        Command,
        Grasp,
        Open,
        Skill,
        State,
        Task,
        UseTool,
        Waypoint,
        Workcell,
        grid_scene,
        load_scene,
        load_task,
    )

__all__ = [
    "HANDLE_SIZE",
    "BlockParameter",
    "Box",
    "Command",
    "Grasp",
    "Open",
    "Skill",
    "State",
    "Task",
    "UseTool",
    "Waypoint",
    "Workcell",
    "grid_scene",
    "load_scene",
    "load_task",
]
DEFAULT_WORLD = "tabletop"
"""The world of commands that name none, and of models and run folders that record none."""


def default_world(cell: "Workcell | None") -> "World":
    """Return the tabletop with this workcell, or with the shipped one."""
    from sem_tabletop import Tabletop

    return Tabletop(cell) if cell else Tabletop()


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'sem_core' has no attribute {name!r}")
    return getattr(importlib.import_module("sem_tabletop"), name)
