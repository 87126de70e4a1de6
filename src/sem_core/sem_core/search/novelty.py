"""Keeps a search from going round in circles where its heuristic says nothing."""

import numpy as np

from sem_core.search.tree import Nodes
from sem_core.state import Array, ObjectState

_BINS = 3


class Novelty:
    """Counts how often each kind of state has been queued.

    A kind is each object's mark, whether it has changed since the start and, in a world without
    facts, the third of its range that each feature is in. Unlocking a drawer brings no goal
    nearer, but it is the first of its kind, and so comes before the tenth way to shift a cube.
    """

    def __init__(self, start: ObjectState, by_features: bool, rng: np.random.Generator) -> None:
        self._start, self._layout, self._by_features = start, start.layout, by_features
        self._columns = np.flatnonzero(self._layout.changing)
        self._lows = np.array([feature.low for feature in self._layout.features], np.float32)
        count = len(start.ids)
        self._object_signs = rng.integers(1, 2**40, count)
        self._feature_signs = rng.integers(1, 2**40, count * len(self._columns))
        self._counts: dict[int, int] = {}

    def staleness(self, nodes: Nodes) -> Array:
        """(N,): the logarithm of how many of their kind came before, the cheapest first."""
        changed = self._start.as_in(nodes).changed(self._start)
        kinds = (2 * nodes.marks + changed) @ self._object_signs
        if self._by_features:
            thirds = (nodes.values - self._lows) / self._layout.spans.clip(1e-9) * _BINS
            kinds += self._hashed(thirds.clip(0, _BINS - 1))
        earlier = np.empty(len(nodes))
        order = np.argsort(nodes.g)
        for row, kind in zip(order, kinds[order].tolist(), strict=True):
            earlier[row] = self._counts[kind] = self._counts.get(kind, 0) + 1
        return np.asarray(np.log2(earlier))

    def _hashed(self, bins: Array) -> Array:
        whole = bins[..., self._columns].astype(np.int64)
        return np.asarray(whole.reshape(len(bins), len(self._feature_signs)) @ self._feature_signs)


class ValueNovelty:
    """Counts each value of each object's features apart, among states with the same marks.

    Where values combine freely, nearly every state is the first of its kind. But few show a value
    for the first time, such as a door that is open or an item in the hand, and the way to a goal
    leads through those.
    """

    def __init__(self, start: ObjectState, bins: int, rng: np.random.Generator) -> None:
        layout = self._layout = start.layout
        self._objects, self._columns = np.nonzero(
            layout.present[list(start.kinds)] & layout.changing
        )
        features = [layout.features[column] for column in self._columns]
        self._lows = np.array([feature.low for feature in features])
        self._widths = np.array(
            [1.0 if f.kind == "discrete" else (f.high - f.low) / bins for f in features]
        )
        self._mark_hash = rng.integers(1, 2**40, len(start.ids))
        self._offsets = rng.integers(1, 2**40, len(features))
        self._counts = np.zeros(2**18, np.int32)

    def staleness(self, nodes: Nodes) -> Array:
        """(N,): the logarithm of how often each node's rarest value came before."""
        values = nodes.values[:, self._objects, self._columns]
        bins = np.rint((values - self._lows) / self._widths).astype(np.int64)
        slots = (bins + self._offsets + (nodes.marks @ self._mark_hash)[:, None]) % len(
            self._counts
        )
        earlier = np.zeros(len(nodes))
        for row in np.argsort(nodes.g):
            earlier[row] = self._counts[slots[row]].min(initial=2**30)
            self._counts[slots[row]] += 1
        return np.asarray(np.log2(1 + earlier))
