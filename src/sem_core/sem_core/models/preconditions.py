"""A skill whose written precondition is replaced by a learned classifier."""

from collections.abc import Sequence

import numpy as np

from sem_core.errors import ModelError
from sem_core.models.effect import Query
from sem_core.models.learned import LearnedModel
from sem_core.skill import BaseSkill, Parameter
from sem_core.state import Array, ObjectState
from sem_core.task import BaseTask

# A wrong "yes" spoils a plan, while a wrong "no" only costs another sample.
_LEAST_LOGIT = float(np.log(0.9 / 0.1))


class WithLearnedPrecondition(BaseSkill):
    """`skill` in everything but its precondition."""

    def __init__(self, skill: BaseSkill, model: LearnedModel) -> None:
        if not model.manifest.skills[skill.name].learned_precondition:
            raise ModelError(
                f"the models hold no learned precondition for {skill.name}; list it "
                "under `preconditions.trials` in a learning config"
            )
        self._skill, self._model = skill, model
        self.name, self.branching = skill.name, skill.branching

    def precondition(self, states: ObjectState, params: Array) -> Array:
        """The classifier is confident that the execution will succeed."""
        return self._model.precondition(Query(self.name, states, params)) > _LEAST_LOGIT

    def parameter_space(self) -> Sequence[Parameter]:
        """The wrapped skill's."""
        return self._skill.parameters

    def sample(self, states: ObjectState, rng: np.random.Generator) -> Array:
        """The wrapped skill's."""
        return self._skill.sample(states, rng)

    def sample_near_goal(
        self, states: ObjectState, task: BaseTask, rng: np.random.Generator
    ) -> Array | None:
        """The wrapped skill's."""
        return self._skill.sample_near_goal(states, task, rng)

    def may_start(self, state: ObjectState, params: Array) -> bool:
        """The classifier, with whatever tolerance the wrapped skill gives an observed state."""
        return type(self._skill).may_start(self, state, params)
