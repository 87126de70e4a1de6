"""Moving an object by a chosen grasp to an exact pose, as near to others as the fingers allow."""

from dataclasses import replace

import numpy as np

from sem_core import Array
from sem_tabletop.geometry import Box, half_extents
from sem_tabletop.manipulation import choices, hand
from sem_tabletop.manipulation.carrying import DROP, SNUG_RELEASE, Hold, bring, hold, leave, take
from sem_tabletop.manipulation.grasps import RAISE, Grasps, hand_fits, in_reach, shelf_runs
from sem_tabletop.manipulation.reaching import COARSE
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.commands import Command
from sem_tabletop.motion.lines import angles_of, hand_rotation
from sem_tabletop.state import HEADING, MASS, State
from sem_tabletop.workcell import Workcell

BESIDE = 0.004
"""The metres that a load keeps from a wall on its way down."""
# The share of the usual allowance for a hand that strays.
_STRAY = 0.4
# A mesh that is held off its middle swings, and keeps this share of that lever as more room.
_SWING = 0.1
# The last joint turns at least this far each way from the middle of its range, less some room.
_WRIST_RANGE = 2.6
_GRAVITY = 9.81


def turned_boxes(states: State, block: Array, target: Array, turn: Array) -> Array:
    """Return the (N, 7) boxes of some objects, were they at `target` and turned so far about z."""
    boxes = states.boxes[np.arange(len(block)), block].astype(float)
    boxes[:, Box.POSITION] = target
    boxes[:, Box.YAW] += turn * ~states.stands_as("cylinder")[np.arange(len(block)), block]
    return boxes


def square_turns(
    cell: Workcell, boxes: Array, zones: Array, table: Array, quarters: Array
) -> Array:
    """Return the (N,) turns that leave (N, 7) boxes square to their zones, plus some quarters.

    In a shelf, it is the turn after which the hand of each choice in `table` points inwards.
    """
    fixtures = [cell.surfaces[cell.surface_of(name)] for name in cell.zone_names[:-1]]
    yaws = np.array([*(fixture.yaw for fixture in fixtures), 0.0])[zones]
    turns = yaws - boxes[:, Box.YAW] + quarters * np.pi / 2
    for zone, shelf in cell.shelves.items():
        turns = np.where(zones == zone, shelf.inward - np.pi / 2 - table[:, choices.YAW], turns)
    return np.asarray(turns)


def for_the_wrist(table: Array, turn: Array, start: Array, end: Array) -> tuple[Array, Array]:
    """Return equivalent choices and turns that keep the last joint near its middle at both ends."""
    table, yaw = table.copy(), table[:, choices.YAW]
    options = np.array(
        [
            _from_the_middle(yaw + np.array([0 * turn, turn]) + half, start, end)
            for half in (0, np.pi)
        ]
    )
    options = (options + np.pi) % (2 * np.pi) - np.pi
    strains = np.abs(options).max(axis=1) + 0.3 * np.abs(options[:, 1] - options[:, 0])
    # From above, half a turn of the hand gives the same grasp.
    flipped = (strains[1] < strains[0]) & (table[:, choices.LEAN] == 0)
    table[flipped, choices.ALONG : choices.UP] *= -1
    first, last = np.where(flipped, options[1], options[0]) - _from_the_middle(
        np.zeros(1), start, end
    )
    table[:, choices.YAW] = first
    return table, last - first


def wrist_allows(yaws: Array, lean: Array, start: Array, end: Array) -> Array:
    """Return (N,) booleans for (2, N) yaws. Whether a leaning hand gets there, the arm decides."""
    return np.asarray(
        (np.abs(_from_the_middle(yaws, start, end)).max(axis=0) < _WRIST_RANGE) | (lean > 0)
    )


def _from_the_middle(yaws: Array, start: Array, end: Array) -> Array:
    headings = np.array([np.arctan2(place[:, 1], place[:, 0]) for place in (start, end)])
    return np.asarray(yaws - headings + np.pi / 4)


def fits_down(
    cell: Workcell, states: State, block: Array, boxes: Array, grasps: Grasps, yaw: Array
) -> Array:
    """Return (N,) booleans: whether loads can end as (N, 7) `boxes`, with the hand at `yaw`."""
    target, height = boxes[:, Box.POSITION], boxes[:, Box.HEIGHT]
    tool = grasps.tool(target, yaw) + [0, 0, DROP]
    run = shelf_runs(cell, tool, yaw, grasps.length / 2 - grasps.offset[:, 1])
    # Into a shelf it comes from the side, and so needs the whole lane.
    width = 2 * half_extents(boxes - np.outer(yaw, np.eye(7)[Box.YAW]))[0]
    lane = [yaw, width, grasps.length + run]
    along, x, y = np.where(run > 0, lane, boxes[:, Box.YAW : Box.HEIGHT].T)
    middle = target - hand.pointing(yaw) * run[:, None] / 2
    swing = _SWING * np.abs(grasps.offset) * (states.is_mesh[block] & (run == 0))[:, None]
    sides = x + 2 * (BESIDE + swing[:, 2]), y + 2 * (BESIDE + swing[:, 2])
    load = hand.part(middle, along, *sides, 0.004 - height / 2, height / 2 + RAISE + 0.012)
    opening = grasps.width + SNUG_RELEASE
    fits = hand_fits(cell, states, block, tool, yaw, grasps.lean, opening, run, load, _STRAY)
    fits &= hand.stays_in_view(states, load)
    if swing.any():
        # A mesh that is held to one side of its middle hangs askew. That could tip a neighbour
        # over but does no harm to a wall, so only objects are kept this much further away.
        room = np.linalg.norm(swing, axis=1) - swing[:, 2]
        fits &= hand.is_free(cell, states, block, [hand.with_room(load, room[:, None])])
    fits[fits] = in_reach(cell, states, tool[fits], yaw[fits], grasps.lean[fits], COARSE)
    return fits


def set_down(
    cell: Workcell, state: State, block: int, grasp: Grasps, target: Array, yaw: float
) -> list[Command]:
    """Return the commands that grasp an object, and leave it at `target` with the hand at `yaw`."""
    start = replace(hold(cell, block, grasp, state.positions[block], float(grasp.yaw)), exact=True)
    end = replace(hold(cell, block, grasp, target + [0, 0, DROP], yaw), exact=True)
    values, turn = state.widened().values.astype(float), np.array([yaw - start.yaw])
    values[block, :7] = turned_boxes(state.repeated(1), np.array([block]), target[None], turn)[0]
    values[block, HEADING] += turn[0]
    after = state.widened().with_values(values)
    loaded = replace(end, tool=end.tool - _sag(cell, after, end))
    return [
        *take(cell, state, start),
        *bring(cell, state, start, loaded),
        *leave(cell, after, loaded),
    ]


def _sag(cell: Workcell, state: State, at: Hold) -> Array:
    """How far a load's underside strays under its weight, which the controller does not know of."""
    rotation, own = hand_rotation(angles_of(at.waypoint())), state.values[at.block]
    arm = Arm.of(cell)
    angles, reached = arm.inverse(at.tool[None], rotation[None])
    linear, angular = np.split(arm.chain.forward(angles)[2][0], 2)
    centre = own[Box.POSITION] - at.tool
    moves, underside = (
        linear + np.cross(angular.T, point).T
        for point in (centre, centre - [0, 0, own[Box.HEIGHT] / 2])
    )
    yielded = -_GRAVITY * own[MASS] * moves[2] / arm.model.stiffness
    return np.asarray(underside @ yielded if reached[0] else np.zeros(3))
