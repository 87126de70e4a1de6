"""Benchmarks on a folder of meshes that no model has seen, such as the YCB scans."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from sem_bench import Row, cells
from sem_bench.everyday import kitchen
from sem_core import InputError
from sem_core.execution.trials import EpisodeJob, Setup, episode_summary
from sem_core.models.bundle import Bundle
from sem_core.workers import open_workers
from sem_tabletop import Item, RegionTask, State, Tabletop
from sem_tabletop.catalogue import Catalogue
from sem_tabletop.groceries import scene_of
from sem_tabletop.manipulation.choices import can_be_held

_TRIES, _SHELF_TRIES, _TOGETHER = 10, 20, 6
_FOR_THE_SHELF = ("mustard", "soup", "mug")


def _items(folder: Path | None) -> list[Item]:
    if folder is None:
        raise InputError("give --meshes, a folder with meshes and a catalogue.yaml that names them")
    return [known.item for known in Catalogue.load(folder / "catalogue.yaml").entries]


def _job(
    world: Tabletop, bundle: Bundle, own: Sequence[Item], regions: Sequence[str], seed: int
) -> EpisodeJob:
    goal = [
        {"ids": [k], "region": region} | ({"upright": True} if region == "rack" else {})
        for k, region in enumerate(regions)
    ]
    setup = Setup(replace(world, scene=_scene(own, seed)), bundle)
    return EpisodeJob(setup, RegionTask.of(world.cell, goal), seed)


def mixed_jobs(
    world: Tabletop, bundle: Bundle, folder: Path | None, seeds: range
) -> list[EpisodeJob]:
    """For each seed, six of the objects that can be held are to be put away."""
    held, jobs = [item for item in _items(folder) if can_be_held(_scene([item], 0), 0)], []
    for seed in seeds if len(held) >= _TOGETHER else ():
        own = [held[i] for i in np.random.default_rng(seed).permutation(len(held))[:_TOGETHER]]
        jobs.append(_job(world, bundle, own, _regions(own), seed))
    return jobs


def seen_objects(folder: Path | None, seeds: range, bundle: Bundle) -> Iterator[Row]:
    """The mixed scenes from the fixed camera's pixels, with a catalogue of the six."""
    jobs = mixed_jobs(replace(kitchen(), camera=True), bundle, folder, seeds)
    with open_workers(None) as workers:
        episodes = list(workers.map(episode_summary, jobs))
    cells.report_problems("failed", episodes)
    yield cells.tally(episodes)


def objects(folder: Path | None, seeds: range, bundle: Bundle) -> Iterator[Row]:
    """Each object into the crate, three kinds upright into the rack, and a mixed scene a seed."""
    items, first, job = _items(folder), seeds.start, partial(_job, kitchen(), bundle)
    cases = {
        f"{item.label} to the crate": [job([item], ["crate"], first + i) for i in range(_TRIES)]
        for item in items
    }
    cases["upright in the rack"] = [
        job([item], ["rack"], first + i)
        for item in filter(_is_shelved, items)
        for i in range(_SHELF_TRIES)
    ]
    cases["six put away"] = mixed_jobs(kitchen(), bundle, folder, seeds)
    with open_workers(None) as workers:
        for case, jobs in cases.items():
            if episodes := list(workers.map(episode_summary, jobs)):
                cells.report_problems(case, episodes)
                times = [episode["plan_time_s"] for episode in episodes]
                row = {"case": case} | cells.tally(episodes) | cells.claims(episodes)
                yield row | {"median plan s": float(np.median(times)), "longest s": max(times)}


def _is_shelved(item: Item) -> bool:
    return any(word in item.label for word in _FOR_THE_SHELF)


def _regions(items: Sequence[Item]) -> list[str]:
    """What is not shelved goes, the largest first, to the bin with the most floor left."""
    areas = kitchen().cell.regions
    left = {name: (areas[name].high - areas[name].low)[:2].prod() for name in ("crate", "waste")}
    footprints, regions = _scene(items, 0).sizes[:, :2].prod(axis=1), ["rack"] * len(items)
    for k in np.argsort(-footprints):
        if not _is_shelved(items[k]):
            regions[k] = max(left, key=left.__getitem__)
            left[regions[k]] -= footprints[k]
    return regions


def _scene(items: Sequence[Item], seed: int) -> State:
    """Each rests as it does in its file, at any place and yaw."""
    shapes = [(item, item.solid.settled(np.eye(3)) if item.hull else np.eye(3)) for item in items]
    return scene_of(kitchen().cell, np.random.default_rng([seed, 7]), shapes)
