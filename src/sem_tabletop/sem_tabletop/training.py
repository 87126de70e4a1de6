"""What the tabletop is trained on: its scenes, and goals over a cell's own regions."""

from contextlib import suppress

import numpy as np
from pydantic import Field

from sem_core import Schema
from sem_core.errors import InputError
from sem_tabletop.goals import RegionTask
from sem_tabletop.groceries import random_scene
from sem_tabletop.layouts import DEFAULT_BLOCKS, Counts, Recipe, scattered_scene
from sem_tabletop.scenes import Size
from sem_tabletop.state import DEFAULT_SIZE, State
from sem_tabletop.workcell import Workcell

SORTING = "red to "
_STACKED = 0.25
_DRAWS, _OBJECT_COUNTS = 8, (4, 6, 8)
_UNTIDY = {"messy": 0.45, "huddle": 0.2, "stacks": 0.35}


class Scenes(Schema):
    """A learning config's `scenes` section."""

    blocks: list[Counts] = Field(default=[DEFAULT_BLOCKS], min_length=1)
    size: Size = DEFAULT_SIZE
    scattered: float = Field(default=0.6, ge=0, le=1)
    messy: float = Field(default=0.0, ge=0, le=1)
    groceries: float = Field(default=0.0, ge=0, le=1)
    variation: float = Field(default=0.0, ge=0, le=3)

    def state(self, cell: Workcell, rng: np.random.Generator, scattered: bool) -> State:
        """One start state. A kind of scene that a small table has no room for is drawn again."""
        for _ in range(_DRAWS):
            with suppress(InputError):
                return self._state(cell, rng, scattered)
        return self._state(cell, rng, scattered)

    def _state(self, cell: Workcell, rng: np.random.Generator, scattered: bool) -> State:
        if self.groceries and rng.random() < self.groceries:
            return random_scene(cell, rng, int(rng.choice(_OBJECT_COUNTS)), scattered)
        blocks = self.blocks[rng.integers(len(self.blocks))]
        recipe = Recipe(blocks=blocks, size=self.size)
        if rng.random() < self.messy:
            layout = rng.choice(list(_UNTIDY), p=list(_UNTIDY.values()))
            size = None if layout == "messy" else round(rng.uniform(0.028, 0.05), 3)
            recipe = recipe.model_copy(update={"layout": layout, "size": size})
        state = recipe.scene(cell, rng)
        if not scattered or recipe.layout == "stacks":
            return state
        return scattered_scene(cell, rng, state, _STACKED * bool(recipe.layout))


def sorting_task(name: str, cell: Workcell) -> RegionTask | None:
    """For a name such as `red to scrap`: the red blocks there, and the rest on the first table."""
    if not name.startswith(SORTING) or (region := name.removeprefix(SORTING)) not in cell.regions:
        return None
    rest = {"region": next(iter(cell.surfaces))}
    return RegionTask.of(cell, [{"color": "red", "region": region}, rest], name)
