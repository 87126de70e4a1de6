"""Fits networks to transitions. One thread and one seed, so the result repeats."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sem_core.errors import TrainingError
from sem_core.learning.config import Training
from sem_core.learning.dataset import Examples, draw_batch
from sem_core.models import features
from sem_core.models.bundle import DECODER, ENCODER, Weights
from sem_core.models.features import LATENT_SIZE, ParameterSpec
from sem_core.tabletop.workcell import ZONES, Workcell

_LARGEST_LOSS = 1e6


@dataclass(frozen=True, eq=False)
class TrainingJob:
    """Networks to fit together: one, or all those that share a latent space."""

    kind: Literal["default", "paper", "latent", "precondition"]
    data: Mapping[str, Sequence[Examples]]
    specs: Mapping[str, Sequence[ParameterSpec]]
    earlier: Mapping[str, Weights]
    cell: Workcell
    settings: Training
    seed: int


def train(job: TrainingJob) -> dict[str, Weights]:
    """Fine-tune the networks that have earlier weights, and train the others from scratch."""
    import torch

    from sem_core.learning import losses
    from sem_core.models import networks as nets

    torch.set_num_threads(1)
    torch.manual_seed(job.seed)
    rng, settings = np.random.default_rng(job.seed), job.settings
    networks: dict[str, nets.GraphNetwork] = {}
    for name, (inputs, outputs) in _sizes(job).items():
        if name in job.earlier:
            networks[name] = nets.network_from(job.earlier[name])
        elif job.kind == "paper":
            networks[name] = nets.PaperNetwork(inputs, outputs)
        else:
            networks[name] = nets.PooledNetwork(inputs, outputs, settings.hidden)
    loss_of = {
        "default": losses.default_loss,
        "paper": losses.paper_loss,
        "latent": losses.latent_loss,
        "precondition": losses.precondition_loss,
    }[job.kind]
    rows = max(sum(len(group.cost) for group in groups) for groups in job.data.values())
    steps = min(settings.max_steps, settings.epochs * math.ceil(rows / settings.batch))
    rate = settings.fine_tune_rate if set(networks) <= set(job.earlier) else settings.rate
    parameters = [p for network in networks.values() for p in network.parameters()]
    optimiser = torch.optim.AdamW(parameters, rate, weight_decay=settings.weight_decay, fused=True)
    for step in range(steps):
        warm_up, decay = min(1, (step + 1) / (0.03 * steps)), 1 - step / steps
        optimiser.param_groups[0]["lr"] = rate * warm_up * decay
        optimiser.zero_grad()
        for name, groups in job.data.items():
            batch = draw_batch(groups, settings.batch, rng)
            seen = batch.start + settings.jitter * rng.standard_normal(
                batch.start.shape, np.float32
            )
            loss = loss_of(losses.Lesson(networks, name, job.specs[name], job.cell, batch, seen))
            if not loss.item() < _LARGEST_LOSS:
                raise TrainingError(
                    f"training of {name} diverged at step {step} (loss {loss.item():.3g}); lower "
                    "training.rate and training.fine_tune_rate. Data and earlier models are kept"
                )
            loss.backward()  # type: ignore[no-untyped-call]
        torch.nn.utils.clip_grad_norm_(parameters, 5.0, foreach=True)
        optimiser.step()
    return {name: nets.weights_of(network) for name, network in networks.items()}


def _sizes(job: TrainingJob) -> dict[str, tuple[int, int]]:
    """Each network's numbers of inputs and outputs per node."""
    sizes = {}
    for name, (batch, *_) in job.data.items():
        if job.kind == "paper":
            sizes[name] = (
                features.paper_features(batch.start, batch.params, batch.colors).shape[2],
                3,
            )
        elif job.kind == "latent":
            sizes[ENCODER] = features.state_features(batch.start, job.cell).shape[2], LATENT_SIZE
            sizes[DECODER] = LATENT_SIZE, 3 + len(ZONES)
            sizes[name] = LATENT_SIZE + len(job.specs[name]), LATENT_SIZE
        else:
            inputs = features.default_features(batch.start, batch.params, job.specs[name], job.cell)
            sizes[name] = inputs.shape[2], 1 if job.kind == "precondition" else 4 + len(ZONES)
    return sizes
