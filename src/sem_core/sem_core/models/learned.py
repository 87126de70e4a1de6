"""Trained networks behind the effect model interface."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from sem_core.errors import ModelError
from sem_core.extensions.representation import Representation
from sem_core.models.bundle import Bundle, precondition_name
from sem_core.models.dense import DenseNetwork, best_device
from sem_core.models.effect import EffectModel, Prediction, Query, concatenated
from sem_core.models.encoding import Network
from sem_core.state import Array
from sem_core.support.extras import require_torch
from sem_core.world import World

# A model must never offer the search a free or negative edge.
_LEAST_COST = 0.01
# Handing fewer full chunks than this to threads costs more than it saves.
_CHUNKS_WORTH_THREADS = 6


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

    def __init__(
        self, world: World, bundle: Bundle, plain: bool = False, threaded: bool = True
    ) -> None:
        bundle.manifest.check_fits(world)
        self.manifest, self.encoding = bundle.manifest, bundle.manifest.encoding(world)
        self._plain, self._pool = plain, _pool()
        self._threaded = threaded
        entries = bundle.manifest.skills.items()
        self.calibrations = {name: e.calibration for name, e in entries if e.calibration}
        device = None if plain else best_device()
        self._dense = {name: DenseNetwork(w, device) for name, w in bundle.weights.items()}
        self._networks: dict[str, Network] = dict(self._dense)
        self._check_shapes(bundle.manifest.known_world(world), bundle)
        if plain:
            require_torch("the paper's forward pass")
            import torch

            from sem_core.models.networks import network_from

            torch.set_num_threads(1)
            self._networks = {n: network_from(w).on_batch for n, w in bundle.weights.items()}

    def predict(self, queries: Sequence[Query]) -> list[Prediction]:
        """In chunks that fit the cache, spread over threads if there are many."""
        chunks = [self._chunks(query) for query in queries]
        flat = [chunk for parts in chunks for chunk in parts]
        spread = self._threaded and len(flat) - len(queries) >= _CHUNKS_WORTH_THREADS
        done = iter((self._pool.map if spread else map)(self._predict, flat))
        return [concatenated([next(done) for _ in parts]) for parts in chunks]

    def confidence(self, skill: str, found: Prediction) -> Array:
        """(N,) probabilities that every object ends as a skill's prediction says."""
        each = found.right if found.facts is None else found.facts.max(axis=2)
        sure = np.ones(len(found.costs)) if each is None else each.prod(axis=1)
        sure = sure * np.isfinite(found.costs) * (1.0 if found.chance is None else found.chance)
        curve = self.calibrations.get(skill)
        return np.asarray(curve.foreseen(sure) * curve.ceiling if curve else sure)

    def precondition(self, query: Query) -> Array:
        """(N,) logits of a skill's learned precondition."""
        specs = self.manifest.skills[query.skill].parameters
        features = self.encoding.features(query.states, query.params, specs)
        return self._networks[precondition_name(query.skill)](features)[1]

    def _chunks(self, query: Query) -> list[Query]:
        rows = self._dense[query.skill].chunk_size(len(query.states.ids))
        return [query] if self._plain else query.split(rows)

    def _predict(self, query: Query) -> Prediction:
        specs = self.manifest.skills[query.skill].parameters
        with np.errstate(all="ignore"):
            found = self.encoding.predict(self._networks, query, specs)
        return replace(found, costs=np.maximum(found.costs, _LEAST_COST))

    def _check_shapes(self, world: World, bundle: Bundle) -> None:
        kinds = range(len(world.types))
        header = {"ids": list(kinds), "kinds": kinds}
        blank = Representation.of(world).restore(header, np.zeros(world.layout.present.shape))
        states = blank.repeated(1)
        for name, entry in self.manifest.skills.items():
            query = Query(name, states, np.zeros((1, len(entry.parameters))))
            try:
                facts = self._predict(query).facts
                if facts is not None and facts.shape[2] != len(world.fact_names):
                    raise ValueError("the wrong number of outputs")
                if entry.learned_precondition:
                    self.precondition(query)
            except (KeyError, ValueError, IndexError, RuntimeError) as error:
                raise ModelError(
                    f"{bundle.origin}: the model of {name} is damaged; its weights do not fit "
                    f"the {self.manifest.architecture} architecture ({str(error)[:120]})"
                ) from None
