"""Chooses which parameters to try, always from among those the skill's own samplers offer."""

import math

import numpy as np

from sem_core.rules.atoms import AtomSet
from sem_core.rules.rule import Grounder, Rules
from sem_core.skill import BaseSkill, ObjectParameter, has_right_types
from sem_core.state import Array, ObjectState
from sem_core.task import BaseTask

_DRAWS_PER_PARAMETER = 12
Samples = tuple[Array, Array]
"""The (M,) index of each one's state, and the (M, P) parameters."""


def _draw(
    skill: BaseSkill, states: ObjectState, rng: np.random.Generator, task: BaseTask | None
) -> Array:
    params = np.array(skill.sample(states, rng), float)
    if task and type(skill).sample_near_goal is not BaseSkill.sample_near_goal:
        aimed = skill.sample_near_goal(states.rows(slice(0, None, 2)), task, rng)
        params[::2] = params[::2] if aimed is None else aimed
    return params


def sample_valid(
    skill: BaseSkill,
    states: ObjectState,
    count: int,
    rng: np.random.Generator,
    tries: int = 2,
    task: BaseTask | None = None,
    besides: Samples | None = None,
    focus: Array | None = None,
) -> Samples:
    """Up to `count` different valid parameters per state, from `tries` times as many draws.

    The valid ones of `besides` are added, which saves a call of the precondition. With a `focus`,
    only draws that name one of a state's (N, K) objects count.
    """
    if focus is None or (column := object_column(skill)) is None:
        owners = np.repeat(np.arange(len(states.values)), count * tries)
        params = _draw(skill, states.rows(owners), rng, task)
    else:
        draws = count * tries * focus.shape[1] // focus.sum(axis=1).clip(1)
        owners = np.repeat(np.arange(len(focus)), draws)
        params = _draw(skill, states.rows(owners), rng, task)
        in_focus = focus[owners, params[:, column].astype(int)]
        in_focus &= _ranks(owners, in_focus) <= count * tries
        owners, params = owners[in_focus], params[in_focus]
    drawn = len(owners)
    if besides:
        owners, params = np.append(owners, besides[0]), np.vstack([params, besides[1]])
    keep = _valid(skill, states, owners, params)
    keep[:drawn] &= _ranks(owners[:drawn], keep[:drawn]) <= count
    return owners[keep], params[keep]


def supported_steps(skill: BaseSkill, rules: Rules, states: ObjectState) -> Samples:
    """All the valid parameters that a skill's complete rules allow, in each state."""
    found = {
        (row, *step.params): None
        for row in range(len(states.values))
        for atoms in [AtomSet(states.rows(row))]
        for rule in rules.rules
        for step in Grounder(rule, atoms, skill.parameters).steps(rule.needs)
        if not any(rule.broken(step))
    }
    table = np.reshape(np.array(list(found), float), (len(found), 1 + len(skill.parameters)))
    owners, params = table[:, 0].astype(int), table[:, 1:]
    keep = _valid(skill, states, owners, params)
    return owners[keep], params[keep]


def _ranks(owners: Array, chosen: Array) -> Array:
    """For each row, how many of its owner's are `chosen` up to it. `owners` is sorted."""
    totals = np.append(0, chosen.cumsum())
    return np.asarray(totals[1:] - totals[np.searchsorted(owners, owners)])


def draw_near(
    skill: BaseSkill,
    states: ObjectState,
    count: int,
    rng: np.random.Generator,
    own: Array,
    task: BaseTask,
) -> Samples:
    """For each state, the `count` draws nearest to the (P,) parameters `own`; unchecked."""
    if _is_discrete(skill):
        return np.empty(0, int), np.empty((0, len(own)))
    draws = count * _DRAWS_PER_PARAMETER * len(own)
    owners = np.repeat(np.arange(len(states.values)), draws)
    params = _draw(skill, states.rows(owners), rng, task)
    scale = [
        1.0 if isinstance(p, ObjectParameter) else 1 / max(p.high - p.low, 1e-9)
        for p in skill.parameters
    ]
    gaps = np.square((params - own) * scale).sum(axis=1).reshape(-1, draws)
    nearest = np.argpartition(gaps, count - 1, axis=1)[:, :count]
    rows = (nearest + draws * np.arange(len(gaps))[:, None]).ravel()
    return owners[rows], params[rows]


def object_column(skill: BaseSkill) -> int | None:
    """The first of a skill's parameters that names an object, if any does."""
    named = (i for i, p in enumerate(skill.parameters) if isinstance(p, ObjectParameter))
    return next(named, None)


def coverage(skill: BaseSkill, state: ObjectState) -> float:
    """How often one expansion draws each choice of a discrete skill; at least 1.

    The more often, the less another expansion of the same node can add.
    """
    if not _is_discrete(skill):
        return 1.0
    sizes = [
        len(p.candidates(state)) if isinstance(p, ObjectParameter) else p.high - p.low + 1
        for p in skill.parameters
    ]
    return max(1.0, 2 * skill.branching / max(1, math.prod(sizes)))


def _is_discrete(skill: BaseSkill) -> bool:
    return all(parameter.discrete for parameter in skill.parameters)


def _valid(skill: BaseSkill, states: ObjectState, owners: Array, params: Array) -> Array:
    """(M,) booleans: the precondition holds, and a discrete choice is not a repeat."""
    valid, wanted = np.zeros(len(params), bool), has_right_types(skill, states, params)
    if _is_discrete(skill):
        choices = np.column_stack([owners, params])
        order = np.lexsort(choices.T)
        repeats = (choices[order[1:]] == choices[order[:-1]]).all(axis=1)
        wanted[order[1:][repeats]] = False
    if len(rows := np.flatnonzero(wanted)):
        valid[rows] = skill.precondition(states.rows(owners[rows]), params[rows])
    return valid


def focus_on_unmet(
    task: BaseTask, states: ObjectState, rng: np.random.Generator, neighbours: int
) -> Array | None:
    """(N, K) booleans: the objects whose goal is unmet, and the neighbours of one of them."""
    if (unmet := task.unmet(states)) is None:
        return None
    level = [states[axis] for axis in "xy" if axis in states.layout.columns]
    if not level:
        return None
    rows = np.arange(len(unmet))[:, None]
    one = (rng.random(unmet.shape) * unmet).argmax(axis=1)[:, None]
    distances = sum(np.square(axis - axis[rows, one]) for axis in level)
    chosen = np.array(unmet)
    chosen[rows, np.argsort(distances, axis=1)[:, : neighbours + 1]] = True
    return chosen
