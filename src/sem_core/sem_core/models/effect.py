"""The interface between the search and whatever predicts a skill's effects."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from sem_core.state import Array, State


@dataclass(frozen=True, eq=False)
class Query:
    """A batch of N states, each with its own row of (N, P) `params` for one skill."""

    skill: str
    states: State
    params: Array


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


class EffectModel(ABC):
    """Maps (state, parameters) to next states and costs."""

    @abstractmethod
    def predict(self, queries: Sequence[Query]) -> list[Prediction]:
        """One prediction per query."""
