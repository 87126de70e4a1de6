"""The physics back ends by name."""

import os
import sys
from functools import lru_cache
from pathlib import Path

from sem_core.errors import InputError, UnavailableError, UnknownNameError
from sem_tabletop.sim.backend import Backend
from sem_tabletop.workcell import Workcell

BACKENDS = ("mujoco", "mujoco-cartesian", "mujoco-pipe", "isaacgym")
_ISAAC_VARIABLE = "SEM_ISAACGYM_PYTHON"


def check_backend(name: str) -> None:
    """Refuse a name that is not a back end's."""
    if name not in BACKENDS:
        raise UnknownNameError("back end", name, BACKENDS)


def open_backend(name: str, cell: Workcell, threads: int = 1) -> Backend:
    """Start a back end; the caller closes it."""
    check_backend(name)
    if name in ("mujoco-cartesian", "isaacgym") and not cell.robot.is_default:
        raise InputError(f"the back end {name} simulates only the Franka with its own hand")
    if name in ("mujoco", "mujoco-cartesian"):
        from sem_tabletop.sim.cartesian_backend import CartesianBackend
        from sem_tabletop.sim.mujoco_backend import MujocoBackend

        return (MujocoBackend if name == "mujoco" else CartesianBackend)(cell, threads)
    from sem_tabletop.sim.pipe.client import PipeBackend

    if name == "mujoco-pipe":
        command = [sys.executable, "-m", "sem_tabletop.sim.pipe.mujoco_worker"]
        return PipeBackend(cell, name, command, os.environ)
    if list(cell.fixtures) != ["table", "tray", "bin"] or len(cell.movable) < 2:
        raise InputError("the Isaac Gym back end takes only a cell of one table, tray and bin")
    advice = (
        f"Isaac Gym needs an NVIDIA GPU and its own Python 3.8: install it there, and set "
        f"{_ISAAC_VARIABLE} to that interpreter"
    )
    if not (python := os.environ.get(_ISAAC_VARIABLE)):
        raise InputError(advice)
    # ROS's packages are for another Python; Isaac Gym must find its own libpython and ninja.
    home = Path(python).parent
    variables = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "PYTHONHOME")}
    for variable, folder in (("LD_LIBRARY_PATH", home.parent / "lib"), ("PATH", home)):
        variables[variable] = ":".join(filter(None, [str(folder), variables.get(variable)]))
    worker = Path(__file__).parent / "pipe" / "isaacgym_worker.py"
    try:
        return PipeBackend(cell, name, [python, str(worker)], variables)
    except UnavailableError as error:
        raise InputError(f"{error}. {advice}") from None


def shared_backend(name: str, cell: Workcell, threads: int = 1) -> Backend:
    """A back end that lives as long as this process."""
    return _shared(name, cell.key, threads)


@lru_cache(maxsize=4)
def _shared(name: str, cell_json: str, threads: int) -> Backend:
    return open_backend(name, Workcell.model_validate_json(cell_json), threads)
