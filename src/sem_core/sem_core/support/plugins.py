"""Keeps one plugin's failure from ending everyone's work."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from sem_core.errors import SemError, WorldError
from sem_core.skill import BaseSkill
from sem_core.task import BaseTask
from sem_core.world import Arena, World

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
        in_world = any(isinstance(owner, World) and not owner._takes_plugins for owner in owners)
        if not name and (isinstance(error, SemError) or in_world or not suspect):
            with blaming_the_world():
                raise
        return Failure(name or suspect, f"it raised {error!r}")


@contextmanager
def blaming_the_world() -> Iterator[None]:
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
    return [frame.f_locals.get("self") for frame, _ in traceback.walk_tb(error.__traceback__)]
