"""Transitions as arrays, grouped by the number of blocks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sem_core.learning.store import Transition
from sem_core.models.features import color_numbers
from sem_core.state import Array


@dataclass(frozen=True, eq=False)
class Examples:
    """N transitions of K blocks: (N, K, 3) `start` and `end`, (N, K) `colors`, and so on."""

    start: Array
    params: Array
    end: Array
    cost: Array
    colors: Array
    succeeded: Array

    def __getitem__(self, rows: Array) -> "Examples":
        return Examples(*(column[rows] for column in vars(self).values()))


def grouped(transitions: Sequence[Transition]) -> list[Examples]:
    """One group per block count."""
    groups = []
    for count in sorted({len(t.end) for t in transitions}):
        rows = [
            (
                t.start.positions,
                t.params,
                t.end,
                t.cost,
                color_numbers(t.start)[0],
                bool(t.succeeded),
            )
            for t in transitions
            if len(t.end) == count
        ]
        groups.append(Examples(*(np.array(c, np.float32) for c in zip(*rows, strict=True))))
    return groups


def draw_batch(groups: Sequence[Examples], size: int, rng: np.random.Generator) -> Examples:
    """Random rows of one group, so that every transition is equally likely."""
    ends = np.cumsum([len(group.cost) for group in groups])
    group = groups[int(np.searchsorted(ends, rng.integers(ends[-1]), side="right"))]
    return group[rng.integers(len(group.cost), size=size)]
