"""Benchmarks of the search, on fixed seeded problems and one after another."""

import resource
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from statistics import fmean

from sem_cli.measure import SKILLS, Row, cells, seeds
from sem_core import Workcell, load_task
from sem_core.models.bundle import Bundle
from sem_core.search.settings import ADDITIONS, Settings, preset
from sem_core.tabletop.scenes import DEFAULT_BLOCKS
from sem_core.trials import EpisodeJob, Setup, episode_summary, open_loop_jobs

CASES = (("B", 4), ("D", 4), ("A", 2))
_TWELVE = {"red": 6, "green": 6}


@dataclass(frozen=True)
class Bench:
    """The models, and the user's choices of size, if any."""

    cell: Workcell
    bundle: Bundle
    problems: int | None = None
    timeout: float | None = None

    def jobs(
        self,
        case: tuple[str, int],
        settings: Settings,
        count: int,
        blocks: Mapping[str, int] = DEFAULT_BLOCKS,
    ) -> list[EpisodeJob]:
        """`count` open-loop problems of a task, with the first few skills."""
        setup = Setup(self.cell, self.bundle, SKILLS[: case[1]], settings, threaded=True)
        task = load_task(case[0], self.cell)
        return open_loop_jobs(setup, task, seeds(self.problems or count), blocks)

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
    """The default planner's cost beside that of a long anytime search."""
    for case in CASES:
        quick = bench.episodes(case, Settings(), 10)
        long = bench.episodes(case, Settings(anytime=True).changed(timeout=bench.timeout or 30), 10)
        yield {
            "task": case[0],
            "skills": case[1],
            "n": len(quick),
            "default cost": cells.outcome(quick)["cost"],
            "anytime cost": cells.outcome(long)["cost"],
            "anytime success": cells.outcome(long)["success"],
            "ratio": cells.cost_ratio(quick, long),
        }


def ablation(bench: Bench) -> Iterator[Row]:
    """The default planner with each of its additions switched off in turn."""
    full = Settings().changed(timeout=bench.timeout or 3)
    variants = {"nothing": full, **{name: full.changed(**{name: False}) for name in ADDITIONS}}
    variants["uncertainty"] = full.changed(risk_weight=0, least_confidence=0)
    baseline: cells.Episodes = []
    for name, settings in variants.items():
        jobs = [job for case in (*CASES, ("C", 2)) for job in bench.jobs(case, settings, 20)]
        jobs += [job for case in CASES[:2] for job in bench.jobs(case, settings, 20, _TWELVE)]
        episodes = [episode_summary(job) for job in jobs]
        baseline = baseline or episodes
        row: Row = {"without": name, "first plan s": fmean(map(_first_plan_seconds, jobs))}
        row |= cells.timing(episodes) | cells.outcome(episodes)
        del row["cost"], row["cost ±"]
        yield row | {"cost / full": cells.cost_ratio(episodes, baseline)}


def _first_plan_seconds(job: EpisodeJob) -> float:
    hasty = job.setup.settings.changed(effort=0, refinement=False)
    return job.setup.planner().search(job.scene, job.task, job.seed, hasty).budget.elapsed


def scale(bench: Bench) -> Iterator[Row]:
    """Twelve blocks in closed loop. Times are summed over an episode's searches."""
    for task in "ABCD":
        jobs = bench.jobs((task, 4), Settings().changed(timeout=bench.timeout), 20, _TWELVE)
        episodes = [episode_summary(replace(job, open_loop=False)) for job in jobs]
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
        yield {"task": task, **cells.timing(episodes), **cells.outcome(episodes), "peak MB": peak}
