"""Whole episodes in a world's simulator, as jobs that any worker can run."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sem_core.arena import Arena
from sem_core.errors import NoPlanError
from sem_core.execution.episode import Episode, plan_summary
from sem_core.execution.loop import GoalRun
from sem_core.execution.strategy import LocalStrategy
from sem_core.extensions.catalog import Catalog
from sem_core.extensions.representation import Representation
from sem_core.models.bundle import Bundle
from sem_core.models.experience import KEPT, Experience, Observation
from sem_core.models.simulated import SimulatedModel
from sem_core.planning import bundle_planner
from sem_core.search.plan import Step
from sem_core.search.planner import Planner
from sem_core.search.settings import Settings
from sem_core.simulating import open_arena, start_state
from sem_core.state import ObjectState
from sem_core.support.plugins import reporting_world_errors
from sem_core.task import BaseTask
from sem_core.world import World

_planners: dict[tuple[object, ...], Planner] = {}


@dataclass(frozen=True, eq=False)
class Setup:
    """What builds a planner in any process. With no `bundle`, that plans by simulating."""

    world: World
    bundle: Bundle | None
    skills: Sequence[str] | None = None
    settings: Settings = field(default_factory=Settings)
    learned_preconditions: bool = False
    plan_with_simulator: bool = False
    threaded: bool = False

    def planner(self) -> Planner:
        """The planner, kept between jobs."""
        key = (
            Representation.of(self.world).planner_key(),
            self.bundle and self.bundle.digest,
            None if self.skills is None else tuple(self.skills),
            self.settings,
            self.learned_preconditions,
            self.plan_with_simulator and id(self.world),
            self.threaded,
        )
        if key not in _planners:
            if len(_planners) > 16:
                _planners.clear()
            with reporting_world_errors():
                _planners[key] = self._build()
        return _planners[key]

    def planner_for(self, state: ObjectState) -> Planner:
        """The planner for the world as an observed state shows it."""
        return replace(self, world=Representation.of(self.world).as_found(state)).planner()

    def _build(self) -> Planner:
        if self.bundle is None:
            catalog = Catalog.of(self.world)
            skills = catalog.load_skills(self.skills or catalog.skill_names())
            return Planner(self.world, skills, SimulatedModel(self.world), self.settings)
        planner = bundle_planner(
            self.world,
            self.bundle,
            self.skills,
            self.settings,
            self.learned_preconditions,
            self.threaded,
        )
        if self.plan_with_simulator:
            # The survey of moves, already made, stays the networks': it would take many minutes.
            planner.model = SimulatedModel(self.world)
        return planner


@dataclass(frozen=True, eq=False)
class EpisodeJob:
    """One task, once. The seed decides the start state, the search and any faults."""

    setup: Setup
    task: BaseTask
    seed: int
    open_loop: bool = False

    def run(
        self, stored: Sequence[Step] | None = None, experience: Experience | None = None
    ) -> tuple[Episode, Arena]:
        """Plan and execute."""
        world, planner = self.setup.world, self.setup.planner()
        with reporting_world_errors():
            arena = open_arena(world, self.task, self.seed)
        if self.setup.learned_preconditions:
            arena.precondition_skills = planner.skills
        strategy = LocalStrategy(planner, self.seed, self.setup.planner_for)
        known = Experience() if experience is None else experience
        return GoalRun(world, self.task, arena, strategy, self.open_loop, known).run(stored), arena

    def plan_summary(self) -> dict[str, Any]:
        """Only plan, and return plain data."""
        try:
            with reporting_world_errors():
                start = start_state(self.setup.world, self.task, self.seed)
                return plan_summary(self.setup.planner().plan(start, self.task, self.seed))
        except NoPlanError as error:
            return plan_summary(error)


def episode_summary(job: EpisodeJob, experience: Experience | None = None) -> dict[str, Any]:
    """Run a job and return plain data."""
    return {"seed": job.seed, **job.run(None, experience)[0].summary()}


def adapting(jobs: Sequence[EpisodeJob]) -> Iterator[dict[str, Any]]:
    """Run jobs in order, each with what the earlier ones observed."""
    observations: list[Observation] = []
    for job in jobs:
        yield episode_summary(job, Experience(observations))
        del observations[:-KEPT]


def statistics(episodes: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Success with its 95% Wilson interval, mean cost of the successes, and plan times."""
    costs = [episode["cost"] for episode in episodes if episode["success"]]
    times = [episode["plan_time_s"] for episode in episodes]
    motions = [e["motion_s"] for e in episodes if e["success"] and "motion_s" in e]
    n, rate, z = len(episodes), len(costs) / len(episodes), 1.96
    half = z * np.sqrt(rate * (1 - rate) / n + z**2 / (4 * n**2))
    interval = (rate + z**2 / (2 * n) + np.array([-half, half])) / (1 + z**2 / n)
    return {
        "episodes": n,
        "success_rate": rate,
        "success_interval": np.abs(interval).round(3).tolist(),
        "mean_cost": float(np.mean(costs)) if costs else None,
        "cost_margin": float(z * np.std(costs, ddof=1) / len(costs) ** 0.5) if costs[1:] else None,
        "mean_motion_s": float(np.mean(motions)) if motions else None,
        "median_plan_time_s": float(np.median(times)),
        "p95_plan_time_s": float(np.percentile(times, 95)),
        "median_expansions": float(np.median([episode["expansions"] for episode in episodes])),
    }


def confidence_bands(episodes: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """For each band of confidence, its executed steps, their mean claim, and how many held."""
    steps = [(s["confidence"], s["as_predicted"]) for e in episodes for s in e["steps"]]
    claimed, held = np.reshape(steps, (-1, 2)).T
    bands = np.digitize(claimed, [0.8, 0.95], right=True)
    return [
        {
            "confidence": name,
            "steps": int(own.sum()),
            "claimed": round(float(claimed[own].mean()), 3),
            "as_predicted": round(float(held[own].mean()), 3),
        }
        for band, name in enumerate(["under 80%", "80 to 95%", "over 95%"])
        if (own := bands == band).any()
    ]
