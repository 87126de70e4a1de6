"""Asks the effect model, once, what each skill costs and which facts it turns into which."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sem_core.errors import NoSimulationError
from sem_core.extensions.training import TrainingDistribution
from sem_core.models.effect import EffectModel, Prediction, Query, concatenated
from sem_core.search.sampling import object_column, sample_valid
from sem_core.search.tuning import Tuning
from sem_core.skill import BaseSkill
from sem_core.state import Array, ObjectState, batch_of
from sem_core.world import World

# Enough for the costs alone: states, and the samples that a slow model is asked about.
_FEW_STATES, _FEW_SAMPLES = 16, 2


@dataclass(frozen=True)
class Move:
    """A skill takes an object from fact `source` to fact `target` for as little as `cost`.

    A `bulk` move takes several objects for that one cost.
    """

    source: int
    target: int
    cost: float
    bulk: bool = False


@dataclass(frozen=True)
class Survey:
    """What one skill was predicted to do. `bulk` skills move several objects for one cost.

    `moves` is None if the model is not asked about them, or not enough.
    """

    moves: tuple[Move, ...] | None = ()
    bulk: bool = False
    least_cost: float = 0.0
    usual_cost: float = 0.0
    reach: tuple[float, ...] = ()
    """For each feature, the largest change that is usual in one step."""


def survey_skills(
    world: World, skills: Sequence[BaseSkill], model: EffectModel, tuning: Tuning
) -> list[Survey] | None:
    """Try each skill on the world's training states, in the model; None if it has no such states.

    No task has a part in it.
    """
    count = tuning.survey_states if world.fact_names and not model.is_slow else _FEW_STATES
    try:
        states = TrainingDistribution.of(world).typical_states(count, np.random.default_rng(0))
    except NoSimulationError:
        return None
    kinds = [state.kinds for state in states]
    alike = [state for state in states if state.kinds == max(kinds, key=kinds.count)]
    batch = batch_of(alike)
    return [_survey(world, skill, batch, model, tuning) for skill in skills]


def survey_costs(
    world: World,
    skills: Sequence[BaseSkill],
    model: EffectModel,
    tuning: Tuning,
    start: ObjectState,
) -> list[Survey]:
    """Try each skill in one state, which is too little to tell what moves there are."""
    found = (_survey(world, skill, start.repeated(1), model, tuning) for skill in skills)
    return [replace(survey, moves=None) for survey in found]


def _survey(
    world: World, skill: BaseSkill, batch: ObjectState, model: EffectModel, tuning: Tuning
) -> Survey:
    rng = np.random.default_rng(0)
    owners, params = sample_valid(skill, batch, tuning.survey_samples, rng, tries=4)
    if model.is_slow:
        owners, params = owners[:_FEW_SAMPLES], params[:_FEW_SAMPLES]
    if not len(owners):
        return Survey(None if model.is_slow else ())
    states = batch.rows(owners)
    (prediction,) = model.predict([Query(skill.name, states, params)])
    if prediction.chance is not None:
        states, prediction = _likely_outcomes(states, prediction, tuning)
    possible = np.isfinite(prediction.costs)
    costs = prediction.costs[possible]
    least, usual = (float(costs.min()), float(np.median(costs))) if len(costs) else (0.0, 0.0)
    if model.is_slow or not len(costs):
        return Survey(None if model.is_slow else (), False, least, usual)
    before, after = world.facts(states), world.facts(states.as_in(prediction))
    moved = (before != after) & possible[:, None]
    if prediction.facts is not None:
        chance = np.take_along_axis(prediction.facts, after[..., None], axis=2)[..., 0]
        moved &= chance > tuning.least_move_chance
    moves, counts = [], moved.sum(axis=1)
    # A skill that names no object takes whatever is in its way.
    takes_all = object_column(skill) is None and _often_several(counts)
    pairs = zip(before[moved].tolist(), after[moved].tolist(), strict=True)
    for source, target in sorted(set(pairs)):
        own = (moved & (before == source) & (after == target)).sum(axis=1)
        if (own > 0).mean() >= tuning.least_move_share:
            cost = float(prediction.costs[own > 0].min())
            moves.append(Move(source, target, cost, takes_all or _often_several(own)))
    bulk = takes_all or (moves and all(move.bulk for move in moves))
    changes = np.abs(states.layout.difference(prediction.values, states.values)).max(axis=1)
    reach = np.quantile(changes[possible], 0.98, axis=0)
    return Survey(tuple(moves), bool(bulk), least, usual, tuple(reach.tolist()))


def _often_several(counts: Array) -> bool:
    return bool((counts > 1).sum() > 0.1 * (counts > 0).sum())


def _likely_outcomes(
    states: ObjectState, found: Prediction, tuning: Tuning
) -> tuple[ObjectState, Prediction]:
    """A row for each outcome that plans may rely on, at the cost of trying until it occurs."""
    outcomes = [replace(outcome, costs=found.costs, trust=None) for outcome in found.outcomes()]
    every = concatenated(outcomes)
    assert every.chance is not None
    rows = np.flatnonzero(every.chance >= tuning.least_chance)
    likely = replace(every[rows], costs=every.costs[rows] / every.chance[rows])
    return states.rows(rows % len(found.costs)), likely
