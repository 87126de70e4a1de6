"""The interface between the search and whatever predicts a skill's effects."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sem_core.state import Array, ObjectState


@dataclass(frozen=True, eq=False)
class Query:
    """A batch of N states, each with its own row of (N, P) `params` for one skill."""

    skill: str
    states: ObjectState
    params: Array

    def split(self, rows: int) -> list["Query"]:
        """The same rows as queries of at most this many."""
        if len(self.params) <= rows:
            return [self]
        parts = [slice(i, i + rows) for i in range(0, len(self.params), rows)]
        return [Query(self.skill, self.states.rows(p), self.params[p]) for p in parts]


@dataclass(frozen=True, eq=False)
class Prediction:
    """The objects' next `values`, (N, K, F), and the `costs`, (N,); infinite if it cannot run.

    The rest is None where a model does not estimate its own errors. `facts`, (N, K, Z), is the
    chance of each of the world's facts. `right`, (N, K), is the chance that an object ends within
    tolerance of its values. `trust`, (N,), is the chance that the skill works at all.
    """

    values: Array
    costs: Array
    facts: Array | None = None
    right: Array | None = None
    trust: Array | None = None


def concatenated(parts: Sequence[Prediction]) -> Prediction:
    """Several predictions of one model as one."""
    if len(parts) == 1:
        return parts[0]
    columns = zip(*(vars(part).values() for part in parts), strict=True)
    joined: list[Any] = [
        None if column[0] is None else np.concatenate(column) for column in columns
    ]
    return Prediction(*joined)


class EffectModel(ABC):
    """Maps (state, parameters) to next states and costs."""

    @abstractmethod
    def predict(self, queries: Sequence[Query]) -> list[Prediction]:
        """One prediction per query."""
