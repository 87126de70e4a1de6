"""Picking a block up by two of its faces, and putting it down with the hand square to the base."""

from dataclasses import dataclass

import numpy as np

from sem_core import Array, Command, Grasp, Open, State, Waypoint, Workcell
from sem_core.tabletop.motion.commands import MAX_OPENING
from sem_core.tabletop.reach import reachable
from sem_core.tabletop.state import WIDEST_GRASP
from sem_skills import hand
from sem_skills.routes import TRAVEL_SPEED, landing, route

_APPROACH_GAP, _ROOMY_GAP, _RELEASE_GAP = 0.014, 0.026, 0.012
_RUN_IN = 0.025
_ABOVE_CENTRE, _LOWEST_GRIP, _DEEPEST_GRIP = 0.004, 0.012, 0.024
_DROP, _BESIDE = 0.002, 0.006
_NEAR_THE_GROUND = 0.018
_DOWN_AND_LIFTED = np.array([[[0, 0, 0]], [[0, 0, 0.12]]])


@dataclass(frozen=True, eq=False)
class Grips:
    """N ways to take a block: across its `width`, with the tool `rise` above its centre."""

    possible: Array
    yaw: Array
    width: Array
    length: Array
    rise: Array


def grips(cell: Workcell, states: State, block: Array) -> Grips:
    """Across the block's shorter side if the hand fits so, and else across the longer."""
    rows = np.arange(len(block))
    own = states.values[rows, block]
    half_height = own[:, 6] / 2
    rise = np.maximum(
        np.maximum(_ABOVE_CENTRE, _LOWEST_GRIP - half_height), half_height - _DEEPEST_GRIP
    )
    tool = own[:, :3] + np.outer(rise, [0, 0, 1])

    # Both ways at once: first every row across its shorter side, then across its longer.
    twice, side = np.tile(rows, 2), np.repeat([0, 1], len(rows))
    yaw, width = own[twice, 3] - side * np.pi / 2, own[twice, 4 + side]
    parts = [hand.fingers(tool[twice], yaw, width + _APPROACH_GAP), *hand.body(tool[twice], yaw)]
    fits = hand.is_free(cell, states.rows(twice), block[twice], parts) & (width <= WIDEST_GRASP)
    possible, turned = fits.reshape(2, -1).any(axis=0), ~fits[: len(rows)]
    # A half turn gives the same grasp; this range keeps joint 7 around its middle.
    yaw = (own[:, 3] - turned * np.pi / 2 + 0.75 * np.pi) % np.pi - 0.75 * np.pi
    width, length = own[rows, 4 + turned], own[rows, 5 - turned]
    return Grips(possible & _in_reach(tool), yaw, width, length, rise)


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
    """(N,) booleans: which of the `wanted` rows have room for the hand at both ends."""
    allowed = np.array(wanted & _in_reach(target))
    if not len(rows := np.flatnonzero(allowed)):
        return allowed
    states, block, target = states.rows(rows), block[rows], target[rows]
    grip, height = _shared_grips(cell, states, block), states.sizes[np.arange(len(rows)), block, 2]
    tool = target + np.outer(grip.rise + _DROP, [0, 0, 1])
    itself = hand.part(
        target, 0, grip.width + 2 * _BESIDE, grip.length + 2 * _BESIDE, 0.004 - height / 2
    )
    parts = [
        itself,
        hand.fingers(tool, 0, grip.width + _RELEASE_GAP + _BESIDE),
        *hand.body(tool, 0),
    ]
    allowed[rows] = grip.possible & hand.is_free(cell, states, block, parts)
    return allowed


def carry(cell: Workcell, state: State, block: int, target: Array) -> list[Command]:
    """From home: down, grasp, up, across, down, release, up, home."""
    batch, own = state.repeated(1), np.array([block])
    grip = grips(cell, batch, own)
    yaw, width, rise = float(grip.yaw[0]), float(grip.width[0]), float(grip.rise[0])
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
    return [
        Open(opening, wait=False),
        *route(cell, state, (cell.home, pick), (0, yaw), hand.FINGERTIP + run_in),
        *(landing(pick, yaw) if below < _NEAR_THE_GROUND else [Waypoint(pick, yaw=yaw)]),
        Grasp(width),
        *route(cell, state, (pick, place), (yaw, 0), below, block),
        *landing(place),
        Open(min(MAX_OPENING, width + _RELEASE_GAP)),
        *route(cell, state.at(positions), (place, cell.home), (0, 0)),
        Waypoint(cell.home, speed=TRAVEL_SPEED),
    ]
