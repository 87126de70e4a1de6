"""Chooses which parameters to try, always from among those the skill's own samplers offer."""

import numpy as np

from sem_core.skill import BaseSkill, ObjectParameter
from sem_core.state import Array, ObjectState
from sem_core.task import BaseTask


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
) -> tuple[Array, Array]:
    """Up to `count` different valid parameters per state, from `tries` times as many draws.

    Returns the (M,) index of each one's state, and the (M, P) parameters.
    """
    owners = np.repeat(np.arange(len(states.values)), count * tries)
    batch = states.rows(owners)
    params = _draw(skill, batch, rng, task)
    valid = np.array(skill.precondition(batch, params), bool)
    if all(parameter.discrete for parameter in skill.parameters):
        first = np.zeros(len(params), bool)
        first[np.unique(np.column_stack([owners, params]), axis=0, return_index=True)[1]] = True
        valid &= first
    valid = valid.reshape(-1, count * tries)
    keep = (valid & (valid.cumsum(axis=1) <= count)).ravel()
    return owners[keep], params[keep]


def sample_near(
    skill: BaseSkill,
    states: ObjectState,
    count: int,
    rng: np.random.Generator,
    exemplars: Array,
    same_objects: bool,
    task: BaseTask | None = None,
) -> tuple[Array, Array]:
    """Like `sample_valid`, but only the draws nearest to one of the (E, P) `exemplars`."""
    if all(parameter.discrete for parameter in skill.parameters):
        return np.empty(0, int), np.empty((0, len(skill.parameters)))
    tries = 4 * len(skill.parameters) * (3 if same_objects else 1)
    owners = np.repeat(np.arange(len(states.values)), count * tries)
    params = _draw(skill, states.rows(owners), rng, task)
    scale = [
        float(same_objects) if isinstance(p, ObjectParameter) else 1 / max(p.high - p.low, 1e-9)
        for p in skill.parameters
    ]
    drawn, wanted = params * scale, exemplars * scale
    # Squared distances to the nearest exemplar, as |a|^2 - 2ab + |b|^2.
    gaps = ((wanted**2).sum(axis=1)[:, None] - 2 * wanted @ drawn.T).min(axis=0)
    gaps = (gaps + (drawn**2).sum(axis=1)).reshape(-1, count * tries)
    nearest = np.argpartition(gaps, count - 1, axis=1)[:, :count]
    rows = (nearest + count * tries * np.arange(len(gaps))[:, None]).ravel()
    valid = np.asarray(skill.precondition(states.rows(owners[rows]), params[rows]), bool)
    return owners[rows[valid]], params[rows[valid]]
