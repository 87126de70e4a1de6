"""The simulator as an effect model: exact, and thousands of times slower than a network."""

from collections.abc import Sequence

import numpy as np

from sem_core.models.effect import EffectModel, Prediction, Query
from sem_core.world import Trial, World


class SimulatedModel(EffectModel):
    """Executes every query in the world's simulator."""

    def __init__(self, world: World) -> None:
        self._world = world

    def predict(self, queries: Sequence[Query]) -> list[Prediction]:
        """A skill that fails has an infinite cost."""
        return [self._predict(query) for query in queries]

    def _predict(self, query: Query) -> Prediction:
        (skill,) = self._world._load_skills([query.skill])
        trials = [
            Trial(skill, params, query.states.rows(i)) for i, params in enumerate(query.params)
        ]
        outcomes = self._world._simulate_all(trials)
        costs = [np.inf if outcome.failure else outcome.cost for outcome in outcomes]
        return Prediction(np.array([o.state.values for o in outcomes]), np.array(costs))
