"""Grasps as numbers that a planner chooses and a model learns from, for objects of any shape."""

from collections import defaultdict
from functools import lru_cache

import numpy as np

from sem_core import Array
from sem_tabletop.geometry import Box, half_extents, rotation_about
from sem_tabletop.manipulation import pinches
from sem_tabletop.manipulation.grasps import (
    LEANS,
    LOWEST_GRIPS,
    Grasps,
    grasp_options,
    mass_centre,
    pinch_of,
)
from sem_tabletop.shapes import orientation
from sem_tabletop.solids import Solid, rounded_up
from sem_tabletop.state import ATTITUDE, State

YAW, LEAN, ALONG, AHEAD, UP, WIDTH, SLANT = range(7)
"""The columns of a choice: the hand's yaw and lean; from the centre of mass to the tool along the
closing line, ahead and up; the metres between the pads; and the radians by which the surface
slants against them."""
LEVER = slice(ALONG, UP + 1)
# The pads lie wholly on a box if the tool is this far below its top.
_SHALLOW = 0.011
# How far a choice may be from what is now observed, in metres and in radians.
_SLACK, _TURN_SLACK = 0.004, 0.15
_OVER_THE_FLOOR = 0.0135


def offered(states: State, block: Array, level: Array) -> tuple[Array, Array]:
    """Return the (M, 7) choices that suit the objects' shapes, and the row that each is for.

    Each of the N rows asks about one object, for a hand with the lean `LEANS[level]`. A row's best
    choices come first. The surroundings are not examined.
    """
    tables, owners = [np.empty((0, 7))], [np.empty(0, int)]
    if len(plain := np.flatnonzero(~states.is_mesh[block])):
        options, rows = grasp_options(states.rows(plain), block[plain], level[plain])
        options, rows = options[keep := options.possible & ~options.rim], plain[rows[keep]]
        table = np.column_stack(
            [options.yaw, options.lean, options.offset, options.width, 0 * rows]
        )
        # Held higher, it goes down beside a wall that the fingers would else meet.
        higher = table.copy()
        higher[:, UP] = states.sizes[rows, block[rows], 2] / 2 - _SHALLOW
        worthwhile = (options.lean == 0) & (higher[:, UP] > table[:, UP] + _SLACK)
        tables += [table, higher[worthwhile]]
        owners += [rows, rows[worthwhile]]
    if len(rows := np.flatnonzero(states.is_mesh[block])):
        asked = np.column_stack(
            [block[rows], level[rows], states.values[rows, block[rows]][:, ATTITUDE]]
        )
        for (k, lean, *attitude), own in _alike(asked, rows).items():
            table = _of_a_mesh(states.solid(int(k)), tuple(attitude), int(lean))
            tables.append(np.tile(table, (len(own), 1)))
            owners.append(np.repeat(own, len(table)))
    order = np.argsort(everyone := np.concatenate(owners), kind="stable")
    return np.vstack(tables)[order], everyone[order]


def _alike(keys: Array, rows: Array) -> dict[tuple[float, ...], list[int]]:
    """A batch asks the same few questions many times over."""
    groups = defaultdict[tuple[float, ...], list[int]](list)
    for key, row in zip(map(tuple, keys.tolist()), rows.tolist(), strict=True):
        groups[key].append(row)
    return groups


def can_be_held(state: State, k: int) -> bool:
    """Return whether any grasp suits an object of one arrangement, as it lies."""
    one, own = state.repeated(1), np.array([k])
    options = (offered(one, own, np.array([level]))[0] for level in range(len(LEANS)))
    return bool(state.stands_as("bowl")[k]) or any(map(len, options))


@lru_cache(maxsize=1024)
def _of_a_mesh(solid: Solid, attitude: tuple[float, ...], level: int) -> Array:
    rotation, lowest = orientation(*attitude), max(LOWEST_GRIPS[level], _OVER_THE_FLOOR)
    found = pinches.pinches(solid, rounded_up(rotation, 0.01), LEANS[level], lowest)
    closing = found[:, 3:6] @ rotation.T
    yaws = np.arctan2(closing[:, 1], closing[:, 0])
    levers = _in_hand_axes((found[:, :3] - solid.centre_of_mass) @ rotation.T, yaws)
    return np.column_stack([yaws, np.full(len(yaws), LEANS[level]), levers, found[:, 6:]])


def as_grasps(states: State, block: Array, choices: Array) -> Grasps:
    """Return (N, 7) choices as grasps, which are possible if they suit the objects as they lie."""
    count, (yaw, lean, width) = len(block), choices[:, [YAW, LEAN, WIDTH]].T.copy()
    offset, possible = choices[:, LEVER].copy(), np.zeros(count, bool)
    if len(rows := np.flatnonzero(~states.is_mesh[block])):
        levels = np.abs(lean[rows, None] - LEANS).argmin(axis=1)
        options, owners = grasp_options(states.rows(rows), block[rows], levels)
        own, period = rows[owners], np.where(levels[owners] > 0, 2 * np.pi, np.pi)
        turns = (options.yaw - yaw[own] + period / 2) % period - period / 2
        misses = offset[own] - options.offset
        highest = np.maximum(options.offset[:, 2], states.sizes[own, block[own], 2] / 2 - _SHALLOW)
        misses[:, 2] = offset[own, 2] - offset[own, 2].clip(options.offset[:, 2], highest)
        same = options.possible & ~options.rim & (np.abs(turns) < _TURN_SLACK)
        same &= np.abs([*misses.T, width[own] - options.width]).max(axis=0) < _SLACK
        same &= np.abs(lean[own] - options.lean) < 0.01
        # The hand follows an object that is seen a little turned.
        possible[own[same]], yaw[own[same]] = True, (yaw[own] + turns)[same]
    for row in np.flatnonzero(states.is_mesh[block]):
        solid, own = states.solid(block[row]), states.values[row, block[row]]
        centre = mass_centre(solid, attitude := tuple(own[ATTITUDE].tolist()))
        offset[row] += _in_hand_axes(centre[None], yaw[row : row + 1])[0]
        pinch = pinch_of(solid, attitude, (*offset[row], yaw[row], lean[row], width[row]))
        possible[row] = (
            pinch.clear and max(abs(pinch.shift), abs(pinch.width - width[row])) < _SLACK
        )
    boxes = states.boxes[np.arange(count), block].astype(float)
    boxes[:, Box.YAW] -= yaw
    length = 2 * half_extents(boxes)[1]
    return Grasps(possible, yaw, lean, width, length, offset, np.zeros(count, bool))


def _in_hand_axes(vectors: Array, yaws: Array) -> Array:
    return np.asarray(np.einsum("ni,nij->nj", vectors, rotation_about(2, yaws)))
