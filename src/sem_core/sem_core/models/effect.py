"""The interface between the search and whatever predicts a skill's effects."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

import numpy as np

from sem_core.models.calibration import Calibration
from sem_core.rules.rule import Rules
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
    """An effect model's answer to a query. All but the first two may be None.

    Attributes:
        values: (N, K, F) features of the objects afterwards.
        costs: (N,) costs, infinite where the skill cannot run.
        facts: (N, K, Z) probabilities of each of the world's facts.
        right: (N, K) probabilities that an object ends within tolerance of its `values`.
        trust: (N,) probabilities that the skill works at all.
        chance: (N,) probabilities of this outcome, where the world is stochastic. `facts` and
            `right` then hold given that it occurs.
        other: A second outcome, with its own `chance`. With the chance that the two leave over,
            nothing changes. `costs` are the mean over all three.
        atoms: (N,) sets of the relations that hold afterwards; see `ObjectState.atoms`.
        posture: (N, P) numbers for where the robot is afterwards; see `ObjectState.posture`.
    """

    values: Array
    costs: Array
    facts: Array | None = None
    right: Array | None = None
    trust: Array | None = None
    chance: Array | None = None
    other: "Prediction | None" = None
    atoms: Array | None = None
    posture: Array | None = None

    def __getitem__(self, rows: Array) -> "Prediction":
        columns: list[Any] = [None if c is None else c[rows] for c in vars(self).values()]
        return Prediction(*columns)

    def outcomes(self) -> list["Prediction"]:
        """Return the one or two outcomes, each as a prediction of its own."""
        return [self] if self.other is None else [replace(self, other=None), self.other]


def concatenated(parts: Sequence[Prediction]) -> Prediction:
    """Several predictions of one model as one."""
    if len(parts) == 1:
        return parts[0]
    return Prediction(*map(_joined, zip(*(vars(part).values() for part in parts), strict=True)))


def _joined(column: Sequence[Any]) -> Any:
    if column[0] is None:
        return None
    return concatenated(column) if isinstance(column[0], Prediction) else np.concatenate(column)


class EffectModel(ABC):
    """Predicts the state that a skill ends in, and its cost. `Planner` takes any subclass.

    Attributes:
        is_slow: Whether a prediction takes about as long as a simulation. The planner then asks a
            few questions for its heuristic, and not thousands.
        calibrations: By skill, how the confidence that follows from a prediction is corrected.
        rules: By skill, the rules that its predictions keep to.
    """

    is_slow = False
    calibrations: Mapping[str, Calibration] = MappingProxyType({})
    rules: Mapping[str, Rules] = MappingProxyType({})

    @abstractmethod
    def predict(self, queries: Sequence[Query]) -> list[Prediction]:
        """Return one prediction for each query, in the same order."""
