"""Finds places at which several objects all fit into one region, with room for the hand.

Each object in turn goes to the first corner at which a grasp can set it down.
"""

from collections.abc import Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from sem_core import Array
from sem_tabletop.fixtures import Shelf
from sem_tabletop.geometry import Box, half_extents, separation
from sem_tabletop.manipulation import choices
from sem_tabletop.manipulation.grasps import LEANS, Grasps
from sem_tabletop.manipulation.setting_down import BESIDE, fits_down, square_turns, turned_boxes
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

# What neighbours and walls must leave: for a load, for a finger and for half of the hand.
_FOR_A_LOAD, _FOR_A_FINGER, _HALF_HAND = BESIDE + 0.004, 0.029, 0.115
# How far from its place a mesh may land without keeping the next one out.
_SLACK = 0.005
# Objects that need more than this share of a floor would not all find room by chance.
_CROWDED = 0.45
_WAYS, _ORDERS, _BATCH, _HEIGHT_CLASS = 6, 12, 120, 0.03


class Slot(NamedTuple):
    """An object's index, the (7,) box that it is to fill, and how far it turns to get there."""

    block: int
    box: Array
    turn: float
    grasp: Grasps


class Packing(NamedTuple):
    """Slots, and pairs of indices of which the first has no room once the second is in."""

    slots: list[Slot]
    order: list[tuple[int, int]]


