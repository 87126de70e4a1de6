"""A skill whose written precondition is replaced by a learned classifier."""

from collections.abc import Sequence

import numpy as np

from sem_core.errors import ModelError
from sem_core.models.effect import Query
from sem_core.models.learned import LearnedModel
from sem_core.skill import Parameter, Skill
from sem_core.state import Array, State
from sem_core.tabletop.motion.commands import Command

# A wrong "yes" spoils a plan, while a wrong "no" only costs another sample.
_LEAST_LOGIT = float(np.log(0.9 / 0.1))


class WithLearnedPrecondition(Skill):
    """`skill` in everything but its precondition."""

    def __init__(self, skill: Skill, model: LearnedModel) -> None:
        if not model.manifest.skills[skill.name].learned_precondition:
            raise ModelError(
                f"the models hold no learned precondition for {skill.name}; list it "
                "under `preconditions.trials` in a learning config"
            )
        super().__init__(skill.cell)
        self._skill, self._model = skill, model
        self.name, self.branching = skill.name, skill.branching

    def precondition(self, states: State, params: Array) -> Array:
        """The classifier is confident that the execution will succeed."""
        return self._model.precondition(Query(self.name, states, params)) > _LEAST_LOGIT

    def parameter_space(self) -> Sequence[Parameter]:
        """The wrapped skill's."""
        return self._skill.parameters

    def sample(self, states: State, rng: np.random.Generator) -> Array:
        """The wrapped skill's."""
        return self._skill.sample(states, rng)

    def policy(self, state: State, params: Array, stage: int) -> Sequence[Command]:
        """The wrapped skill's."""
        return self._skill.policy(state, params, stage)

    def terminated(self, state: State, params: Array, stage: int) -> bool:
        """The wrapped skill's."""
        return self._skill.terminated(state, params, stage)
