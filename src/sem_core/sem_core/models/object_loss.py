"""What the networks of `ObjectEncoding` are trained to minimise."""

from typing import Any

import numpy as np
from torch import Tensor
from torch.nn import functional

from sem_core.models.training_batch import TrainingBatch, tensor
from sem_core.state import Array

_CHANGES, _RIGHT = 0, 1


def object_loss(encoding: Any, training: TrainingBatch) -> Tensor:
    """Absolute errors, so that a chaotic outcome predicts its median and not a blend of modes."""
    batch, seen, layout = training.examples, training.seen, encoding.layout
    nodes, costs = training.run(encoding.features(seen, batch.params, training.specs))
    nodes = encoding.own_outputs(nodes, seen)
    present, changed = layout.present[list(seen.kinds)], training.changed
    steps = (layout.difference(batch.end, seen.values) / encoding.units)[..., encoding.smooth]
    errors = (nodes[..., encoding.deltas] - tensor(steps.transpose(1, 0, 2))).abs()
    counted = tensor(changed[..., None] * present[:, None, encoding.smooth])
    loss: Tensor = (errors * counted).sum() / max(1, changed.sum())
    loss += 3 * functional.binary_cross_entropy_with_logits(nodes[..., _CHANGES], tensor(changed))
    for column, logits in encoding.classes.items():
        # These are read only for an object that changes; the many others would teach them to copy.
        objects, graphs = np.nonzero(changed * present[:, column, None])
        if len(objects):
            levels = np.rint(batch.end[graphs, objects, column] - layout.features[column].low)
            loss += _cross_entropy(nodes[objects, graphs][None, :, logits], levels[:, None])
    if encoding.world.fact_names:
        facts = encoding.world.facts(seen.with_values(batch.end))
        loss += 2 * _cross_entropy(nodes[..., encoding.facts], facts)
    # An object that stays is judged against the truth, so that input noise is not taken for error.
    predicted = encoding.next_values(nodes.detach().numpy(), seen)
    stays = (nodes[..., _CHANGES].detach().numpy() <= 0).T
    predicted[stays] = batch.start[stays]
    right = (layout.distance(predicted, batch.end) <= 1) & (batch.failed == 0)[:, None]
    loss += 2 * functional.binary_cross_entropy_with_logits(nodes[..., _RIGHT], tensor(right.T))
    scale = max(float(np.median(batch.cost)), 1e-3)
    return loss + 4 / scale * functional.l1_loss(costs, tensor(batch.cost))


def _cross_entropy(logits: Tensor, classes: Array) -> Tensor:
    """For (K, N, classes) logits and (N, K) classes."""
    wanted = tensor(classes.T).long().clamp(0, logits.shape[2] - 1)
    return functional.cross_entropy(logits.flatten(0, 1), wanted.flatten())
