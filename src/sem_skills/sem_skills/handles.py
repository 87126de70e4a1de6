"""Taking hold of the tray or the bin, and letting go again."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sem_core import HANDLE_SIZE, Array, Command, Grasp, Open, Waypoint, Workcell

# The hand leans back to take the tray, so that standing it upright leans the hand as far forward.
_TRAY_ROLL = -np.pi / 4
_OPENING = HANDLE_SIZE + 0.024
_FORCE = 60.0
_APPROACH = 0.045
_CLEAR_OF_STOPS = 0.006
_INTO_STOPS = 0.003


def holding(
    cell: Workcell, handle: ArrayLike, roll: float, moves: Sequence[Waypoint], above: float = 0.0
) -> list[Command]:
    """From home: grasp `handle`, make `moves`, which end back at it, release, and go home."""
    over = Waypoint(np.add(handle, [0, 0, _APPROACH + above]), roll=roll)
    grasp: list[Command] = [
        Open(_OPENING),
        over,
        Waypoint(handle, roll),
        Grasp(HANDLE_SIZE, _FORCE),
    ]
    return [*grasp, *moves, Open(_OPENING), over, Waypoint(cell.home)]


def with_tray(cell: Workcell, lift: float, moves: Sequence[Waypoint]) -> list[Command]:
    """Raise the tray by `lift`, make `moves`, and put it back.

    The tray slips a little in the fingers, so it is pressed against its stops: otherwise the
    error would add up from one use to the next.
    """
    rest = cell.tray.y[0]
    lifted = lip_at(cell, rest - _CLEAR_OF_STOPS, lift, 0, duration=0.6)
    down = lip_at(cell, rest - _CLEAR_OF_STOPS, 0.001, 0, duration=0.7)
    pressed = lip_at(cell, rest + _INTO_STOPS, 0, 0, duration=0.4)
    return holding(cell, cell.tray.handle, _TRAY_ROLL, [lifted, *moves, lifted, down, pressed])


def _lip_offset(cell: Workcell, tilt: float) -> Array:
    """From the tray's handle to the underside of its open edge, when tipped by `tilt` radians."""
    dy, dz = cell.tray.y[0] - cell.tray.handle[1], cell.table.z - cell.tray.handle[2]
    return np.array(
        [0, dy * np.cos(tilt) - dz * np.sin(tilt), dy * np.sin(tilt) + dz * np.cos(tilt)]
    )


def lip_at(cell: Workcell, y: float, height: float, tilt: float, **timing: float) -> Waypoint:
    """The waypoint that puts the held tray's open edge at `y`, `height` above the table."""
    lip = np.array([cell.tray.handle[0], y, cell.table.z + height])
    return Waypoint(lip - _lip_offset(cell, tilt), roll=_TRAY_ROLL + tilt, **timing)
