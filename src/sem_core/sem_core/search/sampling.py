"""Chooses which parameters to try, always from among those the skill's own sampler offers."""

import numpy as np

from sem_core.skill import BlockParameter, Skill
from sem_core.state import Array, State


def sample_valid(
    skill: Skill, states: State, count: int, rng: np.random.Generator, tries: int = 2
) -> tuple[Array, Array]:
    """Up to `count` valid parameters per state, by rejection from `tries` times as many.

    Returns the (M,) index of each one's state, and the (M, P) parameters.
    """
    owners = np.repeat(np.arange(len(states.positions)), count * tries)
    batch = states.at(states.positions[owners])
    params = np.asarray(skill.sample(batch, rng), float)
    valid = np.asarray(skill.precondition(batch, params), bool).reshape(-1, count * tries)
    keep = (valid & (valid.cumsum(axis=1) <= count)).ravel()
    return owners[keep], params[keep]


def sample_near(
    skill: Skill,
    states: State,
    count: int,
    rng: np.random.Generator,
    exemplars: Array,
    same_block: bool,
) -> tuple[Array, Array]:
    """Like `sample_valid`, but only the draws nearest to one of the (E, P) `exemplars`."""
    tries = 4 * len(skill.parameters) * (3 if same_block else 1)
    owners = np.repeat(np.arange(len(states.positions)), count * tries)
    params = np.asarray(skill.sample(states.at(states.positions[owners]), rng), float)
    scale = [
        float(same_block) if isinstance(p, BlockParameter) else 1 / max(p.high - p.low, 1e-9)
        for p in skill.parameters
    ]
    drawn, wanted = params * scale, exemplars * scale
    gaps = ((wanted**2).sum(axis=1)[:, None] - 2 * wanted @ drawn.T).min(axis=0)
    gaps = (gaps + (drawn**2).sum(axis=1)).reshape(-1, count * tries)
    nearest = np.argpartition(gaps, count - 1, axis=1)[:, :count]
    rows = (nearest + count * tries * np.arange(len(gaps))[:, None]).ravel()
    valid = np.asarray(skill.precondition(states.at(states.positions[owners[rows]]), params[rows]))
    return owners[rows[valid]], params[rows[valid]]
