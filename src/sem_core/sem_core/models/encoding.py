"""How states become a network's inputs, and its outputs become predictions."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from pydantic import model_serializer

from sem_core.files.documents import Schema
from sem_core.models.effect import Prediction, Query
from sem_core.models.examples import Examples
from sem_core.skill import ObjectParameter, Parameter
from sem_core.state import Array, ObjectState

Weights = Mapping[str, Array]
Network = Callable[[Array], tuple[Array, Array]]


class ParameterSpec(Schema):
    """A parameter as a model records it."""

    name: str
    kind: Literal["block", "object", "number"]
    low: float = 0.0
    high: float = 0.0
    axis: Literal[0, 1, 2] | None = None
    feature: str | None = None
    relative: bool = False
    choices: list[str] = []
    types: list[str] = []

    @model_serializer(mode="wrap")
    def _without_empty_lists(self, dump: Callable[[object], dict[str, Any]]) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if value != []}

    @property
    def linked(self) -> str | None:
        """The feature that it is a value or a change of."""
        return self.feature if self.axis is None else "xyz"[self.axis]

    def fits(self, other: "ParameterSpec") -> bool:
        """Whether a model of one serves for the other. Coordinates follow the furniture."""
        ignored = {"low", "high"} if self.axis is not None and not self.relative else set()
        return self.model_dump(exclude=ignored) == other.model_dump(exclude=ignored)


Specs = Sequence[ParameterSpec]


def describe(parameters: Sequence[Parameter]) -> list[ParameterSpec]:
    """A skill's parameter space, for a manifest."""
    described = [
        {"name": p.name, "kind": p.recorded_kind, "types": p.type}
        if isinstance(p, ObjectParameter)
        else {"kind": "number", **{k: v for k, v in vars(p).items() if k != "discrete"}}
        for p in parameters
    ]
    return [ParameterSpec.model_validate(entry) for entry in described]


def same_parameters(recorded: Specs, parameters: Sequence[Parameter]) -> bool:
    """Whether a model that was trained on `recorded` serves for `parameters`."""
    now = describe(parameters)
    return len(now) == len(recorded) and all(map(ParameterSpec.fits, recorded, now))


class Encoding(ABC):
    """Node features have the shape (K objects, N graphs, columns).

    Objects come first so that pooling over a graph's nodes runs along contiguous memory.
    """

    shared: Sequence[str] = ()
    """Networks that all skills use, and that are therefore trained together."""
    pooled = True
    sparse = False
    """Whether so many inputs are of no use to any one skill that training should drop them."""

    @abstractmethod
    def features(self, states: Any, params: Array, specs: Specs) -> Array:
        """The inputs of a skill's network."""

    def sizes(
        self, name: str, states: Any, params: Array, specs: Specs
    ) -> dict[str, tuple[int, int]]:
        """The numbers of inputs and outputs per node, of each network that a skill needs."""
        raise NotImplementedError

    @abstractmethod
    def predict(self, networks: Mapping[str, Network], query: Query, specs: Specs) -> Prediction:
        """Run a skill's networks."""

    def loss(self, training: Any) -> Any:
        """What training minimises, for a `learning.training.TrainingBatch`."""
        raise NotImplementedError

    def for_training(
        self, groups: Sequence[Examples], specs: Specs
    ) -> "tuple[Encoding, Sequence[Examples], Specs]":
        """What one skill's network is really trained with, if that is not the same three.

        Only the encoding that this returns needs `sizes` and `loss`.
        """
        return self, groups, specs

    def linear_path(self, groups: Sequence[Examples], specs: Specs) -> Weights | None:
        """Weights that are computed from the data and not trained, if the encoding has any."""
        return None

    def jittered(self, states: ObjectState, jitter: float, rng: np.random.Generator) -> ObjectState:
        """`states` with measurement noise: `jitter` on positions, and in proportion on the rest."""
        layout = states.layout
        unit = layout.tolerances[layout.columns["x"]] if "x" in layout.columns else np.inf
        smooth = np.array([f.kind != "discrete" for f in layout.features], bool) & layout.changing
        spread = layout.tolerances * min(jitter / unit, 0.5) * layout.present[list(states.kinds)]
        noise = rng.standard_normal(states.values.shape, np.float32)
        return states.with_values(states.values + noise * (spread * smooth).astype(np.float32))


def stacked(columns: Sequence[Array], shape: tuple[int, ...] | None = None) -> Array:
    """Columns that broadcast to (K, N), as node features."""
    features = np.empty((len(columns), *(shape or columns[0].shape)), np.float32)
    for row, column in zip(features, columns, strict=True):
        row[...] = column
    return features.transpose(1, 2, 0)


def softmax(logits: Array) -> Array:
    """(K, N, Z) logits to (N, K, Z) probabilities."""
    odds = np.exp(np.ascontiguousarray(logits.transpose(2, 1, 0)).clip(-40, 40))
    return np.asarray(odds / odds.sum(axis=0)).transpose(1, 2, 0)
