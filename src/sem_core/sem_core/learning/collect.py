"""Data collection jobs. Each draws from a generator seeded by its key alone."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np

from sem_core.chance import trial_seed
from sem_core.execution.trials import Setup
from sem_core.extensions.catalog import Catalog
from sem_core.extensions.files import WorldFiles
from sem_core.extensions.simulation import BatchSimulator
from sem_core.extensions.training import TrainingDistribution
from sem_core.learning.config import STATE_TRIES, Config
from sem_core.models.bundle import Bundle
from sem_core.models.examples import Transition
from sem_core.outcome import Outcome, Trial
from sem_core.search.plan import Step
from sem_core.search.sampling import sample_valid
from sem_core.search.tree import Tree
from sem_core.simulating import own_task
from sem_core.skill import BaseSkill
from sem_core.state import Array, ObjectState
from sem_core.task import BaseTask
from sem_core.world import World


@dataclass(frozen=True, eq=False)
class Job:
    """One start state's worth of simulation. A job for one skill names it first."""

    key: str
    world: World
    config: Config
    skills: Sequence[str]
    new_skills: Sequence[str] = ()
    task: BaseTask | None = None
    bundle: Bundle | None = None
    weights: Sequence[float] = ()
    """How often each of the skills is to be probed."""
    size: int = 0
    """How many transitions to probe for."""


@dataclass
class JobResult:
    """A job's transitions, and what to record of it."""

    transitions: list[Transition] = field(default_factory=list)
    unstable: int = 0
    refused: int = 0
    episode: dict[str, Any] = field(default_factory=dict)

    def record(self) -> dict[str, Any]:
        """Plain data for the store."""
        return {"unstable": self.unstable, "refused": self.refused, **self.episode}


class Collector:
    """Simulates for one job, and keeps the transitions in `result`.

    Its own `job` has the world that was drawn for it, and the skills that this world allows.
    """

    def __init__(self, job: Job, source: str) -> None:
        self.rng = np.random.default_rng([job.config.seed, zlib.crc32(job.key.encode()), 2])
        job = _varied(job, self.rng)
        self.job, self.world, self.source, self.result = job, job.world, source, JobResult()
        self.skills = {skill.name: skill for skill in Catalog.of(job.world).load_skills(job.skills)}

    def draw(self, skill: BaseSkill, state: ObjectState, count: int) -> Array:
        """Up to `count` valid parameters."""
        return sample_valid(skill, state.repeated(1), count, self.rng, tries=16)[1]

    def run(self, trials: Sequence[Trial], labelled: bool = False) -> list[Outcome | None]:
        """Simulate and keep the transitions; None stands for a trial that gave no usable one."""
        usable: list[Outcome | None] = []
        trials = [replace(trial, seed=trial_seed(self.world, self.rng)) for trial in trials]
        for trial, outcome in zip(
            trials, BatchSimulator.of(self.world).simulate(trials), strict=True
        ):
            end = outcome.state.values
            # A skill that failed at no cost was refused, and says nothing of what it does.
            unstable, refused = (
                not np.isfinite(end).all(),
                bool(outcome.failure and not outcome.cost),
            )
            self.result.unstable += unstable
            self.result.refused += refused and not unstable
            usable.append(None if unstable or refused else outcome)
            if usable[-1] or (labelled and not unstable):
                label = (
                    TrainingDistribution.of(self.world).succeeded(trial, outcome)
                    if labelled
                    else None
                )
                transition = Transition(
                    trial.skill.name,
                    trial.state,
                    trial.params,
                    end,
                    outcome.cost,
                    self.source,
                    label,
                    bool(outcome.failure),
                    end_atoms=outcome.state.atoms,
                    end_posture=outcome.state.posture,
                )
                self.result.transitions.append(transition)
        return usable

    def walk(self, state: ObjectState, steps: int) -> ObjectState:
        """Carry out random skills that apply, one after another."""
        last = None
        for _ in range(steps):
            options = [(s, p) for s in self.skills.values() for p in self.draw(s, state, 1)]
            if not options:
                break
            skill, params = options[self.rng.integers(len(options))]
            if not (last := self.run([Trial(skill, params, state, last)])[0]):
                break
            state = last.state
        return state

    def follow(self, start: ObjectState, paths: Sequence[Sequence[Step]]) -> None:
        """Simulate paths side by side, a shared beginning only once."""
        keys = [tuple((s.skill, s.params.tobytes()) for s in path) for path in paths]
        reached: dict[tuple[object, ...], tuple[ObjectState, Outcome | None]] = {(): (start, None)}
        for depth in range(max(map(len, paths), default=0)):
            trials = {}
            for path, key in zip(paths, keys, strict=True):
                if depth < len(path) and key[:depth] in reached:
                    skill, params = self.skills[path[depth].skill], path[depth].params
                    if skill.may_start(reached[key[:depth]][0], params):
                        trials[key[: depth + 1]] = Trial(skill, params, *reached[key[:depth]])
            for key, outcome in zip(trials, self.run(list(trials.values())), strict=True):
                if outcome:
                    reached[key] = outcome.state, outcome


