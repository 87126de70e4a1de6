"""The versions of a run: the one that learning goes on from, and the one that is served."""

from pathlib import Path
from typing import Any

from sem_core.learning.run_folder import writing
from sem_core.learning.store import Store
from sem_core.models.bundle import Bundle
from sem_core.models.versions import Versions

_HELD_BACK = "held back/"


class Lineage(Versions):
    """They are the same version, unless a running graph has better models in use."""

    def __init__(self, run: Path, store: Store) -> None:
        super().__init__(run)
        self._run, self._store = run, store

    def current(self) -> Bundle | None:
        """Return the models to go on from. Serving a version by hand makes it that one."""
        served = self.served()
        held: list[dict[str, Any]] = self._store.records(_HELD_BACK)
        number = held[-1]["version"] if held and held[-1]["served"] == served else served
        return None if number is None else self.read(number)

    def save(self, bundle: Bundle) -> None:
        """Store a new version, without serving it."""
        with writing(self._run):
            bundle.save(self.path(bundle.manifest.version))

    def amend(self, bundle: Bundle) -> None:
        """Replace the manifest of a version that has not been served yet."""
        with writing(self._run):
            bundle.manifest.write(self.path(bundle.manifest.version))

    def hold_back(self, number: int) -> None:
        """Go on from this version, but leave the served one as it is."""
        if self._store.record(key := f"{_HELD_BACK}{number:04d}") is None:
            self._store.commit(key, {"version": number, "served": self.served()})
