"""What the tabletop is trained on: its scenes, and goals over a cell's own regions."""

from contextlib import suppress

import numpy as np
from pydantic import Field

from sem_core import Schema
from sem_core.errors import InputError
from sem_tabletop.fixtures import Shelf
from sem_tabletop.geometry import depth_inside, top
from sem_tabletop.goals import RegionTask
from sem_tabletop.groceries import random_scene
from sem_tabletop.layouts import DEFAULT_BLOCKS, Counts, Recipe, scattered_scene
from sem_tabletop.placing import somewhere
from sem_tabletop.reach import reachable
from sem_tabletop.scenes import Size
from sem_tabletop.state import DEFAULT_SIZE, State
from sem_tabletop.workcell import Workcell

SORTING = "red to "
_STACKED = 0.25
_DRAWS, _OBJECT_COUNTS = 8, (1, 3, 4, 6, 6, 8, 8, 11)
# The shares of steps that end at home, and of those that only begin there.
_HOMING, _FIRST = 0.15, 0.15
_HAND_RADIUS = 0.15
_UNTIDY = {"messy": 0.45, "huddle": 0.2, "stacks": 0.35}


class Scenes(Schema):
    """A learning config's `scenes` section."""

    blocks: list[Counts] = Field(default=[DEFAULT_BLOCKS], min_length=1)
    size: Size = DEFAULT_SIZE
    scattered: float = Field(default=0.6, ge=0, le=1)
    messy: float = Field(default=0.0, ge=0, le=1)
    groceries: float = Field(default=0.0, ge=0, le=1)
    meshes: float = Field(default=0.0, ge=0, le=1)
    cells: float = Field(default=0.0, ge=0, le=1)
    variation: float = Field(default=0.0, ge=0, le=3)

    def state(self, cell: Workcell, rng: np.random.Generator, scattered: bool) -> State:
        """One start state. A kind of scene that a small table has no room for is drawn again."""
        for _ in range(_DRAWS):
            with suppress(InputError):
                return self._state(cell, rng, scattered)
        return self._state(cell, rng, scattered)

    def _state(self, cell: Workcell, rng: np.random.Generator, scattered: bool) -> State:
        if self.groceries and rng.random() < self.groceries:
            meshes = bool(self.meshes) and rng.random() < self.meshes
            return random_scene(cell, rng, int(rng.choice(_OBJECT_COUNTS)), scattered, meshes)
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


def with_hand(cell: Workcell, state: State, rng: np.random.Generator) -> State:
    """The state with the hand where some step might have left it: over any surface, or at home."""
    if (luck := rng.random()) < _HOMING:
        return state
    things = np.vstack([state.boxes, cell.solid_rows, state.obstacles])
    for name in rng.choice(list(cell.surfaces), _DRAWS * (luck > _HOMING + _FIRST)):
        point, fixture = somewhere(cell, rng, name, 0.0), cell.surfaces[name]
        near = things[depth_inside(point, things) > -_HAND_RADIUS]
        if isinstance(fixture, Shelf):
            inward = np.array([np.cos(fixture.inward), np.sin(fixture.inward), 0])
            point, near = point - inward * (fixture.depth(point) + _HAND_RADIUS), near[:0]
        point[2] = top(near).max(initial=point[2]) + rng.uniform(0.04, 0.2)
        if reachable(point, cell):
            return state.with_posture(point)
    return state.with_posture(np.array(cell.home))


def sorting_task(name: str, cell: Workcell) -> RegionTask | None:
    """For a name such as `red to scrap`: the red blocks there, and the rest on the first table."""
    if not name.startswith(SORTING) or (region := name.removeprefix(SORTING)) not in cell.regions:
        return None
    rest = {"region": next(iter(cell.surfaces))}
    return RegionTask.of(cell, [{"color": "red", "region": region}, rest], name)
