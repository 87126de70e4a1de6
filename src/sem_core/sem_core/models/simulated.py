"""The simulator as an effect model: exact, and thousands of times slower than a network."""

from collections.abc import Sequence

import numpy as np

from sem_core.chance import trial_seed
from sem_core.extensions.catalog import Catalog
from sem_core.extensions.simulation import BatchSimulator
from sem_core.models.effect import EffectModel, Prediction, Query
from sem_core.outcome import Trial
from sem_core.state import batch_of
from sem_core.world import World


class SimulatedModel(EffectModel):
    """Executes every query in the world's simulator."""

    is_slow = True

    def __init__(self, world: World) -> None:
        self._world, self._rng = world, np.random.default_rng(0)

    def predict(self, queries: Sequence[Query]) -> list[Prediction]:
        """A skill that fails has an infinite cost. A stochastic world gives one random outcome."""
        return [self._predict(query) for query in queries]

    def _predict(self, query: Query) -> Prediction:
        (skill,) = Catalog.of(self._world).load_skills([query.skill])
        trials = [
            Trial(skill, params, query.states.rows(i), seed=trial_seed(self._world, self._rng))
            for i, params in enumerate(query.params)
        ]
        outcomes = BatchSimulator.of(self._world).simulate(trials)
        costs = [np.inf if outcome.failure else outcome.cost for outcome in outcomes]
        ends = batch_of([outcome.state for outcome in outcomes])
        # A trial that was refused leaves the robot where it was.
        known = ends.posture.shape[-1] == query.states.posture.shape[-1]
        posture = ends.posture if known else query.states.row_postures()
        return Prediction(ends.values, np.array(costs), atoms=ends.row_atoms(), posture=posture)
