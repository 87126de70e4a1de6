"""Asks the effect model, once, what each skill costs and which facts it turns into which."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sem_core.models.effect import EffectModel, Query
from sem_core.search.sampling import sample_valid
from sem_core.skill import BaseSkill
from sem_core.state import ObjectState
from sem_core.world import World

_STATES, _SAMPLES = 80, 8
# Rarer or less certain moves than these are taken for model error.
_LEAST_SHARE, _LEAST_CHANCE = 0.015, 0.6


@dataclass(frozen=True)
class Move:
    """A skill takes an object from fact `source` to fact `target` for as little as `cost`."""

    source: int
    target: int
    cost: float


@dataclass(frozen=True)
class Survey:
    """What one skill was predicted to do. `bulk` skills move several objects for one cost."""

    moves: tuple[Move, ...] = ()
    bulk: bool = False
    least_cost: float = 0.0
    usual_cost: float = 0.0


def survey_skills(world: World, skills: Sequence[BaseSkill], model: EffectModel) -> list[Survey]:
    """Try each skill on the world's training states, in the model. No task has a part in it."""
    states = world._survey_states(_STATES if world.fact_names else 16, np.random.default_rng(0))
    kinds = [state.kinds for state in states]
    alike = [state for state in states if state.kinds == max(kinds, key=kinds.count)]
    batch = alike[0].with_values(np.array([state.values for state in alike]))
    return [_survey(world, skill, batch, model) for skill in skills]


def _survey(world: World, skill: BaseSkill, batch: ObjectState, model: EffectModel) -> Survey:
    owners, params = sample_valid(skill, batch, _SAMPLES, np.random.default_rng(0), tries=4)
    if not len(owners):
        return Survey()
    states = batch.rows(owners)
    (prediction,) = model.predict([Query(skill.name, states, params)])
    possible = np.isfinite(prediction.costs)
    if not possible.any():
        return Survey()
    before, after = world.facts(states), world.facts(states.with_values(prediction.values))
    moved = (before != after) & possible[:, None]
    if prediction.facts is not None:
        chance = np.take_along_axis(prediction.facts, after[..., None], axis=2)[..., 0]
        moved &= chance > _LEAST_CHANCE
    moves = []
    pairs = zip(before[moved].tolist(), after[moved].tolist(), strict=True)
    for source, target in sorted(set(pairs)):
        rows = (moved & (before == source) & (after == target)).any(axis=1)
        if rows.mean() >= _LEAST_SHARE:
            moves.append(Move(source, target, float(prediction.costs[rows].min())))
    counts, costs = moved.sum(axis=1), prediction.costs[possible]
    bulk = (counts > 1).sum() > 0.1 * (counts > 0).sum()
    return Survey(tuple(moves), bool(bulk), float(costs.min()), float(np.median(costs)))
