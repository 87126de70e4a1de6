"""What the networks over equal cubes are trained to minimise."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from sem_core import Array
from sem_core.toolkit import DECODER, ENCODER, TrainingBatch, tensor
from sem_tabletop.models import cube_features as features
from sem_tabletop.workcell import Workcell

_PAPER_STATE_WEIGHT, _PAPER_COST_WEIGHT = 100.0, 1.0
_MOVED = 0.004


def _positions(training: TrainingBatch) -> tuple[Array, Array, Array]:
    """As seen and at the end, (N, K, 3), and (K, N) booleans for the blocks that moved."""
    start, end = training.examples.start[..., :3], training.examples.end[..., :3]
    return training.seen.values[..., :3], end, np.abs(end - start).max(axis=2).T > _MOVED


def _zone_loss(logits: Tensor, end: Array, cell: Workcell) -> Tensor:
    zones = torch.from_numpy(cell.zones(end).T.copy())
    return functional.cross_entropy(logits.flatten(0, 1), zones.flatten())


def cubes_loss(training: TrainingBatch, cell: Workcell) -> Tensor:
    """Absolute errors, so that a chaotic outcome predicts its median and not a blend of modes."""
    (seen, end, moved), batch = _positions(training), training.examples
    nodes, costs = training.run(features.default_features(seen, batch.params, training.specs, cell))
    moves, marked = tensor((end - seen).transpose(1, 0, 2) / features.LENGTH_UNIT), tensor(moved)
    return (
        ((nodes[..., :3] - moves).abs().sum(2) * marked).sum() / marked.sum().clamp(1)
        + 3 * functional.binary_cross_entropy_with_logits(nodes[..., 3], marked)
        + 2 * _zone_loss(nodes[..., 4:], end, cell)
        + 2 * functional.l1_loss(costs, tensor(batch.cost))
    )


def paper_loss(training: TrainingBatch, cell: Workcell) -> Tensor:
    """The paper's weighted squared errors."""
    (seen, end, _), batch = _positions(training), training.examples
    colors = np.vstack([features.color_numbers(state) for state in batch.states])
    nodes, costs = training.run(features.paper_features(seen, batch.params, colors))
    errors = nodes - tensor((end - seen).transpose(1, 0, 2))
    cost = functional.mse_loss(costs, tensor(batch.cost))
    return _PAPER_STATE_WEIGHT * errors.square().sum(2).mean() + _PAPER_COST_WEIGHT * cost


def latent_loss(training: TrainingBatch, cell: Workcell) -> Tensor:
    """Reconstruct both states, and predict the second through the skill's latent dynamics."""
    (seen, end, moved), batch = _positions(training), training.examples
    both = np.concatenate([seen, np.where(moved.T[..., None], end, seen)])
    codes = training.run(features.state_features(both, cell), ENCODER)[0]
    before, after = codes.chunk(2, dim=1)
    action = tensor(features.parameter_features(batch.params, training.specs, seen.shape[1]))
    change, costs = training.run(torch.cat([before, action], dim=2))
    decoded = training.run(torch.cat([codes, before + change], dim=1), DECODER)[0]
    first, second, predicted = decoded.chunk(3, dim=1)
    truth = tensor(features.scaled_positions(both))
    true_first, true_second = truth.chunk(2, dim=1)
    return (
        functional.l1_loss(torch.cat([first, second], dim=1)[..., :3], truth)
        + 20 * functional.l1_loss((predicted - first)[..., :3], true_second - true_first)
        + 0.1 * functional.mse_loss(before + change, after)
        + _zone_loss(predicted[..., 3:], end, cell)
        + functional.l1_loss(costs, tensor(batch.cost))
    )
