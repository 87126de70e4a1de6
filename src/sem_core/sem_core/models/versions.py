"""The numbered model versions in a run folder, and which one is served."""

import json
from pathlib import Path

from sem_core.errors import ModelError, StorageError
from sem_core.files import atomic
from sem_core.models.bundle import Bundle
from sem_core.world import World


class Versions:
    """`RUN/models/v0001`, `v0002`, ... are never changed; `served.json` points at one."""

    def __init__(self, run: Path) -> None:
        self._folder = run / "models"
        self._pointer = self._folder / "served.json"

    def numbers(self) -> list[int]:
        """Every whole version, oldest first."""
        return sorted(int(path.name[1:]) for path in self._folder.glob("v[0-9][0-9][0-9][0-9]"))

    def path(self, number: int) -> Path:
        """The folder of one version."""
        return self._folder / f"v{number:04d}"

    def read(self, number: int) -> Bundle:
        """Load one version."""
        if number not in self.numbers():
            known = ", ".join(map(str, self.numbers())) or "none"
            raise ModelError(f"{self._folder} has no version {number}; it has: {known}")
        return Bundle.read(self.path(number))

    def served(self) -> int | None:
        """The version in use, if there is one yet."""
        if not self._pointer.exists():
            return None
        try:
            return int(json.loads(self._pointer.read_bytes())["version"])
        except (OSError, ValueError, KeyError, TypeError):
            raise ModelError(
                f"{self._pointer} is damaged; choose a version with `sem models RUN --serve N`"
            ) from None

    def serve(self, number: int) -> None:
        """Make a version, which must load, the one in use."""
        self.read(number)
        try:
            atomic.write_file(self._pointer, json.dumps({"version": number}).encode())
        except OSError as error:
            raise StorageError(f"cannot write {self._pointer}: {error.strerror}") from None


def load_models(world: World, folder: Path | str | None = None) -> Bundle:
    """Models from a version's folder, a run folder's served version, or else the world's own."""
    if not (folder := folder or world.models):
        raise ModelError(
            f"the world {world.name} ships no models; train some with `sem learn --world "
            f"{world.name}`, and name their folder"
        )
    path = Path(folder)
    versions = Versions(path)
    served = versions.served()
    return Bundle.read(path) if served is None else versions.read(served)
