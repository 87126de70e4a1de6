"""Finding a world's skills and tasks by name."""

from collections.abc import Iterable

from sem_core.errors import InputError, UnknownNameError
from sem_core.extensions.base import Extension, WorldT
from sem_core.skill import BaseSkill
from sem_core.task import BaseTask
from sem_core.values import normal_name


class Catalog(Extension[WorldT]):
    """Finds skills and tasks by name. The default looks through `World.skills` and `World.tasks`.

    Override it if they come from plugins, or are too costly to make all at once.

    Attributes:
        takes_plugins: Whether other packages add skills. If so, an exception while a skill is being
            learned sets that skill aside; otherwise it is reported as a fault of the world.
    """

    takes_plugins = False

    def skill_names(self) -> list[str]:
        """Return the name of every skill that can be used in the world."""
        return [skill.name for skill in self.world.skills()]

    def load_skills(self, names: Iterable[str]) -> list[BaseSkill]:
        """Return the named skills, in order and without repeats.

        Raises:
            InputError: A name is not that of a skill.
        """
        known = {skill.name: skill for skill in self.world.skills()}
        return [known[name] for name in dict.fromkeys(resolve("skill", n, known) for n in names)]

    def default_task_name(self) -> str:
        """Return the name of the task to use when the user names none."""
        if not (tasks := self.world.tasks()):
            raise InputError(f"the world {self.world.name} has no default task; give a task file")
        return str(tasks[0].name)

    def load_task(self, name: str) -> BaseTask:
        """Return the named task. The name may come from the network: never open it as a path.

        Raises:
            InputError: The name is not that of a task.
        """
        known: dict[str, BaseTask] = {task.name: task for task in self.world.tasks()}
        if not known:
            raise InputError(
                f"the world {self.world.name} has no named tasks; give the goal as data"
            )
        return known[resolve("task", name, known)]

    def broken_plugins(self) -> list[str]:
        """Return the names of the skills and tasks that are installed but fail to import."""
        return []


def resolve(kind: str, name: str, choices: Iterable[str]) -> str:
    """Return the choice that `name` spells, ignoring case and spacing, or raise `InputError`."""
    for choice in choices:
        if normal_name(choice) == normal_name(name):
            return choice
    raise UnknownNameError(kind, name, choices)
