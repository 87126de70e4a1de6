"""Fits networks to transitions. One thread and one seed, so the result repeats."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from sem_core.errors import TrainingError
from sem_core.learning.config import Training
from sem_core.models.encoding import Encoding, Specs, Weights
from sem_core.models.examples import Examples, draw_batch

_LARGEST_LOSS = 1e6
_REHEARSAL_WEIGHT, _REHEARSAL_RATE = 10.0, 0.1


@dataclass(frozen=True, eq=False)
class TrainingJob:
    """Networks to fit together: one, or all those that share a latent space.

    On the start states and parameters in `rehearsal`, a network keeps to its earlier outputs.
    """

    encoding: Encoding
    data: Mapping[str, Sequence[Examples]]
    specs: Mapping[str, Specs]
    earlier: Mapping[str, Weights]
    settings: Training
    seed: int
    classifier: bool = False
    rehearsal: Sequence[Examples] = ()


def train(job: TrainingJob) -> dict[str, Weights]:
    """Fine-tune the networks that have earlier weights, and train the others from scratch."""
    import torch

    torch.set_num_threads(1)
    # Once an easy skill is learned, its gradients become denormal, and ten times slower.
    torch.set_flush_denormal(True)
    try:
        return _train(_prepared(job))
    finally:
        torch.set_flush_denormal(False)


def _prepared(job: TrainingJob) -> TrainingJob:
    if job.encoding.shared:
        return job
    ((name, groups),) = job.data.items()
    encoding, own, specs = job.encoding.for_training(groups, job.specs[name])
    rehearsal = job.encoding.for_training(job.rehearsal, job.specs[name])[1]
    return replace(
        job, encoding=encoding, data={name: own}, specs={name: specs}, rehearsal=rehearsal
    )


def _train(job: TrainingJob) -> dict[str, Weights]:
    import torch

    from sem_core.models import networks as nets
    from sem_core.models.training_batch import TrainingBatch

    torch.manual_seed(job.seed)
    rng, settings = np.random.default_rng(job.seed), job.settings
    networks: dict[str, nets.GraphNetwork] = {}
    for name, (inputs, outputs) in _sizes(job).items():
        if name in job.earlier:
            networks[name] = nets.network_from(job.earlier[name])
        elif job.encoding.pooled or job.classifier:
            networks[name] = nets.PooledNetwork(inputs, outputs, settings.hidden)
        else:
            networks[name] = nets.PaperNetwork(inputs, outputs)
    for name, groups in job.data.items():
        # A few new transitions say little of the linear path of a network that has seen many.
        if not (job.classifier or job.rehearsal) and (
            fixed := job.encoding.linear_path(groups, job.specs[name])
        ):
            cast(nets.PooledNetwork, networks[name]).fix_linear_path(fixed)
    teachers = {name: nets.network_from(job.earlier[name]) for name in job.data if job.rehearsal}
    for name in teachers:
        _admit_inputs(job, name, networks[name])
    rows = max(sum(len(group.cost) for group in groups) for groups in job.data.values())
    steps = min(settings.max_steps, settings.epochs * math.ceil(rows / settings.batch))
    rate = settings.fine_tune_rate if set(networks) <= set(job.earlier) else settings.rate
    rate, decay = (rate * _REHEARSAL_RATE, 0.0) if teachers else (rate, settings.weight_decay)
    parameters = [
        p for network in networks.values() for p in network.parameters() if p.requires_grad
    ]
    optimiser = torch.optim.AdamW(parameters, rate, weight_decay=decay, fused=True)
    for step in range(steps):
        warm_up, cool_down = min(1, (step + 1) / (0.03 * steps)), 1 - step / steps
        optimiser.param_groups[0]["lr"] = rate * warm_up * cool_down
        optimiser.zero_grad()
        for name, groups in job.data.items():
            batch = draw_batch(groups, settings.batch, rng)
            seen = job.encoding.jittered(batch.starts, settings.jitter, rng)
            training = TrainingBatch(networks, name, job.specs[name], batch, seen)
            loss = (
                _classifier_loss(job, training) if job.classifier else job.encoding.loss(training)
            )
            if teachers:
                loss = loss + _REHEARSAL_WEIGHT * _drift(job, training, teachers[name], rng)
            if not loss.item() < _LARGEST_LOSS:
                raise TrainingError(
                    f"training of {name} diverged at step {step} (loss {loss.item():.3g}); lower "
                    "training.rate and training.fine_tune_rate. Data and earlier models are kept"
                )
            loss.backward()
        torch.nn.utils.clip_grad_norm_(parameters, 5.0, foreach=True)
        optimiser.step()
        if job.encoding.sparse and not (job.classifier or teachers):
            for network in networks.values():
                nets.shrink_inputs(network, settings.sparsity * rate * warm_up * cool_down)
    return {name: nets.weights_of(network) for name, network in networks.items()}


def _admit_inputs(job: TrainingJob, name: str, network: Any) -> None:
    """Let the hidden layers see what is new in the data, however far out of their range."""
    for group in job.data[name] if network.low is not None else ():
        inputs = network.low.new_tensor(
            job.encoding.features(group.starts, group.params, job.specs[name])
        )
        network.low = network.low.minimum(inputs.amin((0, 1)))
        network.high = network.high.maximum(inputs.amax((0, 1)))


def _sizes(job: TrainingJob) -> dict[str, tuple[int, int]]:
    sizes: dict[str, tuple[int, int]] = {}
    for name, (batch, *_) in job.data.items():
        given = batch.starts, batch.params, job.specs[name]
        if job.classifier:
            sizes[name] = job.encoding.features(*given).shape[2], 1
        else:
            sizes |= job.encoding.sizes(name, *given)
    return sizes


def _classifier_loss(job: TrainingJob, training: Any) -> Any:
    from torch.nn import functional

    logits = training.run(
        job.encoding.features(training.seen, training.examples.params, training.specs)
    )[1]
    return functional.binary_cross_entropy_with_logits(
        logits, logits.new_tensor(training.examples.succeeded)
    )


def _drift(job: TrainingJob, training: Any, teacher: Any, rng: np.random.Generator) -> Any:
    """How far the network's outputs have moved from its earlier ones, away from the new data."""
    from sem_core.models.training_batch import tensor

    batch = draw_batch(job.rehearsal, job.settings.batch, rng)
    inputs = tensor(job.encoding.features(batch.starts, batch.params, training.specs))
    if teacher.low is not None:
        # The teacher knows nothing of what lies beyond its range.
        inputs = inputs.clamp(teacher.low, teacher.high)
    pairs = zip(training.run(inputs), teacher.on_grid(inputs), strict=True)
    return sum((now - then.detach()).abs().mean() for now, then in pairs)
