"""The physics back ends by name."""

from functools import lru_cache

from sem_core.errors import UnknownNameError
from sem_core.sim.backend import Backend
from sem_core.sim.mujoco_backend import MujocoBackend
from sem_core.sim.simulator import Simulator
from sem_core.workcell import Workcell

BACKENDS = ("mujoco",)


def open_backend(name: str, cell: Workcell, threads: int = 1) -> Backend:
    """Start a back end; the caller closes it."""
    if name == "mujoco":
        return MujocoBackend(cell, threads)
    raise UnknownNameError("back end", name, BACKENDS)


def shared_simulator(name: str, cell: Workcell) -> Simulator:
    """A single-threaded simulator that lives as long as this process."""
    return _shared(name, cell.model_dump_json())


@lru_cache(maxsize=4)
def _shared(name: str, cell_json: str) -> Simulator:
    cell = Workcell.model_validate_json(cell_json)
    return Simulator(cell, open_backend(name, cell))
