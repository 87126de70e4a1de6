"""Finds where a goal wants each object, by asking the task about random places.

A task says only whether an object is as it should be. That gives an optimiser no slope to follow,
so the places that pass are boxed, and the distance to the box stands in for one.
"""

from dataclasses import dataclass

import numpy as np

from sem_core.state import Array, ObjectState
from sem_core.task import BaseTask

# Enough to find, in two dimensions, a region that is two default tolerances wide.
_PROBES, _FEW_PROBES = 4000, 300
_LEAST_FILL, _MOST_IN_VAIN = 0.45, 2


@dataclass(frozen=True, eq=False)
class Region:
    """The object `k` is wanted with some `columns` between `low` and `high`."""

    k: int
    columns: list[int]
    low: Array
    high: Array

    def gaps(self, states: ObjectState) -> Array:
        """Return (N, columns) distances to the region's core, which leaves a margin."""
        margin = 1.5 * states.layout.tolerances[self.columns]
        core = ((self.high - self.low) / 2 - margin).clip(0)
        offsets = states.values[:, self.k, self.columns] - (self.low + self.high) / 2
        return np.asarray((np.abs(offsets) - core).clip(0))


def find_regions(task: BaseTask, start: ObjectState) -> list[Region]:
    """Return the goal regions of the unmet objects, where they are convex and stay put."""
    rng, regions, in_vain = np.random.default_rng(0), [], 0
    for k in np.flatnonzero(np.asarray(task.unmet(start.repeated(1)))[0]).tolist():
        found = (_region(task, start, k, columns, rng) for columns in _column_sets(start, k))
        if region := next(filter(None, found), None):
            regions.append(region)
        elif (in_vain := in_vain + bool(smooth_columns(start, k))) == _MOST_IN_VAIN:
            break
    return regions


def smooth_columns(state: ObjectState, k: int) -> list[int]:
    """Return the columns of an object's continuous features that skills can change."""
    layout = state.layout
    own = layout.present[state.kinds[k]] & layout.changing
    return [c for c in np.flatnonzero(own).tolist() if layout.features[c].kind == "continuous"]


def _column_sets(start: ObjectState, k: int) -> list[list[int]]:
    every = smooth_columns(start, k)
    level = [c for c in every if start.layout.features[c].name in ("x", "y")]
    sets = dict.fromkeys(map(tuple, [level, every, *([c] for c in every)]))
    return [list(columns) for columns in sets if columns]


def _region(
    task: BaseTask, start: ObjectState, k: int, columns: list[int], rng: np.random.Generator
) -> Region | None:
    layout = start.layout
    lows, highs = np.array([(feature.low, feature.high) for feature in layout.features]).T

    def passing(low: Array, high: Array, count: int, shaken: bool = False) -> Array:
        states = start.repeated(count)
        for other in range(len(start.ids) * shaken):
            own = smooth_columns(start, other) if other != k else []
            states.values[:, other, own] = rng.uniform(lows[own], highs[own], (count, len(own)))
        places = states.values[:, k, columns] = rng.uniform(low, high, (count, len(columns)))
        return np.asarray(places[~np.asarray(task.unmet(states), bool)[:, k]])

    hits = passing(lows[columns], highs[columns], _PROBES if columns[1:] else _FEW_PROBES)
    if not len(hits):
        return None
    for around in (3 * layout.tolerances[columns], layout.tolerances[columns]):
        box = np.clip([hits.min(0) - around, hits.max(0) + around], lows[columns], highs[columns])
        hits = np.vstack([hits, passing(box[0], box[1], _FEW_PROBES)])
    low, high = hits.min(axis=0), hits.max(axis=0)
    fill = len(passing(low, high, _FEW_PROBES, shaken=True)) / _FEW_PROBES
    return Region(k, columns, low, high) if fill >= _LEAST_FILL else None
