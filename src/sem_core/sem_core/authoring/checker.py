"""Tells a world's author what is wrong with it, before any time goes into training."""

import pickle
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain

import numpy as np

from sem_core.chance import simulate
from sem_core.errors import SemError
from sem_core.extensions.training import TrainingDistribution
from sem_core.learning.config import STATE_TRIES, load_config
from sem_core.outcome import Outcome, Trial
from sem_core.search.sampling import sample_valid
from sem_core.simulating import has_simulator
from sem_core.skill import SKILL_NAME, BaseSkill, check_parameters, has_right_types
from sem_core.state import Array, ObjectState
from sem_core.support.plugins import reporting_world_errors
from sem_core.task import BaseTask
from sem_core.world import World

_STATES, _WALK = 30, 3
Problems = Iterator[str]


def check_world(world: World) -> list[str]:
    """Try a world's states, skills and tasks against what the engine needs of them.

    Returns:
        One message for each problem; none if the world keeps the contract.
    """
    states: list[ObjectState] = []
    if problems := _found("the world", partial(_declarations, world)):
        return problems
    if type(world).start is World.start and type(world).training_state is World.training_state:
        # Only its robot has states, and that is never asked.
        return []
    if problems := _found("its states", partial(_states, world, states)):
        return problems
    for skill in world.skills():
        problems += _found(f"the skill {skill.name}", partial(_skill, world, skill, states))
    for task in world.tasks():
        problems += _found(f"the task {task.name}", partial(_task, world, task))
    return problems


def _found(subject: str, check: Callable[[], Problems]) -> list[str]:
    problems = []
    try:
        with reporting_world_errors():
            for problem in check():
                problems.append(f"{subject}: {problem}")
    except Exception as error:
        problems.append(f"{subject}: {error if isinstance(error, SemError) else repr(error)}")
    return list(dict.fromkeys(problems))


def _declarations(world: World) -> Problems:
    if not getattr(world, "types", None):
        yield "set `types` to its object types"
        return
    for feature in world.layout.features:
        if not (feature.low < feature.high or feature.choices) or feature.name in ("name", "type"):
            yield f"the feature {feature.name} needs low below high, and not to be `name` or `type`"
    if not (world.layout.changing.any() or world.relations):
        yield "every feature is constant or hidden, so no skill could do anything"
    for kind, names in (
        ("skill", [skill.name for skill in world.skills()]),
        ("task", [task.name for task in world.tasks()]),
    ):
        if not all(names) or len(set(names)) < len(names):
            yield f"each {kind} needs a `name` of its own"
    if not world.skills():
        yield "it needs at least one skill"
    if not has_simulator(world) and type(world).robot is World.robot:
        yield "it needs `simulate`, `robot` or both"
    for skill in world.skills():
        if not re.fullmatch(SKILL_NAME, skill.name):
            yield f"the skill name {skill.name!r} must be lower-case words joined by underscores"
    try:
        pickle.dumps(world)
    except Exception as error:
        yield f"it cannot be pickled for worker processes ({error}); keep simulators outside it"


def _states(world: World, states: list[ObjectState]) -> Problems:
    """Also fills `states`, with some that skills have led to."""
    rng = np.random.default_rng(0)
    states += [world.training_state(rng) for _ in range(_STATES)]
    if not np.array_equal(states[0].values, world.training_state(np.random.default_rng(0)).values):
        yield "training_state must draw from its `rng` alone"
    for state in states:
        yield from _state(world, state)


def _state(world: World, state: ObjectState) -> Problems:
    if not isinstance(state, ObjectState) or state.values.ndim != 2:
        yield "make each state with `self.state([...])`"
        return
    layout = state.layout
    for kind in layout.types:
        if kind.unique and len(state.of_type(kind.name)) != 1:
            yield f"{kind.name} is unique, so every state needs exactly one"
    present = layout.present[list(state.kinds)]
    for column, feature in enumerate(layout.features):
        values, slack = state.values[present[:, column], column], layout.spans[column] / 2
        if feature.kind == "discrete":
            if not set(values) <= set(range(int(feature.low), int(feature.high) + 1)):
                yield f"{feature.name} must be a whole number from {feature.low} to {feature.high}"
        elif ((values < feature.low - slack) | (values > feature.high + slack)).any():
            yield f"{feature.name} lies far outside its range of {feature.low} to {feature.high}"
    facts = world.facts(state.repeated(2))
    if facts.shape != (2, len(state.ids)) or facts.max() >= max(1, len(world.fact_names)):
        yield "facts must give (N, K) indices into fact_names"


