"""The states and tasks that a world's models are trained on."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sem_core.extensions.base import Extension, WorldT
from sem_core.files.documents import Schema
from sem_core.outcome import Outcome, Trial
from sem_core.state import ObjectState
from sem_core.task import BaseTask

if TYPE_CHECKING:
    from sem_core.world import World


class TrainingDistribution(Extension[WorldT]):
    """Decides what learning sees, beyond `World.training_state`.

    Attributes:
        scenes_schema: The keys of a learning config's `scenes` section; by default there are none.
        config_folder: A folder of learning configs that `--config` finds by their bare names.
    """

    scenes_schema: type[Schema] = Schema
    config_folder: Path | None = None

    def configured(self, scenes: Mapping[str, object]) -> "World":
        """Return the world to learn in, given the `scenes` section as `scenes_schema` read it."""
        return self.world

    def varied(self, rng: np.random.Generator, skill: str, task: str) -> "World":
        """Return the world for one job, which must allow the skill or the task that is named."""
        return self.world

    def task_names(self) -> list[str]:
        """Return the training tasks of a learning config that has no schedule."""
        return [task.name for task in self.world.tasks()]

    def start(self, task: BaseTask, rng: np.random.Generator) -> ObjectState:
        """Return a state from which to plan for a training task, drawn from `rng` alone."""
        return self.world.start(task, training_seed(rng))  # type: ignore[no-any-return]

    def typical_states(self, count: int, rng: np.random.Generator) -> list[ObjectState]:
        """Return `count` states in which the planner asks the models what each skill can do."""
        return [self.world.training_state(rng) for _ in range(count)]

    def succeeded(self, trial: Trial, outcome: Outcome) -> bool:
        """Label a trial for a learned precondition: by default, it changed something and ended."""
        return bool(outcome.state.changed(trial.state).any()) and not outcome.failure


def training_seed(rng: np.random.Generator) -> int:
    """Draw a seed far from those that people evaluate on."""
    return int(rng.integers(2**30, 2**31))