def _varied(job: Job, rng: np.random.Generator) -> Job:
    skill, task = ("", job.task.name) if job.task else (job.skills[0], "")
    if (world := TrainingDistribution.of(job.world).varied(rng, skill, task)) is job.world:
        return job
    allowed = [name in Catalog.of(world).skill_names() for name in job.skills]
    return replace(
        job,
        world=world,
        task=WorldFiles.of(world).task(task) if task else None,
        skills=list(compress(job.skills, allowed)),
        weights=list(compress(job.weights, allowed)),
    )


def training_start(world: World, task: BaseTask, rng: np.random.Generator) -> ObjectState:
    """A state from which to plan for a training task."""
    return TrainingDistribution.of(world).start(own_task(world, task), rng)


def seed_skill(job: Job) -> JobResult:
    """Single executions of one skill from a state in which it applies."""
    collector, seeding = Collector(job, "seed"), job.config.seeding
    skill, rng, world = collector.skills[job.skills[0]], collector.rng, collector.world
    for _ in range(STATE_TRIES):
        state = collector.walk(world.training_state(rng), int(rng.integers(seeding.walk + 1)))
        if len(draws := collector.draw(skill, state, seeding.params)):
            collector.run([Trial(skill, params, state) for params in draws])
            break
    return collector.result


def planner_paths(job: Job) -> JobResult:
    """Plan on a training task, then simulate the plan and some paths to the open list."""
    collector, settings = Collector(job, "planner"), job.config.collection
    job = collector.job
    assert job.task
    assert job.bundle
    start = training_start(job.world, job.task, collector.rng)
    planner = Setup(job.world, job.bundle, job.skills, settings.search).planner()
    search = planner.search(start, job.task, int(collector.rng.integers(2**31)))
    tree = search.expander.tree
    chosen = sample_open_nodes(tree, job, collector.rng)
    paths = [[tree.step(n) for n in tree.path(node)] for node in chosen]
    collector.follow(start, [search.plan.steps, *paths] if search.plan else paths)
    return collector.result


def sample_open_nodes(tree: Tree, job: Job, rng: np.random.Generator) -> list[int]:
    """Nodes drawn with weight n_old + 10 n_new, then those whose last edge is least certain."""
    settings = job.config.collection
    unexpanded = np.setdiff1d(np.arange(1, tree.size), list(tree.expanded))
    nodes = rng.permutation(unexpanded)[: settings.open_nodes]
    if not len(nodes):
        return []
    worth = np.array(
        [settings.new_skill_weight if s.name in job.new_skills else 1 for s in tree.skills]
    )
    weights = np.array([worth[tree.nodes.skill[tree.path(node)]].sum() for node in nodes])
    drawn = rng.choice(nodes, min(settings.paths, len(nodes)), False, weights / weights.sum())
    others = np.setdiff1d(unexpanded, drawn)
    doubtful = others[np.argsort(tree.nodes.confidence[others], kind="stable")]
    return [*drawn.tolist(), *doubtful[: settings.doubtful_paths].tolist()]


def random_paths(job: Job) -> JobResult:
    """Sequences of random applicable skills: the paper's baseline source of data."""
    collector, settings = Collector(job, "random"), job.config.collection
    job = collector.job
    assert job.task
    start = training_start(job.world, job.task, collector.rng)
    for _ in range(settings.paths):
        collector.walk(start, settings.random_length)
    return collector.result


def precondition_trials(job: Job) -> JobResult:
    """One execution with unfiltered random parameters, labelled by how it went."""
    collector = Collector(job, "precondition")
    skill, state = collector.skills[job.skills[0]], collector.world.training_state(collector.rng)
    collector.run([Trial(skill, skill.sample(state.repeated(1), collector.rng)[0], state)], True)
    return collector.result
