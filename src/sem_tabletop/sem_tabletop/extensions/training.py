"""What the tabletop's models are trained on."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sem_core import BaseTask, ObjectState, Outcome, TrainingDistribution, Trial
from sem_core.toolkit import chosen_objects
from sem_tabletop import groceries
from sem_tabletop.extensions.validation import MotionValidator
from sem_tabletop.geometry import bottom
from sem_tabletop.layouts import Recipe
from sem_tabletop.resources import CONFIG_DIR
from sem_tabletop.state import State
from sem_tabletop.training import SORTING, Scenes

if TYPE_CHECKING:
    from sem_tabletop.world import Tabletop


class TabletopTraining(TrainingDistribution["Tabletop"]):
    """Scenes as a learning config's `scenes` section describes them."""

    scenes_schema, config_folder = Scenes, CONFIG_DIR / "learn"

    def configured(self, scenes: Mapping[str, object]) -> "Tabletop":
        """Return a tabletop that trains on those scenes, and is evaluated on their first kind."""
        training = Scenes.model_validate(scenes)
        layout = "messy" if training.messy > 0.5 else None
        size = None if layout else training.size
        recipe = {"blocks": training.blocks[0], "size": size, "layout": layout}
        own = Recipe.model_validate(recipe)
        return replace(self.world, training=training, recipe=own, scene=None, everyday=None)

    def task_names(self) -> list[str]:
        """Return tasks that send the red blocks to each of up to three of the cell's fixtures."""
        return [SORTING + name for name in list(self.world.cell.surfaces)[1:4]]

    def start(self, task: BaseTask, rng: np.random.Generator) -> State:
        """Draw a scene with all its blocks on the tables."""
        if task.name in groceries.TASKS:
            return groceries.named_scene(task.name, self.world.cell, rng)
        state = self.world.training.state(self.world.cell, rng, scattered=False)
        return state.widened() if self.world.everyday else state

    def typical_states(self, count: int, rng: np.random.Generator) -> list[ObjectState]:
        """Draw scenes with their blocks spread over all the zones, as if there were no obstacle."""
        cell = self.world.cell
        if len(cell.obstacle_rows):
            cell = cell.model_copy(
                update={"fixtures": {n: vars(f) for n, f in cell.surfaces.items()}}
            )
        if self.world.everyday:
            return [groceries.random_scene(cell, rng, 6, True) for _ in range(2 * count)]
        return [Scenes().state(cell, rng, scattered=True) for _ in range(count)]

    def succeeded(self, trial: Trial, outcome: Outcome) -> bool:
        """Return whether a safe motion moved something and lost nothing.

        A skill that names a block must have moved that block alone.
        """
        assert isinstance(trial.state, State)
        cell, end = self.world.cell, outcome.state.values
        zones, moved = cell.zones(end[:, :3]), trial.state.layout.changed(end, trial.state.values)
        if outcome.failure or not moved.any() or (zones == len(cell.zone_names) - 1).any():
            return False
        named = chosen_objects(trial.skill, trial.params)
        heights = [bottom(end[k]) - cell.floor(cell.zone_names[zones[k]]) for k in named]
        resting = len(named) > 1 or all(height < 0.004 for height in heights)
        if not resting or (named and np.delete(moved, named).any()):
            return False
        return not MotionValidator(self.world).refusal(trial.skill, trial.state, trial.params)
