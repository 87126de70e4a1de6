"""Where a generated scene may have an object."""

import numpy as np

from sem_core import Array
from sem_tabletop.geometry import Box, bottom, half_extents, separation, top
from sem_tabletop.reach import covered, reachable
from sem_tabletop.workcell import Workcell

FROM_OBSTACLES = 0.11
"""A hand's length, in metres."""
# The hand passes under what is this high over an object.
_OVERHEAD = 0.6


def somewhere(cell: Workcell, rng: np.random.Generator, region: str, height: float) -> Array:
    """A random centre for something this high that rests in a region."""
    return np.asarray(places(cell, region, height, rng.random((1, 2)))[0])


def places(cell: Workcell, region: str, height: float, shares: Array) -> Array:
    """(N, 3) such centres, at (N, 2) shares of the region's sides."""
    box = cell.regions[region]
    level = box.to_base(box.low[:2] + (box.high - box.low)[:2] * shares)
    return np.column_stack([level, np.full(len(shares), cell.floor(region) + height / 2)])


def fits(
    cell: Workcell, region: str, rows: Array, others: Array, gap: float, in_reach: bool = True
) -> Array:
    """Whether (..., 7) boxes are in a region, `gap` from the `others`, and if asked, in reach."""
    box, shape, rows = cell.regions[region], rows.shape[:-1], rows.reshape(-1, 7)
    centre, place = box.from_base(rows[:, :2]), rows[:, Box.POSITION]
    reach = np.column_stack(half_extents(rows - np.eye(7)[Box.YAW] * box.yaw)) + 0.004
    good = ((centre - reach >= box.low[:2]) & (centre + reach <= box.high[:2])).all(axis=1)
    low, high = bottom(rows)[:, None], top(rows)[:, None]

    def clear(things: Array, room: Array | float, matters: Array) -> Array:
        return np.asarray(((separation(rows[:, None], things) > room) | ~matters).all(axis=1))

    if in_reach and good.any():
        good &= (
            reachable(place, cell) & reachable(place + [0, 0, 0.15], cell) & ~covered(cell, place)
        )
        obstacles = cell.obstacle_rows
        good &= clear(obstacles, FROM_OBSTACLES, bottom(obstacles) < high + _OVERHEAD)
    if good.any():
        solids = cell.solid_rows
        # Nobody could pick a block from right beside a wall.
        room = np.where(top(solids) > low + 0.03, 0.06 * in_reach, 0.0) + 0.003
        good &= clear(solids, room, (top(solids) > low + 1e-3) & (bottom(solids) < high + 0.04))
        good &= clear(others, gap, top(others) > low + 1e-3)
    return np.asarray(good.reshape(shape))
