"""The interface between the search and whatever predicts a skill's effects."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sem_core.state import Array, State


@dataclass(frozen=True, eq=False)
class Query:
    """A batch of N states, each with its own row of (N, P) `params` for one skill."""

    skill: str
    states: State
    params: Array

    def split(self, rows: int) -> list["Query"]:
        """The same rows as queries of at most this many."""
        if len(self.params) <= rows:
            return [self]
        parts = [slice(i, i + rows) for i in range(0, len(self.params), rows)]
        states = self.states
        return [Query(self.skill, states.at(states.positions[p]), self.params[p]) for p in parts]


@dataclass(frozen=True, eq=False)
class Prediction:
    """Where the blocks end up, (N, K, 3), and what it costs, (N,).

    `zones` is (N, K, 5): the probability that each block really ends in each of `workcell.ZONES`.
    It is None if the model does not estimate its own errors. An infinite cost marks a row that
    the model says cannot be executed.
    """

    positions: Array
    costs: Array
    zones: Array | None = None


def concatenated(parts: Sequence[Prediction]) -> Prediction:
    """The predictions for the parts of a split query, as one."""
    if len(parts) == 1:
        return parts[0]
    zones = [part.zones for part in parts if part.zones is not None]
    return Prediction(
        np.concatenate([part.positions for part in parts]),
        np.concatenate([part.costs for part in parts]),
        np.concatenate(zones) if zones else None,
    )


class EffectModel(ABC):
    """Maps (state, parameters) to next states and costs."""

    @abstractmethod
    def predict(self, queries: Sequence[Query]) -> list[Prediction]:
        """One prediction per query."""
