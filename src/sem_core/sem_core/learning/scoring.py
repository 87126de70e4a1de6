"""Errors on held-out transitions, and when they are bad enough not to serve a version."""

from collections.abc import Mapping, Sequence

import numpy as np

from sem_core.models.effect import EffectModel, Query
from sem_core.models.examples import Transition, grouped
from sem_core.world import World

Scores = Mapping[str, float]
_LEAST_EVIDENCE = 10


def score(model: EffectModel, transitions: Sequence[Transition], world: World) -> dict[str, float]:
    """One skill's errors. Those of position, in thousandths, are of the objects that changed.

    `zone_accuracy` is the share of objects that end with the predicted fact or, in a world
    without facts, within tolerance of the prediction.
    """
    if not transitions:
        return {}
    layout, parts = world.layout, []
    position = [layout.columns[name] for name in "xyz" if name in layout.columns]
    for group in grouped(transitions):
        (found,) = model.predict([Query(transitions[0].skill, group.starts, group.params)])
        errors = np.linalg.norm((found.values - group.end)[..., position], axis=2)
        right = layout.distance(found.values, group.end) <= 1
        if world.fact_names:
            predicted, true = (group.starts.with_values(v) for v in (found.values, group.end))
            right = world.facts(predicted) == world.facts(true)
        costs = np.abs(found.costs / np.maximum(group.cost, 1e-6) - 1)
        parts.append((1000 * errors, layout.changed(group.end, group.start), right, costs))
    errors, moved, right, cost_errors = (
        np.concatenate([part.ravel() for part in column]) for column in zip(*parts, strict=True)
    )
    scores = {
        "transitions": len(transitions),
        "median_moved_error_mm": np.median(errors[moved]) if moved.any() else 0.0,
        "mean_error_mm": errors.mean(),
        "zone_accuracy": right.mean(),
        "median_cost_error": np.median(cost_errors),
    }
    return {name: round(float(value), 4) for name, value in scores.items()}


def regression(new: Scores, old: Scores) -> str:
    """How `new` is clearly worse than `old` on the same transitions, or the empty string."""
    if new.get("transitions", 0) < _LEAST_EVIDENCE:
        return ""
    worse = {
        "zone_accuracy": new["zone_accuracy"] < old["zone_accuracy"] - 0.05,
        "mean_error_mm": new["mean_error_mm"] > 1.5 * old["mean_error_mm"] + 2,
        "median_cost_error": new["median_cost_error"] > 2 * old["median_cost_error"] + 0.02,
    }
    return ", ".join(
        f"{name} went from {old[name]} to {new[name]}" for name in worse if worse[name]
    )
