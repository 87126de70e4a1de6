"""The skills and tasks that take part in a run. One that does not load is set aside, by name."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from sem_core.errors import InputError, UnknownNameError
from sem_core.extensions.catalog import Catalog
from sem_core.extensions.files import WorldFiles
from sem_core.learning.collect import training_start
from sem_core.learning.config import Config
from sem_core.learning.run_folder import known_names
from sem_core.models.bundle import Bundle
from sem_core.models.encoding import same_parameters
from sem_core.support.plugins import reporting_world_errors
from sem_core.task import BaseTask
from sem_core.world import World


def check_names(config: Config, folder: Path, world: World, simulate: bool) -> None:
    """Raise `InputError` for a name in the config that is unknown, or a task that cannot start."""
    catalog, rng = Catalog.of(world), np.random.default_rng(0)
    # Names that the folder has used, or that are installed but broken, are no typing mistakes.
    excused = {*known_names(folder, world), *catalog.broken_plugins()}
    skills = [name for join in config.schedule for name in join.skills]
    catalog.load_skills({*skills, *config.preconditions.trials} - excused)
    tasks = {*(name for join in config.schedule for name in join.tasks), *config.evaluation.tasks}
    with reporting_world_errors():
        for task in (WorldFiles.of(world).task(name) for name in tasks - excused):
            for _ in range(8 * simulate):
                task.check(training_start(world, task, rng))


def usable_skills(
    world: World, names: list[str], served: Bundle | None, set_aside: dict[str, str]
) -> list[str]:
    """The skills that load and still have the parameters that their data has."""
    modelled = served.manifest.skills if served else {}
    for name in (name for name in names if name not in set_aside):
        try:
            (skill,) = Catalog.of(world).load_skills([name])
            known = modelled.get(name)
            if known and not same_parameters(known.parameters, skill.parameters):
                raise InputError("its parameters have changed; give the new skill a new name")
        except Exception as error:
            set_aside[name] = _why_not_loaded(error)
    return [name for name in names if name not in set_aside]


def usable_tasks(
    world: World, names: Iterable[str], set_aside: dict[str, str]
) -> Iterator[BaseTask]:
    """The tasks that load."""
    for name in names:
        try:
            task = WorldFiles.of(world).task(name)
        except InputError as error:
            set_aside[name] = _why_not_loaded(error)
            continue
        if task.name not in set_aside:
            yield task


def why_no_data(simulating: bool) -> str:
    """Why a skill has no transitions to learn from."""
    if simulating:
        return (
            "there are no training transitions of it: its precondition held in no "
            "training_state, its motions were refused, or seeding.states is too small"
        )
    return "no execution of it is recorded; add a log with `sem learn --from`"


def _why_not_loaded(error: Exception) -> str:
    if isinstance(error, UnknownNameError):
        return "it is no longer installed"
    return str(error) if isinstance(error, InputError) else f"it raised {error!r}"
