"""Collects transitions where the models are unsure, and tries their plans on new problems."""

import numpy as np

from sem_core.arena import Arena
from sem_core.errors import SkillError, UnsafeMotionError, costing
from sem_core.execution.loop import GoalRun
from sem_core.execution.strategy import LocalStrategy
from sem_core.execution.trials import Setup
from sem_core.learning.collect import Collector, Job, JobResult, training_start
from sem_core.models.effect import EffectModel, Query
from sem_core.models.learned import LearnedModel
from sem_core.outcome import Outcome, Trial
from sem_core.search.sampling import sample_valid
from sem_core.search.settings import Settings
from sem_core.skill import BaseSkill, chosen_objects
from sem_core.state import Array, ObjectState
from sem_core.task import BaseTask

# Limited by expansions and not by time, so that a check repeats on any machine.
_CHECK_SEARCH = Settings(max_expansions=6000, timeout=600)
_CHECK_REPLANS = 3
_CANDIDATES, _PER_STATE, _AFTER_A_SURPRISE = 24, 2, 4
_LEAST_DOUBT, _ORDINARY = 0.02, 0.05


def probe(job: Job) -> JobResult:
    """Walk from training states and from a task's starts, for the job's number of transitions."""
    collector = Collector(job, "probe")
    job = collector.job
    assert job.bundle
    model = LearnedModel(job.world, job.bundle, threaded=False)
    skills, rng = list(collector.skills.values()), collector.rng
    for _ in range(job.size):
        task = job.task if rng.random() < 0.5 else None
        state = training_start(job.world, task, rng) if task else job.world.training_state(rng)
        last, fresh = None, np.zeros(len(state.ids), bool)
        for _ in range(job.config.collection.random_length):
            if len(collector.result.transitions) >= job.size:
                return collector.result
            # A weighted shuffle: the first skill that applies is taken.
            order = np.argsort(rng.exponential(size=len(skills)) / job.weights)
            choices = (
                _telling(model, skills[i], state, fresh, task, _PER_STATE, rng) for i in order
            )
            trials = next(filter(None, choices), [])
            found = collector.run([Trial(skill, params, state, last) for skill, params in trials])
            for outcome in filter(None, found):
                if (changed := outcome.state.changed(state)).any():
                    state, last, fresh = outcome.state, outcome, changed
                    break
    return collector.result


def _telling(
    model: EffectModel,
    skill: BaseSkill,
    state: ObjectState,
    fresh: Array,
    task: BaseTask | None,
    count: int,
    rng: np.random.Generator,
) -> list[tuple[BaseSkill, Array]]:
    """Draw parameters that the model doubts, expects to act, or that name a `fresh` object.

    Doubt alone would dwell on what is chaotic, and miss what the model is wrongly sure of. An
    object that has just changed is where a step may have made another one possible.
    """
    params = sample_valid(skill, state.repeated(1), _CANDIDATES, rng, 2, task)[1]
    if not len(params):
        return []
    (found,) = model.predict([Query(skill.name, state.repeated(len(params)), params)])
    sure = np.ones(len(params)) if found.right is None else found.right.prod(axis=1)
    sure *= 1.0 if found.chance is None else np.maximum(found.chance, 1 - found.chance)
    sure *= np.isfinite(found.costs)
    acts = state.as_in(found).changed(state).any(axis=1)
    follows = [fresh[chosen_objects(skill, row)].any() for row in params]
    kinds = np.array([np.nan_to_num(1 - sure), acts, follows, np.ones(len(params))]) + _LEAST_DOUBT
    chances = (kinds / kinds.sum(axis=1, keepdims=True)).mean(axis=0)
    rows = rng.choice(len(params), min(count, len(params)), replace=False, p=chances)
    return [(skill, params[row]) for row in rows]


def check(job: Job) -> JobResult:
    """Solve a problem that nothing was learned from yet, and probe wherever that goes wrong."""
    collector = Collector(job, "check")
    job = collector.job
    assert job.task
    planner, task = Setup(job.world, job.bundle, job.skills, _CHECK_SEARCH).planner(), job.task
    start, skills = training_start(job.world, task, collector.rng), collector.skills
    arena = _CollectingArena(collector, start)
    strategy = LocalStrategy(planner, int(collector.rng.integers(2**31)))
    episode = GoalRun(job.world, task, arena, strategy, max_replans=lambda: _CHECK_REPLANS).run()
    if arena.fault:
        raise arena.fault
    steps, troubles = [], []
    for done, before in zip(episode.steps, arena.starts, strict=True):
        surprise = not done.as_predicted and done.step.miss_chance < _ORDINARY
        steps.append([done.step.skill, done.step.confidence, done.as_predicted, surprise])
        skill = skills[done.step.skill]
        named = np.isin(range(len(start.ids)), chosen_objects(skill, done.step.params))
        troubles += [(skill, before, named)] * surprise
    if not episode.success:
        moved = arena.observe().changed(start)
        troubles += [(skill, arena.observe(), moved) for skill in skills.values()]
    if job.config.collection.probes == 0:
        # Such a run compares other ways to collect, so the check adds nothing to the data.
        troubles, collector.result.transitions = [], []
    for skill, state, fresh in troubles:
        chosen = _telling(
            planner.model, skill, state, fresh, task, _AFTER_A_SURPRISE, collector.rng
        )
        collector.run([Trial(skill, params, state) for _, params in chosen])
    collector.result.episode = {"task": task.name, "success": episode.success, "steps": steps}
    return collector.result


class _CollectingArena(Arena[ObjectState]):
    """Unlike a world's own arena, it runs each skill to its end, as training data must."""

    def __init__(self, collector: Collector, start: ObjectState) -> None:
        self.starts: list[ObjectState] = []
        self.fault: Exception | None = None
        self._collector, self._state = collector, start
        self._last: Outcome | None = None

    def observe(self) -> ObjectState:
        return self._state

    def execute(self, skill: str, params: Array, state: ObjectState) -> float:
        loaded = self._collector.skills[skill]
        self.starts.append(state)
        self.check_precondition(loaded, state, params)
        try:
            (outcome,) = self._collector.run([Trial(loaded, params, state, self._last)])
        except Exception as error:
            # A fault in a plugin is no failure of the plan, and learning deals with it.
            self.fault = error
            raise
        if outcome is None:
            raise UnsafeMotionError(f"{skill} was refused")
        self._state, self._last = outcome.state, outcome
        if outcome.failure:
            with costing(lambda: outcome.cost):
                raise SkillError(f"{skill} failed: {outcome.failure}")
        return outcome.cost
