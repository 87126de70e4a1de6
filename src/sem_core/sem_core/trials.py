"""Whole episodes in physics, as jobs that any worker can run."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sem_core.errors import GoalNotReachedError
from sem_core.execution import Episode, LocalStrategy, run_episode
from sem_core.models.bundle import Bundle
from sem_core.models.simulated import SimulatedModel
from sem_core.planning import bundle_planner
from sem_core.search.plan import Step
from sem_core.search.planner import Planner
from sem_core.search.settings import Settings
from sem_core.state import DEFAULT_SIZE, State
from sem_core.tabletop.scenes import DEFAULT_BLOCKS, grid_scene
from sem_core.tabletop.sim.backends import shared_simulator
from sem_core.tabletop.sim.faults import Faults
from sem_core.tabletop.sim.world import SimulatedWorld
from sem_core.tabletop.workcell import Workcell
from sem_core.task import Task, holds, misplaced

_planners: dict[tuple[object, ...], Planner] = {}


@dataclass(frozen=True, eq=False)
class Setup:
    """What is needed to build a planner and a simulator in any process."""

    cell: Workcell
    bundle: Bundle
    skills: Sequence[str] | None = None
    settings: Settings = field(default_factory=Settings)
    backend: str = "mujoco"
    learned_preconditions: bool = False
    plan_with_simulator: bool = False
    threaded: bool = False

    def planner(self) -> Planner:
        """The planner, kept between jobs."""
        key = (
            self.cell.model_dump_json(),
            self.bundle.digest,
            None if self.skills is None else tuple(self.skills),
            self.settings,
            self.backend,
            self.learned_preconditions,
            self.plan_with_simulator,
            self.threaded,
        )
        if key not in _planners:
            if len(_planners) > 16:
                _planners.clear()
            _planners[key] = self._build()
        return _planners[key]

    def _build(self) -> Planner:
        planner = bundle_planner(
            self.cell,
            self.bundle,
            self.skills,
            self.settings,
            self.learned_preconditions,
            self.threaded,
        )
        if self.plan_with_simulator:
            # The survey of moves, already made, stays the networks': it would take many minutes.
            threads = len(os.sched_getaffinity(0)) if self.threaded else 1
            simulator = shared_simulator(self.backend, self.cell, threads)
            planner.model = SimulatedModel(simulator, planner.skills)
        return planner


@dataclass(frozen=True, eq=False)
class EpisodeJob:
    """One task on one scene. The seed decides the search and the faults."""

    setup: Setup
    task: Task
    scene: State
    seed: int
    open_loop: bool = False
    faults: Faults = field(default_factory=Faults)

    def run(self, stored: Sequence[Step] | None = None) -> tuple[Episode, SimulatedWorld]:
        """Plan and execute. Success and `final` are the simulator's truth, not a noisy view."""
        planner = self.setup.planner()
        simulator = shared_simulator(self.setup.backend, self.setup.cell)
        world = SimulatedWorld(simulator, self.scene, planner.skills, self.faults, self.seed)
        strategy = LocalStrategy(planner, self.task, self.seed)
        episode = run_episode(self.task, world, strategy, self.open_loop, stored)
        episode.final = world.truth
        if episode.success and not holds(self.task, world.truth):
            episode.error = GoalNotReachedError(misplaced(self.task, world.truth))
        return episode, world


def open_loop_jobs(
    setup: Setup,
    task: Task,
    seeds: Iterable[int],
    blocks: Mapping[str, int] = DEFAULT_BLOCKS,
    size: float = DEFAULT_SIZE,
) -> list[EpisodeJob]:
    """An episode for each seed's generated scene, as `sem eval --open-loop` runs them."""
    scenes = {s: grid_scene(setup.cell, np.random.default_rng(s), blocks, size) for s in seeds}
    return [EpisodeJob(setup, task, scene, seed, True) for seed, scene in scenes.items()]


def episode_summary(job: EpisodeJob) -> dict[str, Any]:
    """Run a job and return plain data."""
    episode, world = job.run()
    summary = episode.summary(job.setup.cell.region_summary())
    return {"seed": job.seed, **summary, "fault": world.struck}


def statistics(episodes: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Success with its 95% Wilson interval, mean cost of the successes, and plan times."""
    costs = [episode["cost"] for episode in episodes if episode["success"]]
    times = [episode["plan_time_s"] for episode in episodes]
    n, rate, z = len(episodes), len(costs) / len(episodes), 1.96
    half = z * np.sqrt(rate * (1 - rate) / n + z**2 / (4 * n**2))
    interval = (rate + z**2 / (2 * n) + np.array([-half, half])) / (1 + z**2 / n)
    return {
        "episodes": n,
        "success_rate": rate,
        "success_interval": np.abs(interval).round(3).tolist(),
        "mean_cost": float(np.mean(costs)) if costs else None,
        "cost_margin": float(z * np.std(costs, ddof=1) / len(costs) ** 0.5) if costs[1:] else None,
        "median_plan_time_s": float(np.median(times)),
        "p95_plan_time_s": float(np.percentile(times, 95)),
        "median_expansions": float(np.median([episode["expansions"] for episode in episodes])),
    }
