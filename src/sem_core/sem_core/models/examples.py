"""Transitions, and the same as arrays for training."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sem_core.state import Array, ObjectState


@dataclass(frozen=True, eq=False)
class Transition:
    """One execution. `succeeded` is set only on trials made to learn a precondition."""

    skill: str
    start: ObjectState
    params: Array
    end: Array
    cost: float
    source: str
    succeeded: bool | None = None
    failed: bool = False
    execution_id: str = ""


@dataclass(frozen=True, eq=False)
class Examples:
    """N transitions of the same kinds of objects: (N, K, F) `start` and `end`, and so on."""

    states: Array
    start: Array
    params: Array
    end: Array
    cost: Array
    succeeded: Array
    failed: Array

    def __getitem__(self, rows: Array) -> "Examples":
        return Examples(*(column[rows] for column in vars(self).values()))

    @property
    def starts(self) -> ObjectState:
        """The start states as a batch."""
        like: ObjectState = self.states[0]
        return like.with_values(self.start)


def grouped(transitions: Sequence[Transition]) -> list[Examples]:
    """One group for each list of object types, and of those names that a feature can refer to."""
    alike: dict[tuple[object, ...], list[Transition]] = defaultdict(list)
    for t in transitions:
        names = tuple(name if name in t.start.layout.labels else "" for name in t.start.ids)
        alike[t.start.kinds, names].append(t)
    groups = []
    for _, own in sorted(alike.items()):
        rows = [(t.start.values, t.params, t.end, t.cost, bool(t.succeeded), t.failed) for t in own]
        states = np.fromiter((t.start for t in own), object, len(own))
        groups.append(Examples(states, *(np.array(c, np.float32) for c in zip(*rows, strict=True))))
    return groups


def draw_batch(groups: Sequence[Examples], size: int, rng: np.random.Generator) -> Examples:
    """Random rows of one group, so that every transition is equally likely."""
    ends = np.cumsum([len(group.cost) for group in groups])
    group = groups[int(np.searchsorted(ends, rng.integers(ends[-1]), side="right"))]
    return group[rng.integers(len(group.cost), size=size)]
