"""The interface between the search and whatever predicts a skill's effects."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sem_core.state import Array, ObjectState


@dataclass(frozen=True, eq=False)
class Query:
    """A question to an effect model.

    Attributes:
        skill: The skill's name.
        states: A batch of N arrangements.
        params: (N, P) parameters, one row for each.
    """

    skill: str
    states: ObjectState
    params: Array

    def split(self, rows: int) -> list["Query"]:
        """Return the same rows as queries of at most `rows` each."""
        if len(self.params) <= rows:
            return [self]
        parts = [slice(i, i + rows) for i in range(0, len(self.params), rows)]
        return [Query(self.skill, self.states.rows(p), self.params[p]) for p in parts]


@dataclass(frozen=True, eq=False)
class Prediction:
    """An effect model's answer to a query. The last three are None if it does not estimate them.

    Attributes:
        values: (N, K, F) features of the objects afterwards.
        costs: (N,) costs, infinite where the skill cannot run.
        facts: (N, K, Z) probabilities of each of the world's facts.
        right: (N, K) probabilities that an object ends within tolerance of its `values`.
        trust: (N,) probabilities that the skill works at all.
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
    """Predicts the state that a skill ends in, and its cost. `Planner` takes any subclass.

    Attributes:
        is_slow: Whether a prediction takes about as long as a simulation. The planner then asks a
            few questions for its heuristic, and not thousands.
    """

    is_slow = False

    @abstractmethod
    def predict(self, queries: Sequence[Query]) -> list[Prediction]:
        """Return one prediction for each query, in the same order."""