def _skill(world: World, skill: BaseSkill, states: list[ObjectState]) -> Problems:
    for parameter in skill.parameters:
        if parameter.feature and parameter.feature not in world.layout.columns:
            yield f"the parameter {parameter.name} names no feature of this world"
        for name in set(getattr(parameter, "type", ())) - {kind.name for kind in world.types}:
            yield f"the parameter {parameter.name} takes the type {name}, which this world lacks"
    batch = states[0].repeated(8)
    before = batch.values.copy()
    params = np.asarray(skill.sample(batch, np.random.default_rng(1)))
    if params.shape != (8, len(skill.parameters)):
        yield f"sample must return (N, {len(skill.parameters)}) numbers, not {params.shape}"
        return
    if not np.array_equal(params, skill.sample(batch, np.random.default_rng(1))):
        yield "sample must draw from its `rng` alone"
    for row in params[has_right_types(skill, batch, params)]:
        check_parameters(skill, states[0], row)
    if np.shape(skill.precondition(batch, params)) != (8,):
        yield "precondition must return (N,) booleans"
        return
    if not np.array_equal(before, batch.values):
        yield "sample and precondition must leave the states as they are"
    if not has_simulator(world):
        return
    case = next(_cases(world, skill, states), None)
    if case is None or case[0] > _seeding_walk(world):
        walk = f", or set seeding.walk to {case[0]} in the learning config" if case else ""
        yield (
            f"its precondition holds in none of {STATE_TRIES} training states, so learning would "
            f"set it aside; let `training_state` return some in which it applies{walk}"
        )
    if case:
        yield from _execution(world, skill, *case[1:])


def _seeding_walk(world: World) -> int:
    """How many random skills the world's own learning config runs before it tries one."""
    config = world.learning_config
    return load_config(None, world).seeding.walk if config and config.exists() else 0


def _cases(
    world: World, skill: BaseSkill, states: list[ObjectState]
) -> Iterator[tuple[int, ObjectState, Array]]:
    """States and parameters in which the skill applies, after how many random skills each."""
    rng, skills = np.random.default_rng(2), world.skills()
    if world.learning_config and world.learning_config.exists():
        world = TrainingDistribution.of(world).configured(load_config(None, world).scenes)
    further = (world.training_state(rng) for _ in range(STATE_TRIES - len(states)))
    for steps in range(_WALK + 1):
        for state in chain(states, further):
            for params in sample_valid(skill, state.repeated(1), 1, rng, tries=16)[1]:
                yield steps, state, params
        onward = []
        for state in states:
            other = skills[int(rng.integers(len(skills)))]
            draws = sample_valid(other, state.repeated(1), 1, rng, tries=16)[1]
            onward += [simulate(world, Trial(other, params, state)).state for params in draws]
        states = onward


def _execution(world: World, skill: BaseSkill, state: ObjectState, params: Array) -> Problems:
    before = state.values.copy()
    outcome = simulate(world, Trial(skill, params, state))
    if not isinstance(outcome, Outcome):
        yield "simulate must return an Outcome"
        return
    if not np.array_equal(before, state.values):
        yield "simulate changed the state it was given; work on a copy"
    if outcome.state.ids != state.ids:
        yield "simulate must return the same objects, in the same order"
        return
    if not (0 < outcome.cost < np.inf or outcome.failure):
        yield f"its cost must be above zero, not {outcome.cost}"
    yield from _state(world, outcome.state)
    again = simulate(world, Trial(skill, params, state.with_values(before)))
    if again.state.changed(outcome.state).any():
        yield (
            "simulate gave two outcomes for the same arguments; seed whatever is random, or take "
            "a fourth argument, `rng`, and draw from that alone"
        )


def _task(world: World, task: BaseTask) -> Problems:
    state = world.start(task, 0)
    if not np.array_equal(state.values, world.start(task, 0).values):
        yield "start gave two states for one seed"
    yield from _state(world, state)
    task.check(state)
    batch, count = state.repeated(3), len(state.ids)
    satisfied, estimates, unmet = task.satisfied(batch), task.heuristic(batch), task.unmet(batch)
    if np.shape(satisfied) != (3,) or np.shape(estimates) != (3,):
        yield "satisfied and heuristic must each return N values for N states"
    elif not np.isfinite(estimates).all() or (estimates < 0).any() or estimates[satisfied].any():
        yield "the heuristic must be finite, never negative, and zero where the goal holds"
    elif unmet is not None and (np.shape(unmet) != (3, count) or unmet[0].any() == satisfied[0]):
        yield "unmet must return (N, K) booleans, none of them true just where the goal holds"
    wanted = task.wanted_facts(state)
    if wanted is not None and np.shape(wanted) != (count, len(world.fact_names)):
        yield "wanted_facts must return (K, Z) booleans"
