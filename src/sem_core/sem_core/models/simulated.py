"""The simulator as an effect model: exact, and thousands of times slower than a network."""

from collections.abc import Sequence

import numpy as np

from sem_core.models.effect import EffectModel, Prediction, Query
from sem_core.skill import Skill
from sem_core.tabletop.sim.simulator import Simulator, Trial


class SimulatedModel(EffectModel):
    """Executes every query in physics."""

    def __init__(self, simulator: Simulator, skills: Sequence[Skill]) -> None:
        self._simulator = simulator
        self._skills = {skill.name: skill for skill in skills}

    def predict(self, queries: Sequence[Query]) -> list[Prediction]:
        """See `EffectModel.predict`."""
        return [self._predict(query) for query in queries]

    def _predict(self, query: Query) -> Prediction:
        rows = zip(query.params, query.states.positions, strict=True)
        skill = self._skills[query.skill]
        outcomes = self._simulator.run([Trial(skill, p, query.states.at(x)) for p, x in rows])
        costs = [o.cost if o.stable and not o.refusal else np.inf for o in outcomes]
        return Prediction(np.array([o.state.positions for o in outcomes]), np.array(costs))
