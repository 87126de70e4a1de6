"""From what a user chose, on the command line or as launch arguments, to a world."""

from collections.abc import Mapping
from typing import Any

from sem_core.errors import InputError
from sem_core.files import documents
from sem_core.registry import DEFAULT_WORLD, load_world
from sem_core.tabletop.layouts import Recipe
from sem_core.tabletop.scenes import load_scene
from sem_core.tabletop.sim.faults import Faults
from sem_core.tabletop.workcell import Workcell
from sem_core.tabletop.world import Tabletop
from sem_core.world import World

_RECIPE = ("blocks", "size", "layout", "obstacles")
_TABLETOP_ONLY = (*_RECIPE, "scene", "workcell", "true_workcell", "faults", "camera")


def chosen_world(choices: Mapping[str, Any], prefix: str = "") -> World:
    """A choice that is missing or None was not made. Messages put `prefix` before a choice."""
    given = {name: choices[name] for name in _TABLETOP_ONLY if choices.get(name) is not None}
    world = load_world(choices.get("world") or DEFAULT_WORLD)
    if not isinstance(world, Tabletop):
        for name in filter(given.get, given):
            shown = prefix + (name.replace("_", "-") if prefix else name)
            raise InputError(f"{shown} is for the tabletop, and means nothing in {world.name}")
        return world
    cell = Workcell.load(given.get("workcell"))
    recipe = {name: given[name] for name in _RECIPE if name in given}
    if "scene" in given and recipe:
        others = " and ".join(prefix + name for name in recipe)
        raise InputError(f"{prefix}scene has its own blocks; leave out {others}")
    if "blocks" in recipe:
        recipe["blocks"] = documents.pairs(recipe["blocks"], f"{prefix}blocks")
    true_cell = Workcell.load(given["true_workcell"]) if "true_workcell" in given else None
    if true_cell and (true_cell.zone_names, true_cell.movable) != (cell.zone_names, cell.movable):
        raise InputError("the true workcell must have the same tables, trays, bins and handles")
    return Tabletop(
        cell,
        documents.validate(recipe, Recipe, "scene"),
        load_scene(given["scene"], cell) if "scene" in given else None,
        Faults.parse(given.get("faults", "")),
        true_cell,
        choices.get("backend") or "mujoco",
        camera=bool(given.get("camera")),
    )
