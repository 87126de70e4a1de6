"""Data collection jobs. Each draws from a generator seeded by its key alone."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sem_core import registry
from sem_core.learning.config import Config
from sem_core.learning.store import Transition
from sem_core.models.bundle import Bundle
from sem_core.search.plan import Step
from sem_core.search.sampling import sample_valid
from sem_core.search.tree import Tree
from sem_core.skill import BlockParameter, Skill, applies
from sem_core.state import Array, State
from sem_core.tabletop.scenes import grid_scene, scattered_scene
from sem_core.tabletop.sim.backends import shared_simulator
from sem_core.tabletop.sim.simulator import Outcome, Trial
from sem_core.tabletop.sim.snapshot import TRAY
from sem_core.tabletop.workcell import OUTSIDE, ZONES, Workcell
from sem_core.task import Task, holds
from sem_core.trials import Setup

MOVED = 0.004
_SCENE_TRIES = 200


@dataclass(frozen=True, eq=False)
class Job:
    """One start state's worth of simulation."""

    key: str
    cell: Workcell
    config: Config
    backend: str
    skills: Sequence[str]
    new_skills: Sequence[str] = ()
    task: Task | None = None
    bundle: Bundle | None = None


@dataclass
class Harvest:
    """A job's transitions, and what to record of it."""

    transitions: list[Transition] = field(default_factory=list)
    unstable: int = 0
    refused: int = 0
    solution: list[tuple[str, list[float]]] = field(default_factory=list)

    def record(self) -> dict[str, Any]:
        """Plain data for the store."""
        return {"unstable": self.unstable, "refused": self.refused, "solution": self.solution}


class _Collector:
    def __init__(self, job: Job, source: str) -> None:
        self.job, self.source, self.harvest = job, source, Harvest()
        self.rng = np.random.default_rng([job.config.seed, zlib.crc32(job.key.encode()), 2])
        self.skills = {skill.name: skill for skill in registry.load_skills(job.skills, job.cell)}
        self.simulator = shared_simulator(job.backend, job.cell)

    def scene(self, scattered: float = 0.0) -> State:
        scenes, cell = self.job.config.scenes, self.job.cell
        blocks = scenes.blocks[self.rng.integers(len(scenes.blocks))]
        state = grid_scene(cell, self.rng, blocks, scenes.size)
        return scattered_scene(cell, self.rng, state) if self.rng.random() < scattered else state

    def draw(self, skill: Skill, state: State, count: int) -> Array:
        return sample_valid(skill, state.repeated(1), count, self.rng, tries=16)[1]

    def run(self, trials: Sequence[Trial]) -> list[Outcome | None]:
        """Simulate and keep the transitions; None stands for a trial that gave no usable one."""
        usable: list[Outcome | None] = []
        for trial, outcome in zip(trials, self.simulator.run(trials), strict=True):
            self.harvest.unstable += not outcome.stable
            self.harvest.refused += bool(outcome.refusal)
            usable.append(outcome if outcome.stable and not outcome.refusal else None)
            if usable[-1]:
                self.keep(trial, outcome)
        return usable

    def keep(self, trial: Trial, outcome: Outcome, succeeded: bool | None = None) -> None:
        end, name = outcome.state.positions, trial.skill.name
        self.harvest.transitions.append(
            Transition(name, trial.state, trial.params, end, outcome.cost, self.source, succeeded)
        )

    def follow(self, start: State, paths: Sequence[Sequence[Step]]) -> list[State | None]:
        """Simulate paths side by side, a shared beginning only once; returns where each ended."""
        keys = [tuple((s.skill, s.params.tobytes()) for s in path) for path in paths]
        reached: dict[tuple[object, ...], tuple[State, Array | None]] = {(): (start, None)}
        for depth in range(max(map(len, paths), default=0)):
            trials = {}
            for path, key in zip(paths, keys, strict=True):
                if depth < len(path) and key[:depth] in reached:
                    skill, params = self.skills[path[depth].skill], path[depth].params
                    if applies(skill, reached[key[:depth]][0], params):
                        trials[key[: depth + 1]] = Trial(skill, params, *reached[key[:depth]])
            for key, outcome in zip(trials, self.run(list(trials.values())), strict=True):
                if outcome:
                    reached[key] = outcome.state, outcome.frames[-1]
        return [reached[key][0] if key in reached else None for key in keys]


