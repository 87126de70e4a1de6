"""The networks' forward passes as plain matrix products, for serving without PyTorch."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from sem_core.state import Array

# Work on at most this many nodes (or edges) at once, so that the activations stay in cache.
_CHUNK_ROWS = 1536


def best_device() -> str | None:
    """`cuda` where PyTorch can use a GPU; None, meaning NumPy, elsewhere."""
    if not os.path.exists("/dev/nvidiactl"):
        return None
    import torch

    return "cuda" if torch.cuda.is_available() else None


class DenseNetwork:
    """Equal to the network in `networks` with the same weights; runs on NumPy or a torch device."""

    def __init__(self, weights: Mapping[str, Array], device: str | None = None) -> None:
        self._device = device
        self._pooled = "skip.weight" in weights
        self._xp: Any = np
        if device:
            import torch

            self._xp = torch
        self._weights = {name: self._array(value.T.copy()) for name, value in weights.items()}

    def chunk_size(self, blocks: int) -> int:
        """How many graphs of this size are best sent through at once."""
        rows = blocks if self._pooled else blocks * blocks // 2 + 1
        return max(1, (100 if self._device else 1) * _CHUNK_ROWS // rows)

    def __call__(self, features: Array) -> tuple[Array, Array]:
        """(K, N, F) features to (K, N, outputs) node outputs and (N,) graph outputs."""
        count, graphs, width = features.shape
        x = self._array(features.reshape(-1, width))
        w = self._weights
        seen = self._xp.minimum(self._xp.maximum(x, w["low"]), w["high"]) if "low" in w else x
        h = self._layer(self._layer(seen, "embed.0"), "embed.2")
        nodes, summary = (
            self._pooled_body(x, h, count) if self._pooled else self._paper_body(h, count)
        )
        totals = self._layer(self._layer(summary, "graph.0"), "graph.2", relu=False)[:, 0]
        if self._device:
            nodes, totals = nodes.cpu().numpy(), totals.cpu().numpy()
        return nodes.reshape(count, graphs, -1), totals

    def _pooled_body(self, x: Any, h: Any, count: int) -> tuple[Any, Any]:
        w, width = self._weights, h.shape[1]
        for name in ("rounds.0", "rounds.1"):
            # Bias and ReLU commute with a maximum, so they act once per graph.
            sent = self._xp.amax((h @ w[f"{name}.lin.weight"]).reshape(count, -1, width), 0)
            heard = self._layer(self._relu(sent + w[f"{name}.lin.bias"]), f"{name}.lin_l", False)
            own = (h @ w[f"{name}.lin_r.weight"]).reshape(count, -1, width)
            own += heard
            h = self._relu(own).reshape(-1, width)
        nodes = self._layer(h, "node", relu=False) + x @ w["skip.weight"]
        return nodes, self._xp.amax(h.reshape(count, -1, width), 0)

    def _paper_body(self, h: Any, count: int) -> tuple[Any, Any]:
        # The first and last message layers are linear, so they move from the edges to the nodes.
        w = self._weights
        first, last = w["messages.mlp.0.weight"], w["messages.mlp.4.weight"]
        receiver = (h @ first[:32] + w["messages.mlp.0.bias"]).reshape(count, 1, -1, 128)
        edges = self._relu(receiver + (h @ first[32:]).reshape(1, count, -1, 128))
        edges = self._layer(edges.reshape(-1, 128), "messages.mlp.2").reshape(count, count, -1, 128)
        own = self._xp.arange(count)
        summed = (edges.sum(1) - edges[own, own]).reshape(-1, 128)
        heard = summed @ last + (count - 1) * w["messages.mlp.4.bias"]
        out = self._layer(self._layer(self._xp.hstack([h, heard]), "node.0"), "node.2", relu=False)
        return out[:, :-32], out[:, -32:].reshape(count, -1, 32).sum(0)

    def _layer(self, x: Any, name: str, relu: bool = True) -> Any:
        y = x @ self._weights[f"{name}.weight"]
        y += self._weights[f"{name}.bias"]
        return self._relu(y) if relu else y

    def _relu(self, x: Any) -> Any:
        if self._device:
            return x.relu_()
        # NumPy's maximum is vectorised for two arrays, and several times slower with a scalar.
        return np.maximum(x, _zeros(x.size).reshape(x.shape), out=x)

    def _array(self, value: Array) -> Any:
        return self._xp.tensor(value, device=self._device) if self._device else value


_ZEROS = np.zeros(1 << 19, np.float32)


def _zeros(size: int) -> Array:
    return _ZEROS[:size] if size <= len(_ZEROS) else np.zeros(size, np.float32)
