"""From options to worlds, tasks, search settings and plans."""

import sys
from argparse import Namespace
from pathlib import Path

import numpy as np
from pydantic import ConfigDict, Field

from sem_core import BaseTask, InputError, State, Step, World
from sem_core.files import documents
from sem_core.files.documents import Name, Schema
from sem_core.search.plan import MAX_STEPS
from sem_core.search.settings import Settings, preset
from sem_core.tabletop.choices import chosen_world
from sem_core.tabletop.reach import out_of_reach
from sem_core.tabletop.registry import skill_needs
from sem_core.tabletop.world import Tabletop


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
    return chosen_world(vars(args), "--")


def task(args: Namespace, world: World) -> BaseTask:
    """The task that is named, or else the world's first."""
    return world._load_task(task_name(args, world), files=True)


def task_name(args: Namespace, world: World) -> str:
    """What `--task` says, or its default."""
    if args.task is not None:
        return str(args.task)
    return "B" if isinstance(world, Tabletop) else world.tasks()[0].name


def describe_cell(args: Namespace, world: World) -> None:
    """For a cell of the user's own, say what the arm cannot reach and which skills it allows."""
    if not (isinstance(world, Tabletop) and args.workcell):
        return
    needs = skill_needs(world.cell).items()
    lines = [*out_of_reach(world.cell), f"skills: {', '.join(world._skill_names())}"]
    lines += [f"not {name}, which needs {lack}" for name, lack in needs if lack]
    print("\n".join(f"{args.workcell}: {line}" for line in lines), file=sys.stderr)


def settings(args: Namespace) -> Settings:
    """The preset, with the options that change it."""
    names = ("timeout", "anytime", "epsilon", "max_depth", "max_expansions")
    return preset(args.preset).changed(**{name: getattr(args, name, None) for name in names})


def stored_steps(path: str | None) -> tuple[Step, ...] | None:
    """The steps in a plan file. Their effects are predicted afresh before they run."""
    if path is None:
        return None
    unknown = State((), (), np.empty((0, 3)))
    # An episode's JSON is a plan file too, and lists the attempts that failed.
    steps = [step for step in documents.load(path, _StoredPlan).steps if not step.failure]
    if not steps:
        raise InputError(f"{path}: every step in it failed")
    return tuple(Step(step.skill, np.array(step.params), unknown, 0.0) for step in steps)


def check_writable(path: str | None) -> None:
    """Refuse an output file now, and not after the work is done."""
    if path is not None and (Path(path).is_dir() or not Path(path).absolute().parent.is_dir()):
        raise InputError(f"cannot write {path}: it must be a file in a folder that exists")