def pack(cell: Workcell, state: State, region: str, wanted: Sequence[int]) -> Packing | None:
    """Return slots for those of the `wanted` objects that are not yet in a crowded region.

    Returns None if the region has room to spare, or if no packing is found.
    """
    area, sides = cell.regions[region], state.sizes[:, :2]
    inside = area.contains(state.positions)
    objects = [k for k in wanted if not inside[k]]
    # The hand may hold a mesh by any side, and reach beyond it there.
    room = np.where(state.is_mesh[:, None], _HALF_HAND / 2, [_FOR_A_FINGER, _FOR_A_LOAD])
    needed = (sides + room).prod(axis=1)[[*objects, *np.flatnonzero(inside)]]
    if len(objects) < 2 or needed.sum() < _CROWDED * (area.high - area.low)[:2].prod():
        return None
    # The hand passes over what is lower than its load, so tall things go last if they can.
    objects.sort(key=lambda k: (state.sizes[k, 2] // _HEIGHT_CLASS, -sides[k].prod()))
    ways = {k: _ways(cell, state, k, region) for k in objects}
    empty = state.at(state.positions - np.outer(np.isin(range(len(sides)), objects), [0, 0, 10]))
    rng = np.random.default_rng(0)
    queues = dict.fromkeys(
        map(tuple, [objects, *(rng.permutation(objects).tolist() for _ in range(_ORDERS))])
    )
    for queue, axis, crosswise in product(queues, (0, 1), (False, True)):
        filled, slots = empty, list[Slot]()
        for k in queue:
            if not (slot := _first_slot(cell, filled, k, region, ways[k], axis, crosswise)):
                break
            filled, slots = _with(filled, slot), [*slots, slot]
        else:
            return Packing(slots, _order(cell, empty, slots))
    return None


def _ways(cell: Workcell, state: State, k: int, region: str) -> tuple[Grasps, Array]:
    """The best few grasps for that kind of fixture, each with every turn that sets it square."""
    shelf = isinstance(cell.surfaces[cell.surface_of(region)], Shelf)
    table = np.empty((0, 7))
    for level in range(len(LEANS))[:: -1 if shelf else 1]:
        if not len(table):
            table = choices.offered(state.repeated(1), np.array([k]), np.array([level]))[0][:_WAYS]
    quarters = np.arange(1 if shelf else 2 + 2 * state.is_mesh[k])
    table, quarters = np.repeat(table, len(quarters), axis=0), np.tile(quarters, len(table))
    count, zone = len(table), cell.zones_of(region)[0]
    boxes = np.tile(state.boxes[k], (count, 1))
    turns = square_turns(cell, boxes, np.full(count, zone), table, quarters)
    return choices.as_grasps(state.repeated(count), np.full(count, k), table), turns


def _first_slot(
    cell: Workcell,
    state: State,
    k: int,
    region: str,
    ways: tuple[Grasps, Array],
    axis: int,
    crosswise: bool,
) -> Slot | None:
    """Rows run along `axis`, and the object's long side does too unless it lies `crosswise`."""
    (grasps, turns), area = ways, cell.regions[region]
    fixture = cell.surfaces[cell.surface_of(region)]
    # The spare room is left where the arm reaches worst. A shelf, though, is filled from its back.
    signs = np.where(area.from_base(np.zeros(2)) < (area.low + area.high)[:2] / 2, 1, -1)
    if isinstance(fixture, Shelf):
        signs["xy".index(fixture.open[1])] = -1 if fixture.open[0] == "-" else 1
    walls = np.sort([area.low[:2] * signs, area.high[:2] * signs], axis=0)
    others = state.boxes[area.contains(state.positions)]
    ends = area.from_base(others[:, :2]) * signs + _reaches(others, area)
    count, floor = len(turns), cell.floor(region) + state.sizes[k, 2] / 2
    shapes = turned_boxes(state.repeated(count), np.full(count, k), np.zeros(3), turns)
    options = [np.empty((0, 6))]
    for way, reach in enumerate(_reaches(shapes, area)):
        x, y = (_stops(walls[:, i], ends[:, i], reach[i], state.is_mesh[k]) for i in range(2))
        places = np.reshape(np.meshgrid(x, y), (2, -1)).T
        unwanted = (reach[axis] < reach[1 - axis] - 1e-3) != crosswise
        keys = (places + reach).round(3)[:, [axis, 1 - axis]]
        options.append(
            np.column_stack(
                [np.full(len(places), way), places, keys, np.full(len(places), unwanted)]
            )
        )
    table = np.vstack(options)
    table = table[np.lexsort(table[:, 3:].T)]
    chosen = table[:, 0].astype(int)
    boxes = shapes[chosen]
    boxes[:, :2], boxes[:, 2] = area.to_base(table[:, 1:3] * signs), floor
    free = np.flatnonzero((separation(boxes[:, None], others) > BESIDE).all(axis=1))
    for first in range(0, len(free), _BATCH):
        own = chosen[rows := free[first : first + _BATCH]]
        states, yaws = state.repeated(len(rows)), grasps.yaw[own] + turns[own]
        fits = fits_down(cell, states, np.full(len(rows), k), boxes[rows], grasps[own], yaws)
        for i in np.flatnonzero(fits)[:1]:
            return Slot(k, boxes[rows[i]], float(turns[own[i]]), grasps[own[i : i + 1]])
    return None


def _reaches(boxes: Array, area: Box) -> Array:
    """(N, 2) half extents, along the area's own axes."""
    return np.column_stack(half_extents(boxes - np.eye(7)[Box.YAW] * area.yaw))


def _stops(walls: Array, ends: Array, reach: float, mesh: bool) -> Array:
    """Where a centre may lie along one axis, just beyond the first wall or beyond a neighbour."""
    gaps = np.array([_FOR_A_LOAD, _FOR_A_FINGER, max(_HALF_HAND - reach, _FOR_A_FINGER)])
    gaps = np.arange(_FOR_A_LOAD, _HALF_HAND, _FOR_A_FINGER / 2) if mesh else gaps
    stops = np.unique((np.append(ends, walls[0])[:, None] + gaps + reach).round(3))
    return np.asarray(stops[stops + reach + BESIDE < walls[1]])


def _with(state: State, slot: Slot) -> State:
    values = state.values.astype(float)
    values[slot.block, :7] = slot.box
    # The stops for boxes leave room to spare, but those for a mesh may leave none.
    values[slot.block, Box.FOOTPRINT] += 2 * _SLACK * state.is_mesh[slot.block]
    return state.with_values(values)


def _order(cell: Workcell, empty: State, slots: Sequence[Slot]) -> list[tuple[int, int]]:
    def fits(first: Slot, second: Slot) -> bool:
        state, yaw = _with(empty, second).repeated(1), first.grasp.yaw + first.turn
        return bool(
            fits_down(cell, state, np.array([first.block]), first.box[None], first.grasp, yaw)
        )

    return [(a.block, b.block) for a, b in combinations(slots, 2) if not fits(a, b)]
