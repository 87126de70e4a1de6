"""A world's state and task files, and the options that choose among them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Generic

from sem_core.errors import InputError
from sem_core.extensions.base import Extension, WorldT
from sem_core.extensions.catalog import Catalog
from sem_core.released import DEFAULT_WORLD
from sem_core.state import ObjectState, StateT
from sem_core.task import BaseTask

if TYPE_CHECKING:
    from sem_core.world import World


class WorldFiles(Extension[WorldT], Generic[WorldT, StateT]):
    """Reads task files, and writes states and results as plain data. The default reads no files."""

    def task(self, text: str) -> BaseTask:
        """Return the task that a user typed on this machine, as a name or as the path of a file.

        Raises:
            InputError: There is no such task, or its file is wrong.
        """
        return Catalog.of(self.world).load_task(text)

    def scene_data(self, state: StateT) -> dict[str, object]:
        """Return the content of the scene file that `sem scene` prints for one state."""
        return {"objects": state.objects()}

    def result_fields(self) -> dict[str, object]:
        """Return further fields for the JSON of every plan and episode."""
        return {}


class Configuration(Extension[WorldT]):
    """Sets a world up by the user's options, such as `--scene`. The default takes none."""

    def apply(self, choices: Mapping[str, object], prefix: str = "") -> "World":
        """Return the world as the options describe it.

        Args:
            choices: The options that the user gave, by name, such as `scene` or `true_workcell`.
            prefix: What stands before an option's name in messages: `--` on the command line.

        Raises:
            InputError: An option is wrong, or means nothing in this world.
        """
        for name in filter(choices.get, choices):
            shown = prefix + (name.replace("_", "-") if prefix else name)
            cause = f"{shown} is for the {DEFAULT_WORLD}, and means nothing in {self.world.name}"
            raise InputError(cause)
        return self.world

    def initial_state(self, seed: int) -> ObjectState:
        """Return the state that the world starts in when no task is named."""
        catalog = Catalog.of(self.world)
        task = catalog.load_task(catalog.default_task_name())
        return self.world.start(task, seed)  # type: ignore[no-any-return]

    def notes(self, choices: Mapping[str, object]) -> list[str]:
        """Return what `sem scene` and `sem learn` should tell a user who gave these options."""
        return []
