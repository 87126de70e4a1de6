"""Picking a block up by two of its faces, and putting it down with the hand square to the base."""

from dataclasses import dataclass, replace

import numpy as np

from sem_core import Array
from sem_tabletop.manipulation import hand
from sem_tabletop.manipulation.routes import TRAVEL_SPEED, route
from sem_tabletop.motion.commands import MAX_OPENING, Command, Grasp, Open, Waypoint, rotation_about
from sem_tabletop.reach import reachable
from sem_tabletop.skill import nudged
from sem_tabletop.state import WIDEST_GRASP, State
from sem_tabletop.workcell import Workcell

_APPROACH_GAP, _ROOMY_GAP, _RELEASE_GAP = 0.014, 0.026, 0.012
_RUN_IN = 0.025
_ABOVE_CENTRE, _LOWEST_GRIP, _DEEPEST_GRIP = 0.004, 0.012, 0.024
_DROP, _BESIDE = 0.002, 0.006
# Leaning takes the wrist away from a tall obstacle. One corner of the hand then hangs lower.
_LEANS, _LEANING_RISE = (0.3, -0.3, 0.55, -0.55), np.array([0.005, 0.018])
_DOWN_AND_LIFTED = np.array([[[0, 0, 0]], [[0, 0, 0.12]]])


@dataclass(frozen=True, eq=False)
class Grips:
    """N ways to take a block: across its `width`, with the tool `rise` above its centre.

    The hand leans by `lean` radians about the line between its fingers until it lets go.
    """

    possible: Array
    yaw: Array
    width: Array
    length: Array
    rise: Array
    lean: Array


def grips(cell: Workcell, states: State, block: Array) -> Grips:
    """From straight above, or else leaning no more than an obstacle makes necessary."""
    best = _grips_at(cell, states, block, 0.0)
    centres = states.positions[np.arange(len(block)), block]
    hindered = ~hand.arm_clears_obstacles(cell, states, centres)
    for lean in _LEANS:
        if len(rows := np.flatnonzero(hindered & ~best.possible)):
            for name, values in vars(_grips_at(cell, states.rows(rows), block[rows], lean)).items():
                getattr(best, name)[rows] = values
    return best


def _grips_at(cell: Workcell, states: State, block: Array, lean: float) -> Grips:
    """Across the block's shorter side if the hand fits so, and else across the longer."""
    rows = np.arange(len(block))
    own = states.values[rows, block]
    half_height = own[:, 6] / 2
    off_floor, off_block = _LEANING_RISE * abs(lean) / max(_LEANS)
    limits = _LOWEST_GRIP + off_floor - half_height, half_height - _DEEPEST_GRIP + off_block
    rise = np.maximum(_ABOVE_CENTRE, np.maximum(*limits))
    tool = own[:, :3] + np.outer(rise, [0, 0, 1])

    # Both ways at once: first every row across its shorter side, then across its longer.
    twice, side = np.tile(rows, 2), np.repeat([0, 1], len(rows))
    # A half turn gives the same grasp; this range keeps joint 7 around its middle.
    yaw = (own[twice, 3] - side * np.pi / 2 + 0.75 * np.pi) % np.pi - 0.75 * np.pi
    width, leans = own[twice, 4 + side], np.full(len(twice), lean)
    parts, wrist = hand.holding_parts(tool[twice], yaw, width + _APPROACH_GAP, leans)
    fits = hand.is_free(cell, states.rows(twice), block[twice], parts) & (width <= WIDEST_GRASP)
    fits &= hand.arm_clears_obstacles(cell, states, wrist)
    turned = ~fits[: len(rows)]
    chosen, length = rows + turned * len(rows), own[rows, 5 - turned]
    possible = fits[chosen] & _in_reach(wrist[chosen])
    return Grips(possible, yaw[chosen], width[chosen], length, rise, leans[chosen])


def _in_reach(tool: Array) -> Array:
    return np.asarray(reachable(tool + _DOWN_AND_LIFTED).all(axis=0))


def _shared_grips(cell: Workcell, states: State, block: Array) -> Grips:
    """A batch repeats each state many times over, with only a few blocks to choose from."""
    changes = np.append(0, (states.values[1:] != states.values[:-1]).any(axis=(1, 2)).cumsum())
    keys = changes * len(states.ids) + block
    _, first, copies = np.unique(keys, return_index=True, return_inverse=True)
    found = grips(cell, states.rows(first), block[first])
    return Grips(**{name: values[copies] for name, values in vars(found).items()})


