"""What each kind of network is trained to minimise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from sem_core.learning.collect import MOVED
from sem_core.learning.dataset import Examples
from sem_core.models import features
from sem_core.models.bundle import DECODER, ENCODER
from sem_core.models.features import ParameterSpec
from sem_core.models.networks import GraphNetwork
from sem_core.state import Array
from sem_core.tabletop.workcell import Workcell

_PAPER_STATE_WEIGHT, _PAPER_COST_WEIGHT = 100.0, 1.0


@dataclass(frozen=True, eq=False)
class Lesson:
    """A batch for the network called `name`. `seen` is `batch.start` with measurement noise."""

    networks: Mapping[str, GraphNetwork]
    name: str
    specs: Sequence[ParameterSpec]
    cell: Workcell
    batch: Examples
    seen: Array

    def run(self, inputs: Array | Tensor, name: str = "") -> tuple[Tensor, Tensor]:
        """A network's outputs."""
        return self.networks[name or self.name].on_grid(_tensor(inputs))

    def default_outputs(self) -> tuple[Tensor, Tensor]:
        """This network's outputs for the default features."""
        return self.run(
            features.default_features(self.seen, self.batch.params, self.specs, self.cell)
        )

    @property
    def moved(self) -> Array:
        """(K, N) booleans."""
        return np.asarray(np.abs(self.batch.end - self.batch.start).max(axis=2).T > MOVED)

    def zone_loss(self, logits: Tensor) -> Tensor:
        """Cross-entropy of the zones the blocks end in."""
        zones = torch.from_numpy(self.cell.zones(self.batch.end).T.copy())
        return functional.cross_entropy(logits.flatten(0, 1), zones.flatten())


def default_loss(lesson: Lesson) -> Tensor:
    """Absolute errors, so that a chaotic outcome predicts its median and not a blend of modes."""
    nodes, costs = lesson.default_outputs()
    moves = (lesson.batch.end - lesson.seen).transpose(1, 0, 2) / features.LENGTH_UNIT
    moved = _tensor(lesson.moved)
    position = ((nodes[..., :3] - _tensor(moves)).abs().sum(2) * moved).sum() / moved.sum().clamp(1)
    return (
        position
        + 3 * functional.binary_cross_entropy_with_logits(nodes[..., 3], moved)
        + 2 * lesson.zone_loss(nodes[..., 4:])
        + 2 * functional.l1_loss(costs, _tensor(lesson.batch.cost))
    )


def paper_loss(lesson: Lesson) -> Tensor:
    """The paper's weighted squared errors."""
    batch = lesson.batch
    nodes, costs = lesson.run(features.paper_features(lesson.seen, batch.params, batch.colors))
    errors = nodes - _tensor((batch.end - lesson.seen).transpose(1, 0, 2))
    cost = functional.mse_loss(costs, _tensor(batch.cost))
    return _PAPER_STATE_WEIGHT * errors.square().sum(2).mean() + _PAPER_COST_WEIGHT * cost


def latent_loss(lesson: Lesson) -> Tensor:
    """Reconstruct both states, and predict the second through the skill's latent dynamics."""
    batch, count = lesson.batch, lesson.seen.shape[1]
    end = np.where(lesson.moved.T[..., None], batch.end, lesson.seen)
    both = np.concatenate([lesson.seen, end])
    codes = lesson.run(features.state_features(both, lesson.cell), ENCODER)[0]
    before, after = codes.chunk(2, dim=1)
    action = _tensor(features.parameter_features(batch.params, lesson.specs, count))
    change, costs = lesson.run(torch.cat([before, action], dim=2))
    decoded = lesson.run(torch.cat([codes, before + change], dim=1), DECODER)[0]
    first, second, predicted = decoded.chunk(3, dim=1)
    truth = _tensor(features.scaled_positions(both))
    true_first, true_second = truth.chunk(2, dim=1)
    return (
        functional.l1_loss(torch.cat([first, second], dim=1)[..., :3], truth)
        + 20 * functional.l1_loss((predicted - first)[..., :3], true_second - true_first)
        + 0.1 * functional.mse_loss(before + change, after)
        + lesson.zone_loss(predicted[..., 3:])
        + functional.l1_loss(costs, _tensor(batch.cost))
    )


def precondition_loss(lesson: Lesson) -> Tensor:
    """Cross-entropy of whether the execution succeeded."""
    logits = lesson.default_outputs()[1]
    return functional.binary_cross_entropy_with_logits(logits, _tensor(lesson.batch.succeeded))


def _tensor(values: Array | Tensor) -> Tensor:
    if isinstance(values, Tensor):
        return values
    return torch.from_numpy(np.ascontiguousarray(values, np.float32))
