"""Where two fingers can pinch a mesh: across its body, or at a rim, a handle or a neck.

The fingers close on the level. The hand is compared with points on the object's surface.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sem_core import Array
from sem_tabletop.geometry import rotation_about
from sem_tabletop.manipulation.hand import FINGER_DEPTH, FINGERTIP
from sem_tabletop.motion.commands import MAX_OPENING
from sem_tabletop.solids import Solid, levelling
from sem_tabletop.state import WIDEST_GRASP

GAP = 0.018
"""The fingers come this much further apart than the object is wide, if they open so far."""
MOST_SLANT = 0.6
"""Radians between a pad and the surface that it presses on."""
# Seen from above, a surface may slant only so much, or the pads twist the object against its table.
_MOST_SKEW = 0.3
_HALF_PAD, _STALK_INSET, _TOUCHING, _LEAST_OVERLAP = 0.00875, 0.008, 0.0012, 0.007
# The hand behind the fingers: where it begins, half its length, and half its thickness further up.
_PALM, _HALF_LENGTH, _THICKNESS = (
    0.033,
    0.107,
    ([0.033, 0.075, 0.1, 0.11], [0.019, 0.032, 0.032, 0.05]),
)
_ROOM = 0.003
_SEEDS, _COARSE_POINTS, _TRIES, _KEPT = 700, 300, 60, 8
# Pinches nearer to each other than this, in metres and in radians, are the same one.
_SAME_PLACE, _SAME_YAW = 0.015, 0.4
# In the ranking, these many metres of lever are as bad as a radian of slant, and as half a pad.
_PER_SLANT, _PER_HALF_PAD = 0.04, 0.01


class Pinch(NamedTuple):
    """What the pads would meet.

    Attributes:
        clear: Whether they meet it on both sides, and nothing else of the hand touches it.
        width: The metres between the two contacts.
        shift: From the tool's centre point to the middle between those, along the closing line.
        slant: The larger angle between a pad and the surface there.
        overlap: How many metres of the pads' length lie beside the object.
    """

    clear: bool
    width: float = 0.0
    shift: float = 0.0
    slant: float = 0.0
    overlap: float = 0.0


def opening_for(width: float) -> float:
    """Return how far the fingers open to come around a part of a mesh."""
    return min(width + GAP, MAX_OPENING)


def examine(
    surface: tuple[Array, Array],
    tool: Array,
    yaw: float,
    lean: float,
    opening: float,
    room: float = 0.0,
) -> Pinch:
    """Return the pinch of a hand at `tool`, given (P, 3) points and normals in the same frame.

    The rest of the hand must keep `room` metres from the object.
    """
    axes = rotation_about(2, yaw).astype(np.float32)
    along, ahead, up = axes.T @ (surface[0] - tool.astype(np.float32)).T
    across, back = _leaned(ahead, up, lean)
    out, beside = np.abs(along), np.abs(across) < _HALF_PAD
    at_pads = beside & (np.abs(back) < FINGERTIP) & (out < opening / 2)
    if not at_pads.any() or _in_the_palm(along, across, back, room).any():
        return Pinch(False)
    own, (facing, askew, _) = along[at_pads], (surface[1][at_pads] @ axes).T
    low, high = float(own.min()), float(own.max())
    first, second = own < low + _TOUCHING, own > high - _TOUCHING
    squarest = min(-facing[first].min(), facing[second].max())
    slant, overlap = float(np.arccos(min(squarest, 1))), float(np.ptp(back[at_pads]))
    twists = max(np.abs(askew[side]).min() for side in (first, second)) > np.sin(_MOST_SKEW)

    passed = (np.abs(across) < _HALF_PAD + room) & (back > -FINGERTIP - room)
    if lean:
        # A leaning hand comes down behind the object, with its fingers already on either side.
        passed |= (ahead * lean < 0) & (up > -_HALF_PAD)
    in_the_way = passed & (out > opening / 2 - room / 2) & (out < opening / 2 + FINGER_DEPTH + room)
    above = beside & (back > FINGERTIP) & (out < opening / 2)
    in_the_way |= above & (np.abs(along - (low + high) / 2) > (high - low) / 2 + _STALK_INSET)
    clear = not (in_the_way.any() or twists) and slant < MOST_SLANT and overlap > _LEAST_OVERLAP
    return Pinch(clear, high - low, (low + high) / 2, slant, overlap)


@lru_cache(maxsize=1024)
def pinches(solid: Solid, up: tuple[float, ...], lean: float, lowest: float) -> Array:
    """Return some different pinches of a solid that rests with its direction `up` upwards.

    Each row has the tool's centre point and the closing direction in the solid's own frame, and
    then the width and the slant. The best come first. None is less than `lowest` over the floor.
    """
    level = levelling(np.array(up))
    surface = (solid.surface[0] @ level.T).astype(np.float32), solid.surface[1] @ level.T
    tools, yaws, widths = _opposite_places(solid, up)
    if lean:
        tools, widths, yaws = (
            np.tile(tools, (2, 1)),
            np.tile(widths, 2),
            np.append(yaws, yaws + np.pi),
        )
    tools = np.column_stack([tools[:, :2], tools[:, 2].clip(surface[0][:, 2].min() + lowest)])
    axes = rotation_about(2, yaws)
    along, ahead, rise = np.moveaxis((surface[0][:_COARSE_POINTS] - tools[:, None]) @ axes, 2, 0)
    across, back = _leaned(ahead, rise, lean)
    beyond = np.abs(along) - widths[:, None] / 2 - GAP / 2
    hit = (
        (beyond > 0) & (beyond < FINGER_DEPTH) & (np.abs(across) < _HALF_PAD) & (back > -FINGERTIP)
    )
    waiting = ~(hit | _in_the_palm(along, across, back, _ROOM)).any(axis=1)
    levers = np.einsum("ni,nij->nj", tools - level @ solid.centre_of_mass, axes)
    # A lever ahead twists the object between the pads, which resist that least.
    scores = np.abs(levers) @ [0.5, 1, 0.25 * np.sin(lean)] + 0.3 * (-levers[:, 2]).clip(0)
    scores += 0.5 * (tools[:, 2] + FINGERTIP - surface[0][:, 2].max()).clip(0)
    found: list[list[float]] = []
    for _ in range(_TRIES):
        if not waiting.any() or len(found) == _KEPT:
            break
        i = int(np.where(waiting, scores, np.inf).argmin())
        tool, closing = tools[i], axes[i, :, 0]
        first = examine(surface, tool, yaws[i], lean, opening_for(widths[i]))
        tool, opening = tool + first.shift * closing, opening_for(first.width)
        pinch = examine(surface, tool, yaws[i], lean, opening, _ROOM) if first.width else first
        good = pinch.clear and pinch.width <= WIDEST_GRASP and abs(pinch.shift) < _ROOM / 2
        if good:
            score = scores[i] + _PER_SLANT * pinch.slant - _PER_HALF_PAD * pinch.overlap / FINGERTIP
            found.append([score, *tool @ level, *closing @ level, pinch.width, pinch.slant])
        period, share = (2 if lean else 1) * np.pi, 1.0 if good else 0.5
        turns = np.abs((yaws - yaws[i] + period / 2) % period - period / 2)
        near = np.linalg.norm(tools - tools[i], axis=1) < share * _SAME_PLACE
        waiting &= ~(near & (turns < share * _SAME_YAW))
    return np.reshape(sorted(found), (-1, 9))[:, 1:]


@lru_cache(maxsize=64)
def _opposite_places(solid: Solid, up: tuple[float, ...]) -> tuple[Array, Array, Array]:
    """Middles, yaws and lengths of level lines that go into the surface squarely and come out."""
    level = levelling(np.array(up))
    points, normals = (part @ level.T for part in solid.surface)
    steep = np.flatnonzero(np.abs(normals[:, 2]) < np.sin(MOST_SLANT))[:_SEEDS]
    yaws = np.arctan2(normals[steep, 1], normals[steep, 0])
    inwards = -rotation_about(2, yaws)[..., 0]
    wall, whole = solid.depths(points[steep] @ level, inwards @ level)
    widths, seeds = np.append(wall, whole), np.tile(np.arange(len(steep)), 2)
    keep = (widths < WIDEST_GRASP) & np.append(wall > 0, whole > wall + _ROOM)
    widths, seeds = widths[keep], seeds[keep]
    return points[steep[seeds]] + inwards[seeds] * widths[:, None] / 2, yaws[seeds], widths


def _leaned(ahead: Array, up: Array, lean: float) -> tuple[Array, Array]:
    """Coordinates across the fingers, and from their tips towards the wrist."""
    cos, sin = float(np.cos(lean)), float(np.sin(lean))
    return cos * ahead + sin * up, cos * up - sin * ahead


def _in_the_palm(along: Array, across: Array, back: Array, room: float) -> Array:
    inside = (back > _PALM - room) & (np.abs(along) < _HALF_LENGTH)
    inside[inside] = np.abs(across[inside]) < np.interp(back[inside], *_THICKNESS) + room
    return np.asarray(inside)
