"""Learned rules and networks behind the effect model interface."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from sem_core.errors import ModelError
from sem_core.extensions.catalog import Catalog
from sem_core.extensions.representation import Representation
from sem_core.models.bundle import Bundle, precondition_name
from sem_core.models.calibration import Calibration
from sem_core.models.dense import DenseNetwork, best_device
from sem_core.models.effect import EffectModel, Prediction, Query, concatenated
from sem_core.models.encoding import Network
from sem_core.rules.predicting import applying, by_rules_alone, within_rules
from sem_core.state import Array
from sem_core.support.extras import require_torch
from sem_core.world import World

# A model must never offer the search a free or negative edge.
_LEAST_COST = 0.01
# Where the models have no evidence, no step is claimed to be likelier to work than not.
_UNKNOWN = Calibration(ceiling=0.5)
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
        self.unfamiliar = bundle.manifest.unfamiliar(world)
        if self.unfamiliar:
            self.calibrations = dict.fromkeys(bundle.manifest.skills, _UNKNOWN)
        self.rules = {name: entry.rules for name, entry in entries if entry.rules}
        catalog, self._world = Catalog.of(world), world
        installed = (
            [name for name in catalog.skill_names() if name in self.rules] if self.rules else []
        )
        self._parameters = {s.name: s.parameters for s in catalog.load_skills(installed)}
        self._like: Prediction | None = None
        device = None if plain or not bundle.weights else best_device()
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
        sure = sure * (1.0 if found.trust is None else found.trust)
        curve = self.calibrations.get(skill)
        return np.asarray(curve.foreseen(sure) * curve.ceiling if curve else sure)

    def precondition(self, query: Query) -> Array:
        """(N,) logits of a skill's learned precondition."""
        specs = self.manifest.skills[query.skill].parameters
        features = self.encoding.features(query.states, query.params, specs)
        return self._networks[precondition_name(query.skill)](features)[1]

    def _chunks(self, query: Query) -> list[Query]:
        if self._plain or query.skill not in self._dense:
            return [query]
        return query.split(self._dense[query.skill].chunk_size(len(query.states.ids)))

    def _predict(self, query: Query) -> Prediction:
        if not (rules := self.rules.get(query.skill)):
            found = self._by_network(query)
        else:
            steps = applying(rules, self._parameters[query.skill], query)
            if rules.complete:
                found = self._as_a_network_would(by_rules_alone(steps, query.states), query)
            else:
                found = within_rules(steps, self._by_network(query))
        if self.rules and found.trust is None:
            found = replace(found, trust=np.ones(len(found.costs)))
        return replace(found, costs=np.maximum(found.costs, _LEAST_COST))

    def _by_network(self, query: Query) -> Prediction:
        specs = self.manifest.skills[query.skill].parameters
        with np.errstate(all="ignore"):
            return self.encoding.predict(self._networks, query, specs)

    def _as_a_network_would(self, found: Prediction, query: Query) -> Prediction:
        """The search joins the predictions for all skills, so they must have the same parts."""
        if not (like := self._like):
            return found
        if like.facts is not None:
            facts = self._world.facts(query.states.as_in(found))
            found = replace(found, facts=np.eye(like.facts.shape[2], dtype=np.float32)[facts])
        if like.atoms is not None and found.atoms is None:
            found = replace(found, atoms=query.states.row_atoms())
        never = like.other and replace(found, chance=np.zeros(len(found.costs)), trust=None)
        return replace(found, chance=None if like.chance is None else found.chance, other=never)

    def _check_shapes(self, world: World, bundle: Bundle) -> None:
        kinds = range(len(world.types))
        header = {"ids": list(kinds), "kinds": kinds}
        blank = Representation.of(world).restore(header, np.zeros(world.layout.present.shape))
        states = blank.repeated(1)
        for name, entry in ((n, e) for n, e in self.manifest.skills.items() if e.has_network):
            query = Query(name, states, np.zeros((1, len(entry.parameters))))
            try:
                self._like = self._by_network(query)
                facts = self._like.facts
                if facts is not None and facts.shape[2] != len(world.fact_names):
                    raise ValueError("the wrong number of outputs")
                if entry.learned_precondition:
                    self.precondition(query)
            except (KeyError, ValueError, IndexError, RuntimeError) as error:
                raise ModelError(
                    f"{bundle.origin}: the model of {name} is damaged; its weights do not fit "
                    f"the {self.manifest.architecture} architecture ({str(error)[:120]})"
                ) from None
