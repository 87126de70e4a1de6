"""A run folder: its lock, its databases and its model versions."""

import fcntl
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import asdict
from pathlib import Path

from sem_core.defaults import DEFAULT_WORLD
from sem_core.errors import InputError, StorageError
from sem_core.execution.record import Execution
from sem_core.extensions.representation import Representation
from sem_core.learning.store import Store
from sem_core.models.examples import Transition
from sem_core.models.experience import KEPT, Observation
from sem_core.world import World

TRANSITIONS = "transitions.sqlite"
# Apart from the learner's database, so that a robot can record while a run is learning.
EXECUTIONS = "executions.sqlite"
_OBSERVED = "observed/"


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Turn a full disk or a missing permission into a message."""
    try:
        yield
    except OSError as error:
        raise StorageError(f"cannot write to {folder}: {error.strerror or error}") from None


@contextmanager
def open_run(folder: Path, world: World) -> Iterator[Store]:
    """Be the one writer of a run folder. The kernel drops the lock if the process dies."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        lock = open(folder / "writer.lock", "a")  # noqa: SIM115
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StorageError(f"another process is learning in {folder}; let it finish") from None
        with _open_for(folder / TRANSITIONS, world) as store:
            yield store


def known_names(folder: Path, world: World) -> set[str]:
    """Every skill and task that has taken part in the folder's learning."""
    if not (folder / TRANSITIONS).is_file():
        return set()
    with closing(Store(folder / TRANSITIONS, world)) as store:
        return {name for r in store.records("roster/") for name in (*r["skills"], *r["tasks"])}


def stored_transitions(folder: Path, world: World) -> list[Transition]:
    """Every transition that the folder's models were learned from."""
    if not (folder / TRANSITIONS).is_file():
        raise InputError(f"{folder} is not a run folder; `sem learn` makes one")
    with _open_for(folder / TRANSITIONS, world) as store:
        return [t for skill in store.counts() for t in store.split(skill, 0.0)[0]]


def record_execution(folder: Path, world: World, execution: Execution) -> None:
    """Keep an execution, however it ended. It replaces an earlier record with its id.

    Raises:
        StorageError: The folder is full, cannot be written, or stays locked by another process.
    """
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    with _open_for(folder / EXECUTIONS, world) as store:
        store.keep(execution)


def withdraw_execution(folder: Path, world: World, execution_id: str) -> None:
    """Delete the record of an execution that the robot turned out never to have begun."""
    if (folder / EXECUTIONS).exists():
        with _open_for(folder / EXECUTIONS, world) as store:
            store.withdraw(execution_id)


def last_execution(folder: Path, world: World) -> Execution | None:
    """Return the execution that began last, if there is one."""
    if not (folder / EXECUTIONS).exists():
        return None
    with _open_for(folder / EXECUTIONS, world) as store:
        return store.last_execution()


def read_executions(folder: Path, world: World) -> list[Execution]:
    """Return every execution that the folder has kept, oldest first."""
    if not (folder / EXECUTIONS).exists():
        return []
    with _open_for(folder / EXECUTIONS, world) as store:
        return store.executions()


def read_observations(folder: Path, world: World, source: str) -> list[Observation]:
    """What the latest executions on the `twin` or the `robot` showed, oldest first."""
    if not (folder / EXECUTIONS).exists():
        return []
    with _open_for(folder / EXECUTIONS, world) as store:
        return [Observation(**record) for record in store.records(f"{_OBSERVED}{source}/")]


def add_observations(
    folder: Path, world: World, source: str, observations: Sequence[Observation]
) -> None:
    """Keep more of them, and let go of the oldest."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    with _open_for(folder / EXECUTIONS, world) as store:
        for observation in observations:
            store.commit(f"{_OBSERVED}{source}/{time.time_ns():020d}", asdict(observation))
        store.forget(f"{_OBSERVED}{source}/", KEPT)


def forget_observations(folder: Path, world: World) -> None:
    """Go back to the models as they were trained. The transitions stay."""
    if (folder / EXECUTIONS).exists():
        with _open_for(folder / EXECUTIONS, world) as store:
            store.forget(_OBSERVED, 0)


def absorb_executions(folder: Path, world: World, store: Store, for_a_robot: bool = False) -> None:
    """Bring the folder's recorded executions into the learner's database.

    The twin's are left out of models `for_a_robot`, and of a folder that a robot has recorded in.
    """
    executions = read_executions(folder, world)
    real = for_a_robot or any(one.source == "robot" for one in executions)
    store.add_executions(one for one in executions if not (real and one.source == "twin"))


def share_seed_data(source: Path, folder: Path, world: World) -> None:
    """Spare a run the seed jobs of another with the same seed, scenes and `seeding.params`."""
    with _open_for(source / TRANSITIONS, world) as other, open_run(folder, world) as store:
        store.absorb(other, "job/0000/seed ")


@contextmanager
def _open_for(path: Path, world: World) -> Iterator[Store]:
    with closing(Store(path, world)) as store:
        if (recorded := store.record("workcell")) is None:
            store.commit("world", world.family)
            store.commit("workcell", Representation.of(world).setup())
        elif (family := store.record("world") or DEFAULT_WORLD) != world.family:
            raise StorageError(f"{path} holds data of the world {family}; use a new run folder")
        elif changed := Representation.of(world).mismatch(recorded):
            raise StorageError(f"{path} holds data from {changed}; use a new run folder")
        yield store
