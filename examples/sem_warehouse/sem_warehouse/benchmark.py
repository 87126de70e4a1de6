"""Learns from 300 successes on a map of 12 waypoints, and delivers on maps of 40 with 30 totes.

python -m sem_warehouse.benchmark [--goals N] [--first-seed N] [--corrupted SHARE] [--graph]
"""

import argparse
import json
import random
import statistics
import subprocess
import sys
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import sem_core as sem
from sem_warehouse.log import log_text
from sem_warehouse.site import Moment, Site

_MOST_STEPS, _GOALS_PER_LOG = 40, 10


class Delivery(NamedTuple):
    """One to four totes, each with its place, and the least that this can cost."""

    site: Site
    start: Moment
    wanted: dict[str, str]
    optimum: float

    @classmethod
    def drawn(cls, seed: int) -> "Delivery":
        """One on a map of its own, which can be done in 40 steps."""
        site, rng = Site.drawn(seed, 40), random.Random(seed)
        while True:
            start = site.moment(rng, 30)
            chosen = rng.sample(start.totes, rng.randint(1, 4))
            wanted = {tote: rng.choice(list(site.places)) for tote, _ in chosen}
            if (best := site.optimum(start, wanted)) and 0 < len(best[1]) <= _MOST_STEPS:
                return cls(site, start, wanted, best[0])

    @property
    def goal(self) -> str:
        """The text of its task file."""
        return json.dumps({"goal": [{"object": t, "at": at} for t, at in self.wanted.items()]})


class Result(NamedTuple):
    """How a delivery went. `failures` are the robot's reasons for the steps that it refused."""

    reached: bool
    failures: Sequence[str]
    steps: int
    over_optimum: float
    plan_s: float


def learned(folder: Path, seed: int, corrupted: float = 0.0) -> Path:
    """Return a run folder that has learned from a new log."""
    (log := folder / f"{seed}.jsonl").write_text(log_text(300, seed, corrupted))
    words = ["learn", "--world", "warehouse", "--from", str(log), "--out", str(folder / str(seed))]
    subprocess.run(
        [sys.executable, "-m", "sem_cli.main", *words], stdout=subprocess.DEVNULL, timeout=600
    )
    return folder / str(seed)


def planned(planner: sem.Planner, delivery: Delivery) -> Result:
    """Plan once, and carry the plan out blindly."""
    world, (site, now, wanted, optimum) = planner.world, delivery
    task = sem.WorldFiles.of(world).parse_task(sem.Document(delivery.goal, "goal"), "delivery")
    try:
        plan = planner.plan(world.state(**site.scene(now)), task)
    except sem.NoPlanError as error:
        print(error, file=sys.stderr)
        return Result(False, (), 0, 0.0, error.plan_time_s)
    cost, failures = 0.0, list[str]()
    for step in plan.steps:
        now, seconds, failure = site.step(now, step.skill, *step.arguments)
        cost, failures = cost + seconds, failures + [failure] * bool(failure)
    reached = wanted.items() <= dict(now.totes).items()
    return Result(reached, failures, len(plan.steps), cost / optimum - 1, plan.plan_time_s)


def _in_one_process(folder: Path, seeds: range, corrupted: float) -> Iterator[Result]:
    for first in seeds[::_GOALS_PER_LOG]:
        # No log is of a map that is delivered on.
        planner = sem.load_planner(
            sem.load_world("warehouse"), learned(folder, first + 10**6, corrupted)
        )
        for seed in range(first, min(first + _GOALS_PER_LOG, seeds.stop)):
            yield planned(planner, Delivery.drawn(seed))


def main() -> None:
    """Print a summary as JSON."""
    parser = argparse.ArgumentParser(description="deliveries on maps that were never logged")
    parser.add_argument("--goals", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--corrupted", type=float, default=0.0, metavar="SHARE")
    parser.add_argument("--graph", action="store_true", help="send the goals to a real graph")
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.goals)
    with TemporaryDirectory() as folder:
        if args.graph:
            models = learned(Path(folder), seeds[0] + 10**6, args.corrupted)
            results = list(import_module("sem_warehouse.graph").through_graph(models, seeds))
        else:
            results = list(_in_one_process(Path(folder), seeds, args.corrupted))
    solved = [result.over_optimum for result in results if result.reached]
    row = {
        "solved": f"{len(solved)} of {len(results)}",
        "false plans": sum(bool(result.failures) for result in results),
        "most steps": max(result.steps for result in results),
        "mean over optimum": statistics.fmean(solved) if solved else None,
        "worst": max(solved, default=None),
        "median plan s": statistics.median(result.plan_s for result in results),
    }
    print(json.dumps({"rows": [row]}))


if __name__ == "__main__":
    main()
