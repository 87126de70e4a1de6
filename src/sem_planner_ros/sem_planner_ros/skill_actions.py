"""The names of the actions that serve skills."""

import re
from collections.abc import Iterable

from sem_core import InputError


def skill_action(skill: str) -> str:
    """Return the action of a skill. A ROS name cannot hold a hyphen, so that becomes `_`."""
    name = re.sub("[^A-Za-z0-9]+", "_", skill).strip("_")
    return f"skills/{name if name[:1].isalpha() else f'skill_{name}'.rstrip('_')}"


def check_skill_actions(skills: Iterable[str]) -> None:
    """Raise `InputError` if two skills would be served under one name."""
    served: dict[str, str] = {}
    for skill in skills:
        if (other := served.setdefault(skill_action(skill), skill)) != skill:
            raise InputError(f"rename {other} or {skill}: both would be {skill_action(skill)}")
