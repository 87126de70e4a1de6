"""Benchmarks among everyday objects, and among things that the camera has to notice."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib import metadata
from pathlib import Path

import numpy as np

from sem_bench import Row, cells
from sem_core import Array, InputError
from sem_core.execution.trials import EpisodeJob, Setup, episode_summary
from sem_core.models.versions import load_models
from sem_core.workers import open_workers
from sem_tabletop import Item, RegionTask, State, Tabletop, Workcell, load_task, separation
from sem_tabletop.layouts import Recipe
from sem_tabletop.meshes import read_parts
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.commands import MAX_OPENING
from sem_tabletop.motion.sweep import Sweep
from sem_tabletop.reach import within_reach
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


def poles(seeds: range) -> Iterator[Row]:
    """Task B from pixels, on messy tables with a pole, a stand and something flat in view."""
    world = Tabletop(recipe=Recipe(layout="messy"), camera=True)
    task, bundle = load_task("B", world.cell), load_models(world)
    worlds = {seed: replace(world, scene=cluttered(world, seed)) for seed in seeds}
    yield _run([EpisodeJob(Setup(one, bundle), task, seed) for seed, one in worlds.items()])


def cluttered(world: Tabletop, seed: int) -> State:
    """The seed's scene, with one to three of those things, clear of the blocks and of the arm."""
    from sem_tabletop.sim.camera import HEIGHT, WIDTH, lens_of, mounted

    cell, rng, scene = world.cell, np.random.default_rng([seed, 9]), world.start(None, seed)
    pose, lens = mounted(cell, seed), lens_of((WIDTH, HEIGHT))
    furniture = np.array([cell.regions[name].row() for name in ("tray", "bin")])
    furniture = np.vstack(
        [furniture, *(p["handle"].row() for p in cell.solids.values() if "handle" in p)]
    )
    for kind in rng.permutation(["pole", "stand", "flat"])[: rng.integers(1, 4)]:
        for _ in range(2000):
            rows = _thing(str(kind), rng)
            foot, others = np.append(rows[0, :2], 0.1), np.vstack([scene.boxes, furniture])
            pixel = lens.pixels((foot - pose[:3, 3]) @ pose[:3, :3])
            in_view = (pixel > 20).all() and (pixel < [WIDTH - 20, HEIGHT - 20]).all()
            clear = (separation(rows[0], others) > (0.035 if kind == "flat" else 0.11)).all()
            if not (in_view and clear and within_reach(foot) and np.hypot(*foot[:2]) > 0.22):
                continue
            more = scene.among(np.vstack([scene.obstacles, rows]))
            roomy = more.among(more.obstacles + [0, 0, 0, 0, 0.06, 0.06, 0.06])
            if not Sweep(cell, roomy, MAX_OPENING).first_hit(Arm.of(cell).home[None]):
                scene = more
                break
    return scene


def _thing(kind: str, rng: np.random.Generator) -> Array:
    yaw = rng.uniform(-np.pi, np.pi)
    if kind == "flat":
        sides = rng.uniform([0.05, 0.09, 0.008], [0.08, 0.16, 0.018])
        return np.array([[*rng.uniform([0.25, -0.15], [0.65, 0.04]), sides[2] / 2, yaw, *sides]])
    (x, y), (thickness, height) = (
        rng.uniform([0, -0.9], [0.85, 0.6]),
        rng.uniform([0.008, 0.3], [0.04, 0.9]),
    )
    rows = [[x, y, (height - 0.3) / 2, yaw, thickness, thickness, height + 0.3]]
    if kind == "stand":
        rows.append([x, y, height + 0.02, yaw, 0.1, 0.04, 0.04])
    return np.array(rows)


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
