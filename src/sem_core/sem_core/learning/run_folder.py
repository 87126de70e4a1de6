"""A run folder: its lock, its databases and its model versions."""

import fcntl
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from sem_core.errors import StorageError
from sem_core.learning.store import Store, Transition
from sem_core.tabletop.workcell import Workcell

TRANSITIONS = "transitions.sqlite"
# Apart from the learner's database, so that a robot can record while a run is learning.
EXECUTIONS = "executions.sqlite"


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Turn a full disk or a missing permission into a message."""
    try:
        yield
    except OSError as error:
        raise StorageError(f"cannot write to {folder}: {error.strerror or error}") from None


@contextmanager
def open_run(folder: Path, cell: Workcell) -> Iterator[Store]:
    """Be the one writer of a run folder. The kernel drops the lock if the process dies."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        lock = open(folder / "writer.lock", "a")  # noqa: SIM115
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StorageError(f"another process is learning in {folder}; let it finish") from None
        with _open_for(folder / TRANSITIONS, cell) as store:
            yield store


def known_names(folder: Path) -> set[str]:
    """Every skill and task that has taken part in the folder's learning."""
    if not (folder / TRANSITIONS).is_file():
        return set()
    with closing(Store(folder / TRANSITIONS)) as store:
        return {name for r in store.records("roster/") for name in (*r["skills"], *r["tasks"])}


def record_execution(folder: Path, cell: Workcell, transition: Transition) -> None:
    """Keep what was observed on the twin or on an arm."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    with _open_for(folder / EXECUTIONS, cell) as store:
        store.commit(f"execution/{uuid.uuid4().hex}", {}, [transition])


def absorb_executions(folder: Path, cell: Workcell, store: Store) -> None:
    """Bring the folder's recorded executions into the learner's database."""
    if (folder / EXECUTIONS).exists():
        with _open_for(folder / EXECUTIONS, cell) as executions:
            store.absorb(executions, "execution/")


def share_seed_data(source: Path, folder: Path, cell: Workcell) -> None:
    """Spare a run the seed jobs of another with the same seed, scenes and `seeding.params`."""
    with _open_for(source / TRANSITIONS, cell) as other, open_run(folder, cell) as store:
        store.absorb(other, "job/0000/seed ")


@contextmanager
def _open_for(path: Path, cell: Workcell) -> Iterator[Store]:
    with closing(Store(path)) as store:
        if (recorded := store.record("workcell")) is None:
            store.commit("workcell", cell.model_dump(mode="json"))
        elif changed := Workcell.model_validate(recorded).differences(cell):
            raise StorageError(
                f"{path} holds data from another workcell ({', '.join(changed)} differ); "
                "use a new run folder"
            )
        yield store