def can_carry(cell: Workcell, states: State, block: Array, target: Array, wanted: Array) -> Array:
    """Return (N,) booleans, true where the hand has room to take a block and to put it down.

    Args:
        cell: The workcell.
        states: A batch of N arrangements.
        block: (N,) indices of the blocks.
        target: (N, 3) positions for their centres.
        wanted: (N,) booleans; the other rows are not examined, and come out false.
    """
    allowed = np.array(wanted & _in_reach(target))
    if not len(rows := np.flatnonzero(allowed)):
        return allowed
    states, block, target = states.rows(rows), block[rows], target[rows]
    grip, height = _shared_grips(cell, states, block), states.sizes[np.arange(len(rows)), block, 2]
    tool = target + np.outer(grip.rise + _DROP, [0, 0, 1])
    itself = hand.part(
        target, 0, grip.width + 2 * _BESIDE, grip.length + 2 * _BESIDE, 0.004 - height / 2
    )
    parts, wrist = hand.holding_parts(tool, 0, grip.width + _RELEASE_GAP + _BESIDE, grip.lean)
    room = hand.is_free(cell, states, block, [itself, *parts])
    room &= hand.arm_clears_obstacles(cell, states, wrist)
    if grip.lean.any():
        room &= _in_reach(wrist)
    allowed[rows] = grip.possible & room
    return allowed


def carry(cell: Workcell, state: State, block: int, target: Array) -> list[Command]:
    """Return the commands that grasp a block, carry it, put it down and bring the arm home.

    Args:
        cell: The workcell.
        state: One arrangement, with the arm at home.
        block: The block's index.
        target: The (3,) position for its centre.
    """
    batch, own = state.repeated(1), np.array([block])
    grip = grips(cell, batch, own)
    if not grip.possible[0]:
        # The skill was let start within its tolerance, so it takes the grip that fits there.
        nearby = nudged(state)
        grip = grips(cell, nearby, np.full(len(nearby.values), block))
    way = grip.possible.argmax()
    yaw, width, rise = float(grip.yaw[way]), float(grip.width[way]), float(grip.rise[way])
    pick, place = state.positions[block] + [0, 0, rise], target + [0, 0, rise + _DROP]

    # Where there is room, wide enough for a hand that is still swinging, or a yaw that is off.
    wide = min(MAX_OPENING, max(width + _ROOMY_GAP, width * 2**0.5 + 0.006))
    roomy = hand.is_free(cell, batch, own, [hand.fingers(pick[None], yaw, wide + _BESIDE)])[0]
    opening = wide if roomy else min(MAX_OPENING, width + _APPROACH_GAP)
    # Else the corner above the block is rounded off before the fingers reach its top.
    run_in = 0.0 if opening >= width + _ROOMY_GAP - 0.005 else _RUN_IN
    below = rise + state.sizes[block, 2] / 2
    positions = state.positions.copy()
    positions[block] = target
    commands: list[Command] = [
        Open(opening, wait=False),
        *route(cell, state, (cell.home, pick), (0, yaw), hand.FINGERTIP + run_in),
        Waypoint(pick, yaw=yaw),
        Grasp(width),
        *route(cell, state, (pick, place), (yaw, 0), below, block),
        Waypoint(place),
        Open(min(MAX_OPENING, width + _RELEASE_GAP)),
        *route(cell, state.at(positions), (place, cell.home), (0, 0)),
    ]
    if lean := float(grip.lean[way]):
        commands = [_leaning(c, lean) if isinstance(c, Waypoint) else c for c in commands]
    return [*commands, Waypoint(cell.home, speed=TRAVEL_SPEED)]


def _leaning(upright: Waypoint, lean: float) -> Waypoint:
    turn = rotation_about(2, np.array(upright.yaw)) @ rotation_about(0, np.array(lean))
    roll, yaw = np.arctan2(-turn[1, 2], turn[2, 2]), np.arctan2(-turn[0, 1], turn[0, 0])
    return replace(upright, roll=float(roll), pitch=float(np.arcsin(turn[0, 2])), yaw=float(yaw))
