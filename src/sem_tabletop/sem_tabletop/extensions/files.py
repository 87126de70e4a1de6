"""The tabletop's scene and task files, and the options that describe a cell."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sem_core import (
    BaseTask,
    Catalog,
    Configuration,
    Document,
    InputError,
    TrainingDistribution,
    WorldFiles,
)
from sem_core.toolkit import documents, load_config, normal_name
from sem_tabletop import named_layouts, registry
from sem_tabletop.catalogue import Catalogue
from sem_tabletop.goals import RegionTask
from sem_tabletop.layouts import Recipe
from sem_tabletop.random_cells import named_cell
from sem_tabletop.reach import out_of_reach
from sem_tabletop.resources import KITCHEN
from sem_tabletop.scenes import Blocks, load_scene, message_data, scene_data
from sem_tabletop.sim.faults import Faults
from sem_tabletop.state import State
from sem_tabletop.training import sorting_task
from sem_tabletop.vision.cameras import CameraPose
from sem_tabletop.workcell import Workcell

if TYPE_CHECKING:
    from sem_tabletop.world import Tabletop

_RECIPE = ("blocks", "size", "layout", "obstacles")
_SAMPLE_SCENES = 6


class TabletopFiles(WorldFiles["Tabletop", State]):
    """See docs/everyday-objects.md and docs/goals.md."""

    def task(self, text: str) -> BaseTask:
        """Return a task by its name, from a file of conditions, or one such as `red to scrap`."""
        return sorting_task(text, self.world.cell) or super().task(text)

    def is_task_file(self, text: str) -> bool:
        """Return whether the text is a path, without loading any task."""
        return registry.is_task_file(text)

    def parse_task(self, document: Document, name: str) -> BaseTask:
        """Return a task of block-to-region conditions."""
        return RegionTask(self.world.cell, document, name)

    def logged_state(self, data: object) -> State:
        """Return the blocks, and any obstacles."""
        content = data if isinstance(data, dict) else {"blocks": data}
        return documents.validate(content, Blocks, "scene").state()

    def message_data(self, scene: Any) -> Mapping[str, object]:
        """Return the blocks, the obstacles and the unseen space."""
        return message_data(scene)

    def scene_data(self, state: State) -> dict[str, object]:
        """Return the blocks and the obstacles."""
        return scene_data(state)

    def result_fields(self) -> dict[str, object]:
        """Return the cell's `regions`."""
        return {"regions": self.world.cell.region_summary()}


class TabletopConfiguration(Configuration["Tabletop"]):
    """Takes a workcell, a scene or its recipe, faults, a physics back end and a camera."""

    def apply(self, choices: Mapping[str, object], prefix: str = "") -> "Tabletop":
        """Read the files that the options name, and check that they fit together."""
        texts = {name: str(value) for name, value in choices.items()}
        in_kitchen = normal_name(texts.get("layout", "")) in named_layouts.IN_THE_KITCHEN
        if not isinstance(cell := choices.get("workcell"), Workcell):
            cell = named_cell(texts.get("workcell") or (KITCHEN if in_kitchen else None))
        recipe = {name: choices[name] for name in _RECIPE if name in choices}
        if "scene" in texts and recipe:
            others = " and ".join(prefix + name for name in recipe)
            raise InputError(f"{prefix}scene has its own blocks; leave out {others}")
        if "blocks" in recipe:
            recipe["blocks"] = documents.pairs(texts["blocks"], f"{prefix}blocks")
        true = Workcell.load(texts["true_workcell"]) if "true_workcell" in texts else None
        if true and (true.zone_names, true.movable) != (cell.zone_names, cell.movable):
            raise InputError("the true workcell must have the same tables, trays, bins and handles")
        return replace(
            self.world,
            cell=cell,
            recipe=documents.validate(recipe, Recipe, "scene"),
            scene=load_scene(texts["scene"], cell) if "scene" in texts else None,
            faults=Faults.parse(texts.get("faults", "")),
            true_cell=true,
            backend=texts.get("backend") or "mujoco",
            everyday=bool(choices.get("everyday")) or None,
            catalogue=Catalogue.load(texts["objects"]) if "objects" in texts else None,
            camera=bool(choices.get("camera")),
            wrist_camera=bool(choices.get("wrist_camera")),
        )

    def initial_state(self, seed: int) -> State:
        """Return the scene. A cell may lack the regions of the default task, so none is loaded."""
        return self.world.start(None, seed)

    def notes(self, choices: Mapping[str, object]) -> list[str]:
        """For a cell of the user's own, say what is out of reach and which skills it allows.

        With a camera, also say what that does not cover.
        """
        if not (file := choices.get("workcell")):
            return self._blind_spots(choices)
        cell, allowed = self.world.cell, Catalog.of(self.world).skill_names()
        lines = [
            *out_of_reach(cell),
            *self._obstacles_to_learning(),
            f"skills: {', '.join(allowed)}",
        ]
        needs = registry.skill_needs(cell).items()
        lines += [f"not {name}, which needs {lack}" for name, lack in needs if lack]
        return [f"{file}: {line}" for line in lines] + self._blind_spots(choices)

    def _blind_spots(self, choices: Mapping[str, object]) -> list[str]:
        """A calibrated camera is taken to have the simulated one's lens, which is a RealSense's."""
        world, file = self.world, choices.get("camera_pose")
        if not (world.has_camera or file):
            return []
        from sem_tabletop.sim.camera import FIELD, mounts
        from sem_tabletop.vision.coverage import blind_spots

        own = mounts(world.cell, world.camera and not file, world.wrist_camera)
        own += [CameraPose.load(str(file)).mount] if file else []
        return blind_spots(world.cell, [replace(mount, field=FIELD) for mount in own])

    def _obstacles_to_learning(self) -> list[str]:
        cell, training = self.world.cell, TrainingDistribution.of(self.world)
        problems = []
        if len(cell.surfaces) < 2:
            problems.append("with one surface, `sem learn` has no task to check its models on")
        world, rng = (
            training.configured(load_config(None, self.world).scenes),
            np.random.default_rng(0),
        )
        try:
            for _ in range(_SAMPLE_SCENES):
                world.training_state(rng)
        except InputError as error:
            problems.append(f"`sem learn` would stop: {error}")
        return problems
