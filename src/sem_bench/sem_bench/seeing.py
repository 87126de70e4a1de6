"""Goals from rendered pixels, in scenes that hide things or are not as their files say."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sem_bench import Row, cells
from sem_bench.everyday import kitchen
from sem_core import Array
from sem_core.errors import HiddenSpaceError
from sem_core.execution.trials import EpisodeJob, Setup, episode_summary
from sem_core.models.versions import load_models
from sem_core.workers import open_workers
from sem_tabletop import RegionTask, State, Tabletop, load_task, separation
from sem_tabletop.fixtures import Shift
from sem_tabletop.geometry import Box, points_in
from sem_tabletop.layouts import Recipe
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.commands import MAX_OPENING
from sem_tabletop.motion.sweep import Sweep
from sem_tabletop.placing import FROM_OBSTACLES, fits
from sem_tabletop.reach import Reach
from sem_tabletop.shapes import Item
from sem_tabletop.sim.camera import mounted

_SCREEN = Item("carton", "box", (0.05, 0.13, 0.2), 0.3)
_MOST_SHIFT, _TRIES = 0.1, 2000


def poles(seeds: range) -> Iterator[Row]:
    """Task B on messy tables, with poles, stands and flat things anywhere in the arm's reach."""
    world = Tabletop(recipe=Recipe(layout="messy"), camera=True)
    worlds = [replace(world, scene=cluttered(world, seed)) for seed in seeds]
    episodes = _episodes(worlds, load_task("B", world.cell), seeds)
    yield _tally(episodes) | {
        "obstacles touched": sum(bool(e["obstacle_contact"]) for e in episodes)
    }


def hidden(seeds: range) -> Iterator[Row]:
    """All red blocks into the bin, when a carton hides one of them from the fixed camera."""
    for name, cameras in (("fixed", {"camera": True}), ("wrist", {"wrist_camera": True})):
        world = Tabletop(recipe=Recipe(blocks={"red": 1, "green": 1}, layout="messy"))
        worlds = [replace(world, scene=screened(world, seed), **cameras) for seed in seeds]  # type: ignore[arg-type]
        task = RegionTask.of(world.cell, [{"color": "red", "region": "bin"}])
        yield {"camera": name} | _tally(_episodes(worlds, task, seeds))


def shifted(seeds: range) -> Iterator[Row]:
    """Six groceries, with the rack up to 10 cm from where the workcell file has it."""
    world, worlds = replace(kitchen(), camera=True), []
    for seed in seeds:
        rng = np.random.default_rng([seed, 12])
        length, way = _MOST_SHIFT * rng.random() ** 0.5, rng.uniform(-np.pi, np.pi)
        shift = Shift("rack", length * np.cos(way), length * np.sin(way), 0.0)
        worlds.append(replace(world, true_cell=world.cell.shifted((shift,))))
    episodes = _episodes(worlds, load_task("groceries", world.cell), seeds)
    yield _tally(episodes) | {"named": sum("shifted" in episode for episode in episodes)}


def cluttered(world: Tabletop, seed: int) -> State:
    """The seed's scene, with one to three of those things, clear of the blocks and of the arm."""
    cell, rng, scene = world.cell, np.random.default_rng([seed, 9]), world.start(None, seed)
    furniture = np.array([cell.regions[name].row() for name in ("tray", "bin")])
    furniture = np.vstack(
        [furniture, *(p["handle"].row() for p in cell.solids.values() if "handle" in p)]
    )
    for kind in ["pole", *rng.permutation(["pole", "stand", "flat"])[: rng.integers(3)]]:
        for _ in range(_TRIES):
            rows = _thing(str(kind), rng)
            foot, others = np.append(rows[0, :2], 0.1), np.vstack([scene.boxes, furniture])
            room = 0.035 if kind == "flat" else FROM_OBSTACLES
            clear = (separation(rows[0], others) > room).all()
            if not (clear and Reach.of(cell).covers(foot) and np.hypot(*foot[:2]) > 0.22):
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
    radius, heading = rng.uniform([0.22, -np.pi], [0.9, np.pi])
    x, y = radius * np.cos(heading), radius * np.sin(heading)
    thickness, height = rng.uniform([0.008, 0.3], [0.04, 0.9])
    rows = [[x, y, (height - 0.3) / 2, yaw, thickness, thickness, height + 0.3]]
    if kind == "stand":
        rows.append([x, y, height + 0.02, yaw, 0.1, 0.04, 0.04])
    return np.array(rows)


def screened(world: Tabletop, seed: int) -> State:
    """The seed's scene with a carton, and a red cube of which the fixed camera sees nothing."""
    cell, rng, scene = world.cell, np.random.default_rng([seed, 13]), world.start(None, seed)
    eye, table = mounted(cell, seed)[:3, 3], cell.regions["table"]
    for _ in range(10 * _TRIES):
        side, place = rng.uniform(0.03, 0.04), rng.uniform(table.low[:2], table.high[:2])
        away = (place - eye[:2]) / np.linalg.norm(place - eye[:2])
        yaw, apart = np.arctan2(away[1], away[0]), rng.uniform(0.05, 0.09)
        cube = np.array([*place, side / 2, yaw, side, side, side])
        carton = np.array([*place - apart * away, _SCREEN.size[2] / 2, yaw, *_SCREEN.size])
        corners = points_in(cube, np.inf)
        rays = corners + np.linspace(0, 0.3, 60)[:, None, None] * (eye - corners)
        half = carton[Box.SIZE] / 2
        solid = Box(carton[:3] - half, carton[:3] + half, yaw, (carton[0], carton[1]))
        if solid.contains(rays).any(axis=0).all() and all(
            fits(cell, "table", row, scene.boxes, 0.04) for row in (cube, carton)
        ):
            return scene.plus("red", cube).plus("white", carton, _SCREEN)
    return screened(world, seed + 10**6)


def _episodes(worlds: Sequence[Tabletop], task: Any, seeds: range) -> list[dict[str, Any]]:
    worlds = [replace(world, everyday=None) for world in worlds]
    bundle = load_models(worlds[0])
    jobs = [EpisodeJob(Setup(w, bundle), task, s) for w, s in zip(worlds, seeds, strict=True)]
    with open_workers(None) as workers:
        episodes = list(workers.map(episode_summary, jobs))
    cells.report_problems("failed", episodes)
    return episodes


def _tally(episodes: cells.Episodes) -> Row:
    named = sum(episode["error_code"] == HiddenSpaceError.code for episode in episodes)
    return cells.tally(episodes) | {"ended for hidden space": named}
