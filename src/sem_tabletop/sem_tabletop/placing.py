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
    box = cell.regions[region]
    level = box.to_base(rng.uniform(box.low[:2], box.high[:2]))
    return np.append(level, cell.floor(region) + height / 2)


def fits(
    cell: Workcell, region: str, row: Array, others: Array, gap: float, in_reach: bool = True
) -> bool:
    """Whether a box is within a region, `gap` from the `others`, and if asked, can be picked up."""
    box = cell.regions[region]
    centre, reach = box.from_base(row[:2]), np.array(half_extents(row - np.eye(7)[3] * box.yaw))
    if (centre - reach - 0.004 < box.low[:2]).any() or (
        centre + reach + 0.004 > box.high[:2]
    ).any():
        return False
    if in_reach and not reachable(row[Box.POSITION] + np.array([[0, 0, 0], [0, 0, 0.15]])).all():
        return False
    low = cell.obstacle_rows[bottom(cell.obstacle_rows) < top(row) + _OVERHEAD]
    if in_reach and (
        (separation(row, low) < FROM_OBSTACLES).any() or covered(cell, row[None, Box.POSITION])[0]
    ):
        return False
    solids = cell.solid_rows
    fixed = solids[(top(solids) > bottom(row) + 1e-3) & (bottom(solids) < top(row) + 0.04)]
    # Nobody could pick a block from right beside a wall.
    room = np.where(top(fixed) > bottom(row) + 0.03, 0.06 * in_reach, 0.0) + 0.003
    level = others[top(others) > bottom(row) + 1e-3]
    return bool((separation(row, fixed) > room).all() and (separation(row, level) > gap).all())
