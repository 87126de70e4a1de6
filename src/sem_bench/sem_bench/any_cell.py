"""Benchmarks in generated cells, with models that have not learned in them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sem_bench import Row, cells
from sem_core.execution.trials import EpisodeJob, Setup, episode_summary, statistics
from sem_core.models.bundle import Bundle
from sem_core.workers import open_workers
from sem_tabletop import RegionTask, Tabletop, load_task
from sem_tabletop.layouts import Recipe
from sem_tabletop.named_layouts import named_task
from sem_tabletop.random_cells import named_cell

_COST_ERROR = 0.25


def generated_cells(seeds: range, bundle: Bundle) -> Iterator[Row]:
    """Put away the groceries among eight objects, and then one grocery that is alone."""
    with open_workers(None) as workers:
        for name, alone in (("eight", False), ("one", True)):
            episodes = list(workers.map(_episode, [(seed, alone, bundle) for seed in seeds]))
            cells.report_problems(name, episodes)
            yield {"objects": name} | cells.tally(episodes) | _predictions(episodes)


def _episode(job: tuple[int, bool, Bundle]) -> dict[str, object]:
    seed, alone, bundle = job
    world = Tabletop(cell := named_cell(f"random:{seed}"), Recipe(layout="groceries"))
    task = load_task("groceries", cell)
    if alone:
        scene, goal = world.start(task, seed), named_task("groceries", cell)["goal"]
        condition = goal[seed % len(goal)]
        world = replace(world, scene=scene.only(scene.labels.index(condition["label"])))
        task = RegionTask.of(cell, [condition])
    return episode_summary(EpisodeJob(Setup(world, bundle), task, seed))


def _predictions(episodes: cells.Episodes) -> Row:
    """A first plan's cost is compared with that of all the steps that then ran."""
    costs = np.reshape([(e["predicted_cost"], e["cost"]) for e in episodes if e["steps"]], (-1, 2))
    near = np.abs(costs[:, 0] - costs[:, 1]) <= _COST_ERROR * costs[:, 1]
    found = statistics(episodes)
    return {
        "cost within 25%": f"{near.sum()} of {len(near)}",
        **cells.claims(episodes),
        "motion s": found["mean_motion_s"],
        "median plan s": found["median_plan_time_s"],
    }