def seed_skill(job: Job) -> Harvest:
    """Single executions of one skill from a start state in which it applies."""
    collector = _Collector(job, "seed")
    (skill,) = collector.skills.values()
    for attempt in range(_SCENE_TRIES):
        state = collector.scene(1.0 if attempt else job.config.scenes.scattered)
        if len(draws := collector.draw(skill, state, job.config.seeding.params)):
            collector.run([Trial(skill, params, state) for params in draws])
            break
    return collector.harvest


def planner_paths(job: Job) -> Harvest:
    """Plan on a training task, then simulate the plan and some paths to the open list."""
    assert job.task
    assert job.bundle
    collector, settings = _Collector(job, "planner"), job.config.collection
    start = collector.scene()
    planner = Setup(job.cell, job.bundle, job.skills, settings.search).planner()
    search = planner.search(start, job.task, int(collector.rng.integers(2**31)))
    tree = search.expander.tree
    chosen = sample_open_nodes(tree, job, collector.rng)
    paths = [[tree.step(n) for n in tree.path(node)] for node in chosen]
    if search.plan is None:
        collector.follow(start, paths)
    elif (end := collector.follow(start, [search.plan.steps, *paths])[0]) and holds(job.task, end):
        collector.harvest.solution = [(s.skill, s.params.tolist()) for s in search.plan.steps]
    return collector.harvest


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


def random_paths(job: Job) -> Harvest:
    """Sequences of random applicable skills: the paper's baseline source of data."""
    collector, settings = _Collector(job, "random"), job.config.collection
    start, skills = collector.scene(), list(collector.skills.values())
    for _ in range(settings.paths):
        state, snapshot = start, None
        for _ in range(settings.random_length):
            options = [(s, p) for s in skills for p in collector.draw(s, state, 1)]
            if not options:
                break
            skill, params = options[collector.rng.integers(len(options))]
            if not (outcome := collector.run([Trial(skill, params, state, snapshot)])[0]):
                break
            state, snapshot = outcome.state, outcome.frames[-1]
    return collector.harvest


def precondition_trials(job: Job) -> Harvest:
    """One execution with unfiltered random parameters, labelled by how it went."""
    collector = _Collector(job, "precondition")
    (skill,) = collector.skills.values()
    state = collector.scene(job.config.scenes.scattered)
    trial = Trial(skill, skill.sample(state.repeated(1), collector.rng)[0], state)
    (outcome,) = collector.simulator.run([trial])
    if outcome.stable:
        collector.keep(trial, outcome, _went_well(trial, outcome, job.cell))
    collector.harvest.unstable += not outcome.stable
    return collector.harvest


def _went_well(trial: Trial, outcome: Outcome, cell: Workcell) -> bool:
    """Something moved, nothing was lost, and a skill that names its block moved that one alone."""
    end = outcome.state.positions
    moved, zones = np.abs(end - trial.state.positions).max(axis=1) > MOVED, cell.zones(end)
    tray_shift = np.abs(outcome.frames[-1, TRAY] - outcome.frames[0, TRAY]).max()
    sound = outcome.grasps_held and not outcome.refusal and tray_shift < 0.01
    if not (sound and moved.any()) or (zones == OUTSIDE).any():
        return False
    pairs = zip(trial.skill.parameters, trial.params, strict=True)
    named = [int(value) for parameter, value in pairs if isinstance(parameter, BlockParameter)]
    resting = all(
        end[k, 2] < cell.floor(ZONES[zones[k]]) + trial.state.size / 2 + MOVED for k in named
    )
    return resting and not (named and np.delete(moved, named).any())
