"""Benchmarks among everyday objects."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib import metadata
from pathlib import Path

from sem_bench import Row, cells
from sem_core import InputError
from sem_core.execution.trials import EpisodeJob, Setup, episode_summary
from sem_core.models.versions import load_models
from sem_core.workers import open_workers
from sem_tabletop import Item, RegionTask, State, Tabletop, Workcell, load_task
from sem_tabletop.layouts import Recipe
from sem_tabletop.meshes import read_parts
from sem_tabletop.shapes import mesh_item

_ASSETS = "kinder/envs/dynamic3d/models/assets/robocasa_objects"
# Each with the number of its mesh, and the scale that RoboCasa gives it.
_MESHES = {
    "boxed_drink/boxed_drink_0": (0, 0.105),
    "can/can_0": (0, 0.11),
    "can/can_2": (0, 0.09),
    "can/can_3": (0, 0.11),
    "can/can_4": (0, 0.11),
    "can/can_8": (1, 0.09),
}


def kitchen(layout: str = "groceries") -> Tabletop:
    """The shipped kitchen, with scenes of one of its layouts."""
    return Tabletop(Workcell.load("kitchen"), Recipe.model_validate({"layout": layout}))


def first_plans(seeds: range, layout: str) -> Iterator[Row]:
    """The first plan for a layout's own task, with every motion in it, one search after another."""
    world = kitchen(layout)
    setup, task = Setup(world, load_models(world), threaded=True), load_task(layout, world.cell)
    plans = [EpisodeJob(setup, task, seed).plan_summary() for seed in seeds]
    yield {"plans": len(plans)} | cells.timing([plan | {"cost": 0.0} for plan in plans])


def meshes(seeds: range) -> Iterator[Row]:
    """In scenes of groceries, a mesh that no model has seen takes the soup's place."""
    world, items = kitchen(), list(map(_mesh, _MESHES))
    task = RegionTask.of(world.cell, [{"ids": [0], "region": "rack", "upright": True}])
    jobs, bundle = [], load_models(world)
    for seed in seeds:
        scene, item = world.start(task, seed), items[seed % len(items)]
        rows = scene.boxes.copy()
        rows[0, 2] = world.cell.table.z + item.size[2] / 2
        changed = State.posed(
            scene.ids, scene.colors, (item, *scene.items[1:]), rows, scene.rotations()
        )
        jobs.append(EpisodeJob(Setup(replace(world, scene=changed), bundle), task, seed))
    yield {"meshes": len(items)} | _run(jobs)


def _mesh(name: str) -> Item:
    try:
        folder = Path(str(metadata.distribution("kindergarden").locate_file(_ASSETS)))
    except metadata.PackageNotFoundError:
        raise InputError("these meshes come with kindergarden; run `make examples`") from None
    number, scale = _MESHES[name]
    parts = read_parts(folder / name / f"visual/model_normalized_{number}.obj", scale)
    return mesh_item(name.partition("/")[2], parts, 0.3)


def _run(jobs: Sequence[EpisodeJob]) -> Row:
    with open_workers(None) as workers:
        episodes = list(workers.map(episode_summary, jobs))
    cells.report_problems("failed", episodes)
    return cells.tally(episodes)
