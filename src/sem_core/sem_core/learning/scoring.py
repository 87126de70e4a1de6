"""Errors on held-out transitions, and when they are bad enough not to serve a version."""

from collections.abc import Mapping, Sequence

import numpy as np

from sem_core.learning.collect import MOVED
from sem_core.learning.store import Transition
from sem_core.models.effect import EffectModel, Query
from sem_core.tabletop.workcell import Workcell

Scores = Mapping[str, float]
_LEAST_EVIDENCE = 10


def score(
    model: EffectModel, transitions: Sequence[Transition], cell: Workcell
) -> dict[str, float]:
    """One skill's errors. Position is judged on the blocks that really moved."""
    if not transitions:
        return {}
    queries = [Query(t.skill, t.start.repeated(1), t.params[None]) for t in transitions]
    predictions = model.predict(queries)
    predicted = np.concatenate([p.positions[0] for p in predictions])
    end = np.concatenate([t.end for t in transitions])
    moved = (
        np.abs(end - np.concatenate([t.start.positions for t in transitions])).max(axis=1) > MOVED
    )
    errors = 1000 * np.linalg.norm(predicted - end, axis=1)
    cost_errors = [
        abs(p.costs[0] / t.cost - 1) for p, t in zip(predictions, transitions, strict=True)
    ]
    scores = {
        "transitions": len(transitions),
        "median_moved_error_mm": np.median(errors[moved]) if moved.any() else 0.0,
        "mean_error_mm": errors.mean(),
        "zone_accuracy": np.mean(cell.zones(predicted) == cell.zones(end)),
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
