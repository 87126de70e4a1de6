"""The tabletop's skills and tasks, which are plugins."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from sem_core import BaseSkill, BaseTask, Catalog
from sem_tabletop import named_layouts, registry

if TYPE_CHECKING:
    from sem_tabletop.world import Tabletop  # noqa: F401


class TabletopCatalog(Catalog["Tabletop"]):
    """Reads the entry point groups `sem.skills` and `sem.tasks`, also as packages are added."""

    takes_plugins = True

    def skill_names(self) -> list[str]:
        """Return the installed skills that the cell has everything for."""
        names = [name for name, lack in registry.skill_needs(self.world.cell).items() if not lack]
        return [n for n in names if self.world.everyday or not registry.is_for_everyday_objects(n)]

    def load_skills(self, names: Iterable[str]) -> list[BaseSkill]:
        """Return the named skills, each told whether the blocks are seen by a camera."""
        skills = registry.load_skills(names, self.world.cell)
        for skill in skills:
            skill.under_camera = self.world.has_camera
        return list(skills)

    def default_task_name(self) -> str:
        """Return the layout's own task, or else B: the red blocks in the bin."""
        layout = self.world.recipe.layout
        return str(layout) if layout in named_layouts.TASKS else "B"

    def load_task(self, name: str) -> BaseTask:
        """Return a shipped task or a plugin's."""
        return registry.load_task(name, self.world.cell)

    def broken_plugins(self) -> list[str]:
        """Return the plugins that fail to import."""
        return registry.broken_names()
