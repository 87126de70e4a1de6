"""Which skills and training tasks take part in each round."""

import threading
from collections.abc import Sequence
from typing import Any

from sem_core.extensions.catalog import Catalog
from sem_core.learning.config import Config
from sem_core.world import World

Roster = dict[str, Any]
_LONG_AGO = -(10**6)


class Additions:
    """Skills and training tasks, by name, waiting for the next round. Safe across threads."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._waiting: tuple[list[str], list[str]] = [], []

    def add(self, skills: Sequence[str], tasks: Sequence[str], world: World) -> None:
        """Check the names and queue them."""
        names = [skill.name for skill in Catalog.of(world).load_skills(skills)]
        task_names = [Catalog.of(world).load_task(task).name for task in tasks]
        with self._lock:
            self._waiting[0].extend(names)
            self._waiting[1].extend(task_names)

    def take(self) -> tuple[list[str], list[str]]:
        """Empty the queue."""
        with self._lock:
            waiting, self._waiting = self._waiting, ([], [])
        return waiting

    def __bool__(self) -> bool:
        return any(self._waiting)


def first_roster(inherited: Sequence[str]) -> Roster:
    """Who is there before round 0: the skills of the models a run starts from."""
    return {"skills": dict.fromkeys(inherited, _LONG_AGO), "tasks": []}


def next_roster(earlier: Roster, index: int, config: Config, additions: Additions) -> Roster:
    """Round `index`: each skill with the round it joined in, and the tasks."""
    skills, tasks = additions.take()
    due = [join for join in config.schedule if join.round <= index]
    skills += [name for join in due for name in join.skills]
    tasks = [*earlier["tasks"], *(name for join in due for name in join.tasks), *tasks]
    return {
        "skills": earlier["skills"] | {s: index for s in skills if s not in earlier["skills"]},
        "tasks": list(dict.fromkeys(tasks)),
    }
