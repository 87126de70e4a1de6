"""Benchmarks of the search, on fixed seeded problems and one after another."""

import resource
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from sem_core import Workcell, load_task
from sem_core.models.bundle import Bundle
from sem_core.scenes import DEFAULT_BLOCKS
from sem_core.search.settings import ADDITIONS, Settings, preset
from sem_core.trials import Setup, episode_summary, open_loop_jobs
from sem_planner_ros.measure import SKILLS, Row, cells, seeds

CASES = (("B", 4), ("D", 4), ("A", 2))
_TWELVE = {"red": 6, "green": 6}


@dataclass(frozen=True)
class Bench:
    """The models, and the user's choices of size, if any."""

    cell: Workcell
    bundle: Bundle
    problems: int | None = None
    timeout: float | None = None

    def episodes(
        self,
        case: tuple[str, int],
        settings: Settings,
        count: int,
        blocks: Mapping[str, int] = DEFAULT_BLOCKS,
        open_loop: bool = True,
    ) -> cells.Episodes:
        """Plan and execute `count` problems of a task with the first few skills."""
        setup = Setup(self.cell, self.bundle, SKILLS[: case[1]], settings, threaded=True)
        jobs = open_loop_jobs(
            setup, load_task(case[0], self.cell), seeds(self.problems or count), blocks
        )
        return [episode_summary(replace(job, open_loop=open_loop)) for job in jobs]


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
        episodes = [e for case in (*CASES, ("C", 2)) for e in bench.episodes(case, settings, 10)]
        episodes += [e for case in CASES[:2] for e in bench.episodes(case, settings, 10, _TWELVE)]
        baseline = baseline or episodes
        row = {"without": name, **cells.timing(episodes), **cells.outcome(episodes)}
        del row["cost"], row["cost ±"]
        yield row | {"cost / full": cells.cost_ratio(episodes, baseline)}


def scale(bench: Bench) -> Iterator[Row]:
    """Twelve blocks in closed loop. Times are summed over an episode's searches."""
    for task in "ABCD":
        episodes = bench.episodes(
            (task, 4), Settings().changed(timeout=bench.timeout), 20, _TWELVE, False
        )
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
        yield {"task": task, **cells.timing(episodes), **cells.outcome(episodes), "peak MB": peak}
