"""The tuned forward pass against PyTorch Geometric's."""

import numpy as np
import pytest
import torch

from sem_core.models.dense import DenseNetwork
from sem_core.models.networks import PaperNetwork, PooledNetwork, network_from, weights_of
from sem_core.models.versions import load_models
from sem_tabletop.world import Tabletop


def random_weights(network):
    torch.manual_seed(0)
    for parameter in network.parameters():
        torch.nn.init.normal_(parameter, std=0.1)
    return weights_of(network)


WEIGHTS = {
    "pooled": random_weights(PooledNetwork(12, 9, 32)),
    "paper": random_weights(PaperNetwork(11, 3)),
    **load_models(Tabletop()).weights,
}


def features_for(weights, blocks):
    width = weights["embed.0.weight"].shape[1]
    return np.random.default_rng(0).uniform(-1, 1, (blocks, 5, width)).astype(np.float32)


@pytest.mark.parametrize("name", WEIGHTS)
@pytest.mark.parametrize("blocks", [1, 6, 13])
def test_every_path_gives_what_the_pyg_batch_gives(name, blocks):
    x, network = features_for(WEIGHTS[name], blocks), network_from(WEIGHTS[name])
    training = [out.detach().numpy() for out in network.on_grid(torch.from_numpy(x))]
    # The torch device path is the one that CUDA takes.
    for outputs in (
        DenseNetwork(WEIGHTS[name])(x),
        DenseNetwork(WEIGHTS[name], "cpu")(x),
        training,
    ):
        for ours, theirs in zip(outputs, network.on_batch(x), strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-4, rtol=0)


def test_reordering_the_blocks_reorders_the_outputs():
    network, x = DenseNetwork(WEIGHTS["tray_sweep"]), features_for(WEIGHTS["tray_sweep"], 7)
    order = np.random.default_rng(1).permutation(7)
    np.testing.assert_allclose(network(x[order])[0], network(x)[0][order], atol=1e-4)
    np.testing.assert_allclose(network(x[order])[1], network(x)[1], atol=1e-4)
