"""Errors on held-out transitions, and when they are bad enough not to serve a version."""

from collections.abc import Mapping, Sequence

import numpy as np

from sem_core.execution.judging import differences
from sem_core.models.effect import EffectModel, Prediction, Query
from sem_core.models.examples import Examples, Transition, grouped
from sem_core.search.tuning import TUNING
from sem_core.state import Array
from sem_core.world import World

Scores = Mapping[str, float]
LEAST_EVIDENCE = 10


def score(model: EffectModel, transitions: Sequence[Transition], world: World) -> dict[str, float]:
    """One skill's errors. Those of position, in thousandths, are of the objects that changed.

    `zone_accuracy` is the share of objects that end with the predicted fact or, in a world
    without facts, within tolerance of the prediction. Most objects stay where they are, so that
    flatters a model; `transition_accuracy` is the share of transitions with no object wrong.
    """
    if not transitions:
        return {}
    layout, parts, wholes = transitions[0].start.layout, [], []
    position = [layout.columns[name] for name in "xyz" if name in layout.columns]
    for group in grouped(transitions):
        (found,) = model.predict([Query(transitions[0].skill, group.starts, group.params)])
        wholes.append(_whole(found, group, world))
        errors = np.linalg.norm((found.values - group.end)[..., position], axis=2)
        predicted, true = group.starts.as_in(found), group.ends
        right = predicted.distance(true) <= 1
        if world.fact_names:
            right = world.facts(predicted) == world.facts(true)
        costs = np.abs(found.costs / np.maximum(group.cost, 1e-6) - 1)
        parts.append((1000 * errors, true.changed(group.starts), right, costs[np.isfinite(costs)]))
    errors, moved, right, cost_errors = (
        np.concatenate([part.ravel() for part in column]) for column in zip(*parts, strict=True)
    )
    whole, real, foreseen = np.concatenate(wholes, axis=1)
    scores = {
        "transitions": len(transitions),
        "median_moved_error_mm": np.median(errors[moved]) if moved.any() else 0.0,
        "mean_error_mm": errors.mean(),
        "zone_accuracy": right.mean(),
        "median_cost_error": np.median(cost_errors) if len(cost_errors) else 0.0,
        "transition_accuracy": whole.mean(),
        "real_changes": real.sum(),
        "predicted_changes": foreseen.sum(),
        "right_changes": (whole & real).sum(),
    }
    return {name: round(float(value), 4) for name, value in scores.items()}


def _whole(found: Prediction, group: Examples, world: World) -> Array:
    """(3, N) booleans: the prediction was right, something changed, and a change was predicted.

    In a stochastic world, any outcome that a plan might count on is right.
    """
    starts = group.starts
    real = np.asarray((group.ends.distance(starts) > 1).any(axis=1))
    right, predicted = np.zeros((2, len(real)), np.bool_)
    left_over = np.ones(len(real))
    for outcome in found.outcomes():
        chance = np.ones(len(real)) if outcome.chance is None else outcome.chance
        likely, left_over = chance >= TUNING.least_chance, left_over - chance
        right |= likely & _matches(outcome, group, world)
        predicted |= likely & (starts.as_in(outcome).distance(starts) > 1).any(axis=1)
    return np.array([right | (~real & (left_over >= TUNING.least_chance)), real, predicted])


def _matches(found: Prediction, group: Examples, world: World) -> Array:
    """(N,) booleans, by the standard of the executor."""
    before = group.starts
    predicted, after = before.as_in(found), group.ends
    return np.asarray(~np.any(differences(world, before, predicted, after), axis=(0, -1)))


def confidences(
    model: EffectModel, transitions: Sequence[Transition], world: World
) -> tuple[Array, Array]:
    """Return the (N,) confidences in the predicted changes, and whether each came true."""
    parts = [np.empty((2, 0))]
    for group in grouped(transitions):
        (found,) = model.predict([Query(transitions[0].skill, group.starts, group.params)])
        chances = found.facts.max(axis=2) if found.facts is not None else found.right
        if chances is not None:
            sure = chances.prod(axis=1) * (1.0 if found.chance is None else found.chance)
            acts = group.starts.as_in(found).changed(group.starts).any(axis=1)
            right = _matches(found, group, world) & (group.failed == 0)
            parts.append(np.array([sure, right])[:, acts])
    sure, right = np.concatenate(parts, axis=1)
    return sure, right > 0


def regression(new: Scores, old: Scores) -> str:
    """How `new` is clearly worse than `old` on the same transitions, or the empty string."""
    if new.get("transitions", 0) < LEAST_EVIDENCE:
        return ""
    worse = {
        "zone_accuracy": new["zone_accuracy"] < old["zone_accuracy"] - 0.05,
        "mean_error_mm": new["mean_error_mm"] > 1.5 * old["mean_error_mm"] + 2,
        "median_cost_error": new["median_cost_error"] > 2 * old["median_cost_error"] + 0.02,
    }
    return ", ".join(
        f"{name} went from {old[name]} to {new[name]}" for name in worse if worse[name]
    )
