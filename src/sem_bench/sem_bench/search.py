"""Benchmarks of the search, on fixed seeded problems and one after another."""

import resource
from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

import numpy as np

from sem_bench import SKILLS, Row, cells, seeds
from sem_core import Catalog
from sem_core.execution.trials import EpisodeJob, Setup, confidence_bands, episode_summary
from sem_core.models.bundle import Bundle
from sem_core.search.settings import ADDITIONS, Settings, preset
from sem_tabletop import State
from sem_tabletop.layouts import Recipe
from sem_tabletop.sim.faults import Faults
from sem_tabletop.world import Tabletop

CASES = (("B", 4), ("D", 4), ("A", 2))
# By the number of cubes: how many to a row, their pitch along x and y, and their size.
_ROWS = {30: (5, (0.06, 0.05), 0.03), 64: (6, (0.05, 0.028), 0.02)}
_TWELVE = {"red": 6, "green": 6}


@dataclass(frozen=True)
class Bench:
    """The models, and the user's choices of size, if any."""

    world: Tabletop
    bundle: Bundle
    problems: int | None = None
    timeout: float | None = None

    def jobs(
        self,
        case: tuple[str, int],
        settings: Settings,
        count: int,
        **recipe: Any,
    ) -> list[EpisodeJob]:
        """`count` open-loop problems of a task, with the first few skills, or with all."""
        skills = SKILLS[: case[1]] if case[1] <= len(SKILLS) else None
        setup = Setup(self.world, self.bundle, skills, settings, threaded=True)
        return cells.open_loop_jobs(setup, case[0], seeds(self.problems or count), **recipe)

    def episodes(self, case: tuple[str, int], settings: Settings, count: int) -> cells.Episodes:
        """The same, planned and executed."""
        return [episode_summary(job) for job in self.jobs(case, settings, count)]


def search(bench: Bench) -> Iterator[Row]:
    """The default planner beside the paper's search, on the same models."""
    for case in CASES:
        paper = bench.episodes(case, preset("paper").changed(timeout=bench.timeout), 10)
        for name, episodes in (("paper", paper), ("default", bench.episodes(case, Settings(), 10))):
            row = {"task": case[0], "skills": case[1], "preset": name, **cells.timing(episodes)}
            yield (
                row
                | cells.outcome(episodes)
                | {
                    "speed-up": cells.timing(paper)["median s"] / row["median s"],
                    "cost / paper's": cells.cost_ratio(episodes, paper),
                }
            )


def anytime(bench: Bench) -> Iterator[Row]:
    """The default planner's cost on B, with every skill, beside that of a long anytime search."""
    case = ("B", len(bench.bundle.manifest.skills))
    long = Settings(anytime=True).changed(timeout=bench.timeout or 30)
    quick, best = (bench.episodes(case, settings, 10) for settings in (Settings(), long))
    yield {
        "task": case[0],
        "skills": case[1],
        "n": len(quick),
        "default cost": cells.outcome(quick)["cost"],
        "anytime cost": cells.outcome(best)["cost"],
        "anytime success": cells.outcome(best)["success"],
        "ratio": cells.cost_ratio(quick, best),
    }


def ablation(bench: Bench) -> Iterator[Row]:
    """The default planner with each of its additions switched off in turn."""
    full = Settings().changed(timeout=bench.timeout or 3)
    variants = {"nothing": full, **{name: full.changed(**{name: False}) for name in ADDITIONS}}
    variants["uncertainty"] = full.changed(risk_weight=0, least_confidence=0)
    every = len(bench.bundle.manifest.skills)
    kinds: list[tuple[tuple[str, int], dict[str, Any]]] = [
        (("B", every), {}),
        (("A", 2), {}),
        (("D", 4), {"blocks": _TWELVE}),
        (("C", every), {"layout": "messy"}),
        (("D", every), {"layout": "messy"}),
        (("B", every), {"layout": "huddle"}),
    ]
    baseline: cells.Episodes = []
    for name, settings in variants.items():
        jobs = [job for case, scene in kinds for job in bench.jobs(case, settings, 20, **scene)]
        episodes = [episode_summary(job) for job in jobs]
        baseline = baseline or episodes
        row: Row = {"without": name, "first plan s": fmean(map(_first_plan_seconds, jobs))}
        row |= cells.timing(episodes) | cells.outcome(episodes)
        del row["cost"], row["cost ±"]
        yield row | {"cost / full": cells.cost_ratio(episodes, baseline)}


def _first_plan_seconds(job: EpisodeJob) -> float:
    hasty = job.setup.settings.changed(effort=0, refinement=False)
    return (
        job.setup.planner()
        .search(job.setup.world.start(job.task, job.seed), job.task, job.seed, hasty)
        .budget.elapsed
    )


def scale(bench: Bench) -> Iterator[Row]:
    """Twelve blocks, with times summed over an episode; then more, only planned."""
    settings = Settings().changed(timeout=bench.timeout)
    for task in "ABCD":
        jobs = bench.jobs((task, 4), settings, 20, blocks=_TWELVE)
        yield _scaled(task, 12, [episode_summary(replace(job, open_loop=False)) for job in jobs])
    setup = Setup(bench.world, bench.bundle, None, settings, threaded=True)
    goal = Catalog.of(bench.world).load_task("B")
    for count in _ROWS if not bench.problems or bench.problems > 2 else ():
        worlds = {
            s: replace(bench.world, scene=_in_rows(count, s)) for s in seeds(bench.problems or 20)
        }
        jobs = [EpisodeJob(replace(setup, world=w), goal, s) for s, w in worlds.items()]
        yield _scaled("B", count, list(map(_planned, jobs)))
    if not bench.problems or bench.problems > 2:
        heap = replace(bench.world, recipe=Recipe(blocks={"red": 15, "green": 15}, layout="messy"))
        jobs = [
            EpisodeJob(replace(setup, world=heap), goal, s) for s in seeds(bench.problems or 20)
        ]
        yield _scaled("B, messy", 30, list(map(_planned, jobs)))


def _in_rows(count: int, seed: int) -> State:
    """Half of them red, with just room for the fingers between them."""
    columns, pitch, size = _ROWS[count]
    row, column = np.divmod(np.arange(count), columns)
    x, y = 0.452 + pitch[0] * (column - (columns - 1) / 2), -0.2 + pitch[1] * row
    colors = np.random.default_rng(seed).permutation(["red", "green"] * (count // 2)).tolist()
    return State(
        tuple(range(count)), tuple(colors), np.column_stack([x, y, [size / 2] * count]), size
    )


def _planned(job: EpisodeJob) -> dict[str, Any]:
    """An episode's summary, with the prediction in place of the execution."""
    summary = job.plan_summary()
    return summary | {"cost": summary["predicted_cost"]}


def _scaled(task: str, blocks: int, episodes: cells.Episodes) -> Row:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    row = {"task": task, "blocks": blocks, **cells.timing(episodes), **cells.outcome(episodes)}
    return row | {"peak MB": peak}


def confidence(bench: Bench) -> Iterator[Row]:
    """How often steps do what was predicted, by their confidence: messy tables, varied physics."""
    world = replace(bench.world, recipe=Recipe(layout="messy"), faults=Faults(vary=1))
    setup, catalog = Setup(world, bench.bundle, threaded=True), Catalog.of(world)
    jobs = (
        EpisodeJob(setup, catalog.load_task("ABCD"[seed % 4]), seed)
        for seed in seeds(bench.problems or 100)
    )
    yield from confidence_bands(list(map(episode_summary, jobs)))
