"""Keeps one plugin's failure from ending everyone's work."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from sem_core.errors import SemError
from sem_core.skill import Skill
from sem_core.task import Task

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
        owners = (frame.f_locals.get("self") for frame, _ in traceback.walk_tb(error.__traceback__))
        name = next((owner.name for owner in owners if isinstance(owner, Skill | Task)), "")
        if not name and (isinstance(error, SemError) or not suspect):
            raise
        return Failure(name or suspect, f"it raised {error!r}")
