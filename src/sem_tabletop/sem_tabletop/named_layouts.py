"""The layouts that have objects of their own, and a task of the same name."""

from typing import Any

import numpy as np

from sem_core import InputError
from sem_tabletop import bench_jobs, groceries
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

IN_THE_KITCHEN = ("groceries", "scraps", "cartons")
TASKS = (*IN_THE_KITCHEN, "kit")


def named_scene(name: str, cell: Workcell, rng: np.random.Generator) -> State:
    """Return the scene of one of `TASKS`, on the tables."""
    if name == "kit":
        return groceries.scene_of(
            cell, rng, [(part, np.eye(3)) for part in bench_jobs.kit_parts(rng)]
        )
    if name == "cartons":
        return bench_jobs.carton_scene(cell, rng, _fixtures(name, cell, "bin")[0])
    return (groceries.grocery_scene if name == "groceries" else groceries.scrap_scene)(cell, rng)


def named_task(name: str, cell: Workcell) -> dict[str, Any]:
    """Return the task file of one of `TASKS`, for the cell's first or farthest fixtures."""
    if name == "kit":
        return bench_jobs.kit_goal(cell)
    bins = _fixtures(name, cell, "bin")
    if name == "cartons":
        return {"goal": [{"label": "carton", "region": bins[0], "upright": True}]}
    if name == "scraps":
        far = max(bins, key=lambda bin_: np.linalg.norm(cell.regions[bin_].center - cell.home))
        return {"goal": [{"label": "scrap", "region": far}]}
    return {"goal": groceries.grocery_goal(_fixtures(name, cell, "shelf")[0], bins[0])}


def _fixtures(task: str, cell: Workcell, kind: str) -> list[str]:
    if names := [name for name, fixture in cell.surfaces.items() if fixture.kind == kind]:
        return names
    raise InputError(f"the task {task} needs a workcell with a {kind}, such as kitchen")
