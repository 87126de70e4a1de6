"""From options to scenes, search settings and plans."""

from argparse import Namespace
from pathlib import Path

import numpy as np
from pydantic import ConfigDict, Field

from sem_core import InputError, State, Step, Workcell, grid_scene, load_scene
from sem_core.files import documents
from sem_core.files.documents import Schema
from sem_core.search.plan import MAX_STEPS
from sem_core.search.settings import Settings, preset
from sem_core.state import DEFAULT_SIZE
from sem_core.tabletop.scenes import DEFAULT_BLOCKS, Name


class _StoredStep(Schema):
    model_config = ConfigDict(extra="ignore")

    skill: Name
    params: list[float] = Field(max_length=64)


class _StoredPlan(Schema):
    model_config = ConfigDict(extra="ignore")

    steps: list[_StoredStep] = Field(min_length=1, max_length=MAX_STEPS)


def scene(args: Namespace, cell: Workcell, seed: int) -> State:
    """The scene that the options describe."""
    if args.scene is not None:
        if args.blocks is not None or args.size is not None:
            raise InputError("--scene has its own blocks; leave out --blocks and --size")
        return load_scene(args.scene, cell)
    blocks = DEFAULT_BLOCKS if args.blocks is None else documents.pairs(args.blocks, "--blocks")
    size = DEFAULT_SIZE if args.size is None else args.size
    return grid_scene(cell, np.random.default_rng(seed), blocks, size)


def settings(args: Namespace) -> Settings:
    """The preset, with the options that change it."""
    names = ("timeout", "anytime", "epsilon", "max_depth", "max_expansions")
    return preset(args.preset).changed(**{name: getattr(args, name, None) for name in names})


def stored_steps(path: str | None) -> tuple[Step, ...] | None:
    """The steps in a plan file. Their effects are predicted afresh before they run."""
    if path is None:
        return None
    unknown = State((), (), np.empty((0, 3)))
    steps = documents.load(path, _StoredPlan).steps
    return tuple(Step(step.skill, np.array(step.params), unknown, 0.0) for step in steps)


def check_writable(path: str | None) -> None:
    """Refuse an output file now, and not after the work is done."""
    if path is not None and (Path(path).is_dir() or not Path(path).absolute().parent.is_dir()):
        raise InputError(f"cannot write {path}: it must be a file in a folder that exists")
