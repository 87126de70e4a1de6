"""Transitions, and the same as arrays for training."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sem_core.state import (
    NO_POSTURE,
    Array,
    Atoms,
    ObjectState,
    atom_array,
    batch_of,
    posture_array,
)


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
    end_atoms: Atoms = frozenset()
    end_posture: Array = field(default_factory=lambda: NO_POSTURE)

    @property
    def is_observed(self) -> bool:
        """Whether a robot did it, so that it may have been measured or logged wrongly."""
        return self.source == "robot"

    @property
    def final(self) -> ObjectState:
        """The state that it ended in."""
        state = self.start.with_values(self.end).with_atoms(self.end_atoms)
        return state.with_posture(self.end_posture)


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
    start_atoms: Array
    end_atoms: Array
    end_posture: Array

    def __getitem__(self, rows: Array) -> "Examples":
        return Examples(*(column[rows] for column in vars(self).values()))

    @property
    def starts(self) -> ObjectState:
        """The start states as a batch."""
        like: ObjectState = batch_of(self.states.tolist())
        return like.with_values(self.start).with_atoms(self.start_atoms)

    @property
    def ends(self) -> ObjectState:
        """The end states as a batch."""
        ends = self.starts.with_values(self.end).with_atoms(self.end_atoms)
        return ends.with_posture(self.end_posture)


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
        start, params, end, cost, succeeded, failed = (
            np.array(column, np.float32) for column in zip(*rows, strict=True)
        )
        atoms = atom_array(t.start.atoms for t in own), atom_array(t.end_atoms for t in own)
        posture = posture_array([t.end_posture for t in own])
        groups.append(
            Examples(states, start, params, end, cost, succeeded, failed, *atoms, posture)
        )
    return groups


def draw_batch(groups: Sequence[Examples], size: int, rng: np.random.Generator) -> Examples:
    """Random rows of one group, so that every transition is equally likely."""
    ends = np.cumsum([len(group.cost) for group in groups])
    group = groups[int(np.searchsorted(ends, rng.integers(ends[-1]), side="right"))]
    return group[rng.integers(len(group.cost), size=size)]
