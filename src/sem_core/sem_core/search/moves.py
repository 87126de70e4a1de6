"""Asks the effect model, once, which zone each skill can bring blocks from and to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sem_core.models.effect import EffectModel, Query
from sem_core.search.sampling import sample_valid
from sem_core.skill import Skill
from sem_core.state import State
from sem_core.tabletop.scenes import scattered_scene
from sem_core.tabletop.workcell import OUTSIDE, Workcell

_SCENES, _SAMPLES = 80, 8
# Rarer or less certain moves than these are taken for model error.
_LEAST_SHARE, _LEAST_CHANCE = 0.015, 0.6


@dataclass(frozen=True)
class Move:
    """A skill takes a block from zone `source` to zone `target` for as little as `cost`."""

    source: int
    target: int
    cost: float


@dataclass(frozen=True)
class Survey:
    """What one skill was predicted to do. `bulk` skills move several blocks for one cost."""

    moves: tuple[Move, ...]
    bulk: bool
    least_cost: float


def survey_skills(skills: Sequence[Skill], model: EffectModel, cell: Workcell) -> dict[str, Survey]:
    """Try each skill on random scenes, in the model. The result depends on no task."""
    rng = np.random.default_rng(0)
    like = State(tuple(range(6)), ("red",) * 3 + ("green",) * 3, np.zeros((6, 3)))
    scenes = like.at(np.array([scattered_scene(cell, rng, like).positions for _ in range(_SCENES)]))
    return {skill.name: _survey(skill, scenes, model, cell) for skill in skills}


def _survey(skill: Skill, scenes: State, model: EffectModel, cell: Workcell) -> Survey:
    owners, params = sample_valid(skill, scenes, _SAMPLES, np.random.default_rng(0), tries=4)
    if not len(owners):
        return Survey((), False, 0.0)
    states = scenes.at(scenes.positions[owners])
    (prediction,) = model.predict([Query(skill.name, states, params)])
    before, after = cell.zones(states.positions), cell.zones(prediction.positions)
    moved = (before != after) & (after != OUTSIDE) & np.isfinite(prediction.costs)[:, None]
    if prediction.zones is not None:
        chance = np.take_along_axis(prediction.zones, after[..., None], axis=2)[..., 0]
        moved &= chance > _LEAST_CHANCE
    moves = []
    for source, target in sorted(
        set(zip(before[moved].tolist(), after[moved].tolist(), strict=True))
    ):
        rows = (moved & (before == source) & (after == target)).any(axis=1)
        if rows.mean() >= _LEAST_SHARE:
            moves.append(Move(source, target, float(prediction.costs[rows].min())))
    counts = moved.sum(axis=1)
    bulk = (counts > 1).sum() > 0.1 * (counts > 0).sum()
    return Survey(tuple(moves), bool(bulk), float(np.nan_to_num(prediction.costs).min()))
