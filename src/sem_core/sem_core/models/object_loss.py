"""What the networks of `ObjectEncoding` are trained to minimise."""

from typing import Any

import numpy as np
from torch import Tensor
from torch.nn import functional

from sem_core.models.training_batch import TrainingBatch, tensor
from sem_core.state import Array

_CHANGES, _RIGHT = 0, 1
# What the outcome that fits worse still learns from a transition, so that neither falls idle.
_LOSERS_SHARE = 0.02


def object_loss(encoding: Any, training: TrainingBatch) -> Tensor:
    """Absolute errors, so that a chaotic outcome predicts its median and not a blend of modes."""
    batch = training.examples
    nodes, costs = _outputs(encoding, training)
    errors, right = _errors(encoding, training, nodes)
    loss = errors.mean() + _doubt(nodes, right & (batch.failed == 0)[:, None]).mean()
    if (steps := encoding.posture_targets(training)) is not None:
        known = np.isfinite(steps)
        misses = nodes[..., encoding.facts.stop :].mean(0) - tensor(np.nan_to_num(steps))
        loss += (misses.abs() * tensor(known)).mean()
    scale = max(float(np.median(batch.cost)), 1e-3)
    return loss + 4 / scale * functional.l1_loss(costs, tensor(batch.cost))


def outcomes_loss(encoding: Any, training: TrainingBatch) -> Tensor:
    """The first outcome learns what it can, and the second what the first gets wrong."""
    batch, acted = training.examples, np.asarray(training.changed.any(axis=0))
    nodes, costs = _outputs(encoding, training)
    *heads, logits = encoding.parts(nodes)
    (first, first_right), (second, second_right) = (_errors(encoding, training, h) for h in heads)
    missed = acted & ~first_right.all(axis=1)
    to_second = missed & (second_right.all(axis=1) | (second < first).numpy())
    to_first = acted & ~to_second
    loss = first * tensor(to_first + _LOSERS_SHARE * to_second) + second * tensor(missed)
    loss += _doubt(heads[0], first_right) * tensor(to_first)
    loss += _doubt(heads[1], second_right) * tensor(to_second)
    occurred = tensor(np.where(acted, to_second, 2)).long()
    total: Tensor = loss.sum() / max(1, acted.sum())
    total += 2 * functional.cross_entropy(logits.max(0).values, occurred)
    # Squared errors, since plans are priced by the mean cost.
    scale = max(float(np.mean(batch.cost)), 1e-3)
    return total + 4 / scale * functional.mse_loss(costs, tensor(batch.cost)).add(1e-6).sqrt()


def _outputs(encoding: Any, training: TrainingBatch) -> tuple[Tensor, Tensor]:
    inputs = encoding.features(training.seen, training.examples.params, training.specs)
    nodes, costs = training.run(inputs)
    return encoding.own_outputs(nodes, training.seen), costs


def _errors(encoding: Any, training: TrainingBatch, nodes: Tensor) -> tuple[Tensor, Array]:
    """One outcome's (N,) losses, and (N, K) booleans for the objects that it gets right."""
    batch, seen, layout = training.examples, training.seen, encoding.layout
    present, changed = layout.present[list(seen.kinds)], training.changed
    steps = (layout.difference(batch.end, seen.values) / encoding.units)[..., encoding.smooth]
    errors = (nodes[..., encoding.deltas] - tensor(steps.transpose(1, 0, 2))).abs()
    counted = changed[..., None] * present[:, None, encoding.smooth]
    loss: Tensor = (errors * tensor(counted)).sum((0, 2)) * (len(steps) / max(1, changed.sum()))
    loss += 3 * _binary(nodes[..., _CHANGES], changed)
    for column, logits in encoding.classes.items():
        # These are read only for an object that changes; the many others would teach them to copy.
        if (counted := changed * present[:, column, None]).any():
            levels = np.rint(batch.end[..., column] - layout.features[column].low)
            wrong = _cross_entropy(nodes[..., logits], levels) * tensor(counted)
            loss += wrong.sum(0) * (len(steps) / counted.sum())
    if encoding.fact_count:
        facts = encoding.facts_of(seen.with_values(batch.end))
        loss += 2 * _cross_entropy(nodes[..., encoding.facts], facts).mean(0)
    # An object that stays is judged against the truth, so that input noise is not taken for error.
    predicted = encoding.next_values(nodes.detach().numpy(), seen)
    stays = (nodes[..., _CHANGES].detach().numpy() <= 0).T
    predicted[stays] = batch.start[stays]
    return loss, layout.distance(predicted, batch.end) <= 1


def _doubt(nodes: Tensor, right: Array) -> Tensor:
    return 2 * _binary(nodes[..., _RIGHT], right.T)


def _binary(logits: Tensor, wanted: Array) -> Tensor:
    """(N,) means, for (K, N) logits and booleans."""
    each = functional.binary_cross_entropy_with_logits(logits, tensor(wanted), reduction="none")
    return each.mean(0)


def _cross_entropy(logits: Tensor, classes: Array) -> Tensor:
    """(K, N) losses, for (K, N, classes) logits and (N, K) classes."""
    wanted = tensor(classes.T).long().clamp(0, logits.shape[2] - 1)
    each = functional.cross_entropy(logits.flatten(0, 1), wanted.flatten(), reduction="none")
    return each.view(wanted.shape)
