"""Trained networks behind the effect model interface."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from sem_core.errors import ModelError
from sem_core.models import features
from sem_core.models.bundle import DECODER, ENCODER, Bundle, precondition_name
from sem_core.models.dense import DenseNetwork, best_device
from sem_core.models.effect import EffectModel, Prediction, Query, concatenated
from sem_core.state import Array, State
from sem_core.support.extras import require_torch

Network = Callable[[Array], tuple[Array, Array]]
# A model must never offer the search a free or negative edge.
_LEAST_COST = 0.01
# Handing fewer chunks than this to threads costs more than it saves.
_CHUNKS_WORTH_THREADS = 8


@cache
def _pool() -> ThreadPoolExecutor:
    # Whole chunks go to threads; BLAS threads on matrices this small would only contend.
    threadpool_limits(1, "blas")
    # Once glibc has freed a block this large it keeps smaller ones, such as the activations,
    # instead of faulting their pages in again on every call.
    np.empty(16 << 20, np.uint8)
    return ThreadPoolExecutor(min(4, os.cpu_count() or 1))


class LearnedModel(EffectModel):
    """Serves a bundle through the tuned dense path or, if `plain`, through PyG's `Batch`."""

    def __init__(self, bundle: Bundle, plain: bool = False, threaded: bool = True) -> None:
        self.manifest = bundle.manifest
        self._plain, self._pool = plain, _pool()
        self._threaded = threaded
        device = None if plain else best_device()
        self._dense = {name: DenseNetwork(w, device) for name, w in bundle.weights.items()}
        self._networks: dict[str, Network] = dict(self._dense)
        self._check_shapes(bundle)
        if plain:
            require_torch("the paper's forward pass")
            import torch

            from sem_core.models.networks import network_from

            torch.set_num_threads(1)
            self._networks = {n: network_from(w).on_batch for n, w in bundle.weights.items()}

    def predict(self, queries: Sequence[Query]) -> list[Prediction]:
        """See `EffectModel.predict`."""
        chunks = [self._chunks(query) for query in queries]
        flat = [chunk for parts in chunks for chunk in parts]
        spread = self._threaded and len(flat) >= _CHUNKS_WORTH_THREADS
        done = iter((self._pool.map if spread else map)(self._predict, flat))
        return [concatenated([next(done) for _ in parts]) for parts in chunks]

    def precondition(self, query: Query) -> Array:
        """(N,) logits of a skill's learned precondition."""
        return self._networks[precondition_name(query.skill)](self._default_features(query))[1]

    def _chunks(self, query: Query) -> list[Query]:
        rows = self._dense[query.skill].chunk_size(len(query.states.ids))
        return [query] if self._plain else query.split(rows)

    def _predict(self, query: Query) -> Prediction:
        start, network = query.states.positions, self._networks[query.skill]
        zone_logits = None
        with np.errstate(all="ignore"):
            if self.manifest.architecture == "paper":
                colors = features.color_numbers(query.states)
                nodes, costs = network(features.paper_features(start, query.params, colors))
                moves = nodes[..., :3].transpose(1, 0, 2)
            elif self.manifest.architecture == "latent":
                moves, costs, zone_logits = self._through_latent_space(query)
            else:
                nodes, costs = network(self._default_features(query))
                # Blocks predicted to stay keep their exact place, so they do not drift.
                gate = (nodes[..., 3:4] > 0) * np.float32(features.LENGTH_UNIT)
                moves, zone_logits = (nodes[..., :3] * gate).transpose(1, 0, 2), nodes[..., 4:]
            zones = None if zone_logits is None else _softmax(zone_logits)
        return Prediction(start + moves, np.maximum(costs, _LEAST_COST), zones)

    def _through_latent_space(self, query: Query) -> tuple[Array, Array, Array]:
        start, specs = query.states.positions, self.manifest.skills[query.skill].parameters
        before = self._networks[ENCODER](features.state_features(start, self.manifest.workcell))[0]
        action = features.parameter_features(query.params, specs, start.shape[1])
        change, costs = self._networks[query.skill](np.concatenate([before, action], axis=2))
        first, second = (self._networks[DECODER](z)[0] for z in (before, before + change))
        # Taking the difference of two decodings cancels the reconstruction error.
        return features.in_metres((second - first)[..., :3]), costs, second[..., 3:]

    def _default_features(self, query: Query) -> Array:
        specs, cell = self.manifest.skills[query.skill].parameters, self.manifest.workcell
        return features.default_features(query.states.positions, query.params, specs, cell)

    def _check_shapes(self, bundle: Bundle) -> None:
        states = State((0, 1), ("red", "red"), np.zeros((1, 2, 3)))
        for name, entry in self.manifest.skills.items():
            query = Query(name, states, np.zeros((1, len(entry.parameters))))
            try:
                zones = self._predict(query).zones
                if zones is not None and zones.shape != (1, 2, 5):
                    raise ValueError("the wrong number of outputs")
                if entry.learned_precondition:
                    self.precondition(query)
            except (KeyError, ValueError, IndexError, RuntimeError) as error:
                raise ModelError(
                    f"{bundle.origin}: the model of {name} is damaged; its weights do not fit "
                    f"the {self.manifest.architecture} architecture ({str(error)[:120]})"
                ) from None


def _softmax(logits: Array) -> Array:
    """(K, N, Z) logits to (N, K, Z) probabilities."""
    odds = np.exp(np.ascontiguousarray(logits.transpose(2, 1, 0)).clip(-40, 40))
    return np.asarray(odds / odds.sum(axis=0)).transpose(1, 2, 0)
