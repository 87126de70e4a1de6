"""One training batch, as a loss function sees it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sem_core.models.encoding import Specs
from sem_core.models.examples import Examples
from sem_core.state import Array, ObjectState

if TYPE_CHECKING:
    from torch import Tensor

    from sem_core.models.networks import GraphNetwork


@dataclass(frozen=True, eq=False)
class TrainingBatch:
    """A batch for the network called `name`. `seen` is its start with measurement noise."""

    networks: Mapping[str, GraphNetwork]
    name: str
    specs: Specs
    examples: Examples
    seen: ObjectState

    def run(self, inputs: Array | Tensor, name: str = "") -> tuple[Tensor, Tensor]:
        """A network's outputs."""
        return self.networks[name or self.name].on_grid(tensor(inputs))

    @property
    def changed(self) -> Array:
        """(K, N) booleans."""
        return np.asarray(self.seen.layout.changed(self.examples.end, self.examples.start).T)


def tensor(values: Array | Tensor) -> Tensor:
    """As float32."""
    import torch

    if isinstance(values, torch.Tensor):
        return values
    return torch.from_numpy(np.ascontiguousarray(values, np.float32))
