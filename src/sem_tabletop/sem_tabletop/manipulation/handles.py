"""Taking hold of the tray or the bin, and letting go again."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sem_core import Array
from sem_tabletop.fixtures import HANDLE_SIZE, Bin, Tray
from sem_tabletop.geometry import Box, half_extents, separation
from sem_tabletop.manipulation.hand import obstacles
from sem_tabletop.manipulation.routes import TRAVEL_SPEED, route
from sem_tabletop.motion.commands import Command, Grasp, Open, Waypoint
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

# The hand leans back to take the tray, so that standing it upright leans the hand as far forward.
_TRAY_ROLL = -np.pi / 4
_OPENING = HANDLE_SIZE + 0.024
_FORCE = 60.0
_CLEAR_OF_STOPS = 0.006
_INTO_STOPS = 0.003


def holding(
    cell: Workcell, state: State, handle: ArrayLike, roll: float, moves: Sequence[Waypoint]
) -> list[Command]:
    """Return the commands that grasp a handle, make some moves, let go and bring the arm home.

    Args:
        cell: The workcell.
        state: One arrangement, with the arm at home.
        handle: The handle's (3,) centre.
        roll: The hand's roll as it grasps, in radians.
        moves: The waypoints while it holds on, which must end back at the handle.
    """
    there = [replace(w, roll=roll) for w in route(cell, state, (cell.home, handle), (0, 0), 0.0)]
    grasp: list[Command] = [Open(_OPENING, wait=False), *there, Waypoint(handle, roll)]
    back = [*there[::-1], Waypoint(cell.home, speed=TRAVEL_SPEED)]
    return [*grasp, Grasp(HANDLE_SIZE, _FORCE), *moves, Open(_OPENING), *back]


def with_tray(
    cell: Workcell, state: State, lift: float, moves: Sequence[Waypoint]
) -> list[Command]:
    """Return the commands that raise the tray by `lift` metres, make `moves`, and put it back.

    The tray slips a little in the fingers, so it is pressed against its stops: otherwise the
    error would add up from one use to the next.
    """
    rest = cell.tray.y[0]
    lifted = lip_at(cell, rest - _CLEAR_OF_STOPS, lift, 0, duration=0.5, blend=0.02)
    down = lip_at(cell, rest - _CLEAR_OF_STOPS, 0.003, 0, duration=0.7)
    pressed = lip_at(cell, rest + _INTO_STOPS, 0, 0, duration=0.25)
    returned = replace(lifted, speed=1.2)
    return holding(
        cell, state, handle_of(cell.tray), _TRAY_ROLL, [lifted, *moves, returned, down, pressed]
    )


def handle_of(fixture: Tray | Bin) -> tuple[float, float, float]:
    """Return the centre of the handle of a fixture that has one."""
    assert fixture.handle
    return fixture.handle


def lacks_tray_and_bin(cell: Workcell) -> str:
    """Say what the cell lacks for emptying its tray into its bin, or return the empty string."""
    if not cell.is_compliant:
        return "a compliant arm, since it presses the tray against its stops"
    if "tray" in cell.movable and cell.bin_below_edge:
        tray, bin_ = cell.tray, cell.bin
        in_line = bin_.x[0] < tray.x[0] and tray.x[1] < bin_.x[1] and bin_.y[1] - bin_.y[0] > 0.16
        if in_line and handle_of(tray)[1] > tray.y[1] and tray.z == cell.table.z:
            return ""
    return (
        "a tray with a handle at its high-y side, in line with a bin below the table's low-y edge"
    )


def in_zones(cell: Workcell, states: State, fixture: str) -> Array:
    """Return (..., K) booleans, true for the blocks on or in the fixture of this name."""
    inside = np.zeros(len(cell.zone_names), bool)
    inside[cell.zones_of(fixture)] = True
    return np.asarray(inside[cell.zones(states.positions)])


def lane_is_free(cell: Workcell, states: State, first_y: Array, last_y: Array | float) -> Array:
    """Return (N,) booleans: whether the tray can pass from (N, 1) `first_y` up to `last_y`.

    Only obstacles and unseen parts of a table count, not blocks.
    """
    unseen = states.unseen[cell.zones_on("table")[cell.zones(states.unseen[:, Box.POSITION])]]
    rows, (left, right) = np.vstack([obstacles(cell, states), unseen]), cell.tray.x
    reach_x, reach_y = half_extents(rows)
    in_line = (rows[:, 0] + reach_x > left - 0.04) & (rows[:, 0] - reach_x < right + 0.04)
    between = (rows[:, 1] + reach_y > first_y) & (rows[:, 1] - reach_y < last_y)
    return np.asarray(~(in_line & between).any(axis=1))


def tray_can_lift(cell: Workcell, states: State) -> Array:
    """Return (N,) booleans: whether no block lies against the tray, where it is set down again."""
    floor = cell.solids[cell.movable["tray"]]["floor"].row()
    gaps, outside = separation(states.boxes, floor), ~in_zones(cell, states, cell.movable["tray"])
    return np.asarray(~(outside & (gaps < _CLEAR_OF_STOPS + 0.004)).any(axis=1))


def _lip_offset(cell: Workcell, tilt: float) -> Array:
    """From the tray's handle to the underside of its open edge, when tipped by `tilt` radians."""
    dy, dz = cell.tray.y[0] - handle_of(cell.tray)[1], cell.table.z - handle_of(cell.tray)[2]
    return np.array(
        [0, dy * np.cos(tilt) - dz * np.sin(tilt), dy * np.sin(tilt) + dz * np.cos(tilt)]
    )


def lip_at(cell: Workcell, y: float, height: float, tilt: float, **timing: Any) -> Waypoint:
    """Return the waypoint that puts the open edge of the held tray in a given place.

    Args:
        cell: The workcell.
        y: The edge's y, in metres.
        height: Its height above the table.
        tilt: How far the tray is tipped, in radians.
        **timing: `speed`, `duration` or `blend`, as for `Waypoint`.
    """
    lip = np.array([handle_of(cell.tray)[0], y, cell.table.z + height])
    return Waypoint(lip - _lip_offset(cell, tilt), roll=_TRAY_ROLL + tilt, **timing)
