"""Keeps one plugin's failure from ending everyone's work."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from sem_core.arena import Arena
from sem_core.errors import SemError, WorldError
from sem_core.extensions.base import Extension
from sem_core.extensions.catalog import Catalog
from sem_core.skill import BaseSkill
from sem_core.task import BaseTask
from sem_core.world import World

Result = TypeVar("Result")


@dataclass(frozen=True)
class Failure:
    """The skill or task called `name` raised. Unlike the exception, this can leave a worker."""

    name: str
    cause: str


def guarded(function: Callable[[Any], Result], suspect: str, job: Any) -> Result | Failure:
    """`function(job)`, or whose method raised. If none did, a bug is put down to `suspect`."""
    try:
        return function(job)
    except (Exception, SystemExit) as error:
        owners = _owners(error)
        name = next((owner.name for owner in owners if isinstance(owner, BaseSkill | BaseTask)), "")
        in_world = any(isinstance(o, World) and not Catalog.of(o).takes_plugins for o in owners)
        if not name and (isinstance(error, SemError) or in_world or not suspect):
            with reporting_world_errors():
                raise
        return Failure(name or suspect, f"it raised {error!r}")


@contextmanager
def reporting_world_errors() -> Iterator[None]:
    """Turn an exception from the code of a world, a skill or a task into a message."""
    try:
        yield
    except SemError:
        raise
    except Exception as error:
        kinds = {BaseSkill: "the skill", BaseTask: "the task", World: "the world", Arena: ""}
        for owner in reversed(_owners(error)):
            for kind, title in kinds.items():
                if isinstance(owner, kind):
                    who = f"{title} {getattr(owner, 'name', '')}" if title else "the simulator"
                    last = traceback.extract_tb(error.__traceback__)[-1]
                    where = f"{Path(last.filename).name}:{last.lineno}"
                    raise WorldError(f"{who} raised {error!r} at {where}") from None
        raise


def _owners(error: BaseException) -> list[object]:
    """The objects whose methods were running. A world's own extension counts as the world."""
    found = [frame.f_locals.get("self") for frame, _ in traceback.walk_tb(error.__traceback__)]
    return [
        owner.world
        if isinstance(owner, Extension) and type(owner) in owner.world.planner_extensions
        else owner
        for owner in found
    ]
