"""A world's state and task files, and the options that choose among them."""

import os
import re
from collections.abc import Mapping
from copy import copy
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic

from pydantic import Field

from sem_core.defaults import DEFAULT_WORLD
from sem_core.errors import InputError
from sem_core.extensions.base import Extension, WorldT
from sem_core.extensions.catalog import Catalog
from sem_core.files.documents import Document, FormatVersion, Place, Schema
from sem_core.files.scenes import message_data, read_scene
from sem_core.goals.task import ConditionTask
from sem_core.goals.vocabulary import Vocabulary
from sem_core.state import ObjectState, StateT
from sem_core.task import NO_TASK, BaseTask
from sem_core.values import find_name

if TYPE_CHECKING:
    from sem_core.world import World


class _SceneFile(Schema):
    format: FormatVersion = 1
    objects: Any = Field()
    relations: Any = None


class WorldFiles(Extension[WorldT], Generic[WorldT, StateT]):
    """Reads and writes tasks, scenes and results. The default has the formats of docs/goals.md."""

    def task(self, text: str) -> BaseTask:
        """Return the task that a user typed on this machine, as a name or as the path of a file.

        Raises:
            InputError: There is no such task, or its file is wrong.
        """
        if self.is_task_file(text):
            return self.parse_task(Document.read(text), Path(text).stem)
        return Catalog.of(self.world).load_task(text)

    def is_task_file(self, text: str) -> bool:
        """Return whether what a user typed for a task is a path, and not a task's name."""
        is_path = os.path.isfile(text) or re.search(r"[/\\]|\.(ya?ml|json)$", text)
        return bool(is_path) and find_name(text, [t.name for t in self.world.tasks()]) is None

    def parse_task(self, document: Document, name: str) -> BaseTask:
        """Return the task in a file, or in the `goal` of a ROS goal, or raise `InputError`."""
        return ConditionTask(document, Vocabulary(self.world.layout), name)

    def logged_state(self, data: object) -> ObjectState:
        """Return the state in a log's `start` or `final`, or raise `InputError`.

        Args:
            data: The content of a scene file, or just its list of objects.
        """

        def refuse(place: Place, message: object) -> InputError:
            where = "".join(f"[{part}]" for part in place if part != "objects")
            return InputError(f"{where}{': ' * bool(where)}{message}")

        scene = data if isinstance(data, dict) else {"objects": data}
        return read_scene(self.world.layout, scene.get("objects"), scene.get("relations"), refuse)

    def message_data(self, scene: Any) -> Mapping[str, object]:
        """Return a `sem_msgs/Scene`, from a topic or a bag, as `logged_state` takes it."""
        return message_data(scene)

    def scene_data(self, state: StateT) -> dict[str, object]:
        """Return the content of the scene file that `sem scene` prints for one state."""
        links = {"relations": list(map(list, state.relations))} if state.layout.relations else {}
        return {"objects": state.objects(), **links}

    def result_fields(self) -> dict[str, object]:
        """Return further fields for the JSON of every plan and episode."""
        return {}


class Configuration(Extension[WorldT]):
    """Sets a world up by the user's options, such as `--workcell`. The default takes `--scene`."""

    def apply(self, choices: Mapping[str, object], prefix: str = "") -> "World":
        """Return the world as the options describe it.

        Args:
            choices: The options that the user gave, by name, such as `scene` or `true_workcell`.
            prefix: What stands before an option's name in messages: `--` on the command line.

        Raises:
            InputError: An option is wrong, or means nothing in this world.
        """
        for name in (name for name in choices if choices[name] and name != "scene"):
            shown = prefix + (name.replace("_", "-") if prefix else name)
            own = "a PDDL domain" if name == "problem" else f"the {DEFAULT_WORLD}"
            raise InputError(f"{shown} is for {own}, and means nothing in {self.world.name}")
        if not choices.get("scene"):
            return self.world
        document, world = Document.read(str(choices["scene"])), copy(self.world)
        scene = document.validated(_SceneFile)
        world.start_state = read_scene(world.layout, scene.objects, scene.relations, document.error)
        return world

    def initial_state(self, seed: int) -> ObjectState:
        """Return the state that the world starts in when no task is named."""
        task = next(iter(self.world.tasks()), NO_TASK)
        return self.world.start_state or self.world.start(task, seed)

    def notes(self, choices: Mapping[str, object]) -> list[str]:
        """Return what `sem scene` and `sem learn` should tell a user who gave these options."""
        return []
