"""From options to worlds, tasks, search settings and plans."""

import sys
from argparse import Namespace
from pathlib import Path

import numpy as np
from pydantic import ConfigDict, Field

from sem_core import BaseTask, Catalog, Configuration, InputError, Step, World, WorldFiles
from sem_core.files import documents
from sem_core.files.documents import Name, Schema
from sem_core.registry import configured_world
from sem_core.search.plan import MAX_STEPS, UNKNOWN_STATE
from sem_core.search.settings import Settings, preset

_WORLD_OPTIONS = (
    "workcell",
    "scene",
    "problem",
    "blocks",
    "size",
    "layout",
    "obstacles",
    "faults",
    "true_workcell",
    "backend",
    "camera",
    "wrist_camera",
    "camera_pose",
    "objects",
)


class _StoredStep(Schema):
    model_config = ConfigDict(extra="ignore")

    skill: Name
    params: list[float] = Field(max_length=64)
    failure: str = ""


class _StoredPlan(Schema):
    model_config = ConfigDict(extra="ignore")

    steps: list[_StoredStep] = Field(min_length=1, max_length=MAX_STEPS)


def world(args: Namespace) -> World:
    """The world that the options describe."""
    return configured_world(getattr(args, "world", None), _choices(args), "--")


def task(args: Namespace, world: World) -> BaseTask:
    """The task that is named, or else the world's default."""
    return WorldFiles.of(world).task(task_name(args, world))


def task_name(args: Namespace, world: World) -> str:
    """What `--task` says, or its default."""
    return Catalog.of(world).default_task_name() if args.task is None else str(args.task)


def print_notes(args: Namespace, world: World) -> None:
    """Print what the world has to say of the options, such as what is out of reach."""
    for note in Configuration.of(world).notes(_choices(args)):
        print(note, file=sys.stderr)


def _choices(args: Namespace) -> dict[str, object]:
    """The options that describe a world, where they differ from their defaults."""
    given = {name: getattr(args, name, None) for name in _WORLD_OPTIONS}
    unset = {"faults": "", "backend": "mujoco", "camera": False, "wrist_camera": False}
    return {name: value for name, value in given.items() if value not in (None, unset.get(name))}


def settings(args: Namespace) -> Settings:
    """The preset, with the options that change it."""
    names = ("timeout", "anytime", "epsilon", "max_depth", "max_expansions", "max_memory")
    return preset(args.preset).changed(**{name: getattr(args, name, None) for name in names})


def stored_steps(path: str | None) -> tuple[Step, ...] | None:
    """The steps in a plan file. Their effects are predicted afresh before they run."""
    if path is None:
        return None
    # An episode's JSON is a plan file too, and lists the attempts that failed.
    steps = [step for step in documents.load(path, _StoredPlan).steps if not step.failure]
    if not steps:
        raise InputError(f"{path}: every step in it failed")
    return tuple(Step(step.skill, np.array(step.params), UNKNOWN_STATE, 0.0) for step in steps)


def check_writable(path: str | None) -> None:
    """Refuse an output file now, and not after the work is done."""
    if path is not None and (Path(path).is_dir() or not Path(path).absolute().parent.is_dir()):
        raise InputError(f"cannot write {path}: it must be a file in a folder that exists")
