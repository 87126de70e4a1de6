"""What the tabletop's models are trained on."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sem_core import (
    BaseTask,
    Catalog,
    InputError,
    ObjectState,
    Outcome,
    TrainingDistribution,
    Trial,
    WorldFiles,
)
from sem_core.toolkit import chosen_objects
from sem_tabletop import groceries, named_layouts
from sem_tabletop.extensions.representation import TabletopRepresentation
from sem_tabletop.extensions.validation import MotionValidator
from sem_tabletop.geometry import bottom
from sem_tabletop.layouts import Recipe
from sem_tabletop.random_cells import like_the_papers, random_cell, with_everything
from sem_tabletop.resources import CONFIG_DIR
from sem_tabletop.state import State
from sem_tabletop.training import SORTING, Scenes, with_hand
from sem_tabletop.workcell import Workcell

if TYPE_CHECKING:
    from sem_tabletop.world import Tabletop

_CELL_DRAWS, _LIKE_THE_PAPERS = 60, 0.3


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
        cell = with_everything() if training.cells == 1 else self.world.cell
        given = {"training": training, "recipe": own, "scene": None, "everyday": None}
        return replace(self.world, cell=cell, **given)  # type: ignore[arg-type]

    def varied(self, rng: np.random.Generator, skill: str, task: str) -> "Tabletop":
        """Return, as often as `scenes.cells` says, a tabletop in a generated cell."""
        world = self.world
        if not (world.training.cells and world.in_any_cell and rng.random() < world.training.cells):
            return world
        for _ in range(_CELL_DRAWS):
            if rng.random() < _LIKE_THE_PAPERS:
                # Its tray is for blocks.
                scenes = world.training.model_copy(
                    update={"groceries": world.training.groceries / 4}
                )
                cell = like_the_papers(rng) if rng.random() < 0.7 else Workcell.load()
                drawn = replace(world, cell=cell, training=scenes)
            else:
                drawn = replace(world, cell=random_cell(rng))
            with suppress(InputError):
                Catalog.of(drawn).load_skills([skill] if skill else [])
                if task:
                    TabletopTraining(drawn).start(WorldFiles.of(drawn).task(task), rng)
                return drawn
        return world

    def task_names(self) -> list[str]:
        """Return tasks that send the red blocks to each of up to three of the cell's fixtures."""
        return [SORTING + name for name in list(self.world.cell.surfaces)[1:4]]

    def start(self, task: BaseTask, rng: np.random.Generator) -> State:
        """Draw a scene with all its blocks on the tables."""
        world, cell = self.world, self.world.cell
        if task.name in named_layouts.TASKS:
            state = named_layouts.named_scene(task.name, cell, rng)
        else:
            state = world.training.state(cell, rng, scattered=False)
        return TabletopRepresentation(world).for_planning(world.as_learned(state))

    def typical_states(self, count: int, rng: np.random.Generator) -> list[ObjectState]:
        """Draw scenes with their blocks spread over all the zones, as if there were no obstacle."""
        cell = self.world.cell
        if len(cell.obstacle_rows):
            cell = cell.model_copy(
                update={"fixtures": {n: vars(f) for n, f in cell.surfaces.items()}}
            )
        if self.world.everyday:
            states = [groceries.random_scene(cell, rng, 6, True) for _ in range(2 * count)]
        else:
            states = [Scenes().state(cell, rng, scattered=True) for _ in range(count)]
        if not self.world.in_any_cell or self.world.camera:
            return list(states)
        placed = (with_hand(cell, state, rng) for state in states)
        return list(map(TabletopRepresentation(self.world).for_planning, placed))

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
