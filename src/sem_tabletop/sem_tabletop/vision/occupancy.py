"""A map of what is free, occupied and unseen, which every frame of every camera adds to."""

from functools import cache

import numpy as np
from scipy import ndimage

from sem_core import Array
from sem_tabletop.geometry import Box, bottom, depth_inside, inside_any, top
from sem_tabletop.reach import Reach, reachable
from sem_tabletop.space import SHAPE, VOXEL, UnseenSpace, centres, voxels_at
from sem_tabletop.vision.cloud import Cloud
from sem_tabletop.vision.obstacles import cover, obstacle_boxes
from sem_tabletop.workcell import Workcell

HIDDEN_HEIGHTS = (0.03, 0.05, 0.08, 0.12)
"""A part of a surface counts as hidden if a thing that is 3 cm wide, and this high, could be."""
_CELL = 0.005
# What stands at the edge of the picture may go on this far to each side beyond it.
_GOES_ON = 0.045
_FINEST, _BASE_RADIUS = 0.004, 0.17


@cache
def _in_reach(reach: Reach) -> tuple[Array, Array]:
    numbers = np.flatnonzero(reach.covers(centres()))
    return numbers, centres()[numbers]


@cache
def _at_the_base(reach: Reach) -> Array:
    """The shoulder hides these voxels wherever it turns, and fills most of them."""
    x, y, z = centres().T
    return np.flatnonzero(
        (np.hypot(x, y) < _BASE_RADIUS) & (z < reach.shoulder[2] + _BASE_RADIUS * 1.5)
    )


class Occupancy:
    """Free space is kept in voxels, and what is occupied as the points that were measured.

    Just over each surface a finer grid says where an object could stand unseen.
    """

    def __init__(self, cell: Workcell) -> None:
        self._cell, self._points = cell, np.empty((0, 3), np.float32)
        self._grids = {name: _grid(cell, name) for name in cell.surfaces}
        self._projected: tuple[object, Array, Array, Array] | None = None
        self.forget()

    def forget(self) -> None:
        """Take nothing for free until it has been seen again. Obstacles are kept."""
        self._free, self._in_picture = np.zeros((2, len(centres())), bool)
        self._free[_at_the_base(Reach.of(self._cell))] = True
        self._hidden = {name: used.copy() for name, (_, used) in self._grids.items()}

    def add_free(self, cloud: Cloud, slack: float = 0.0) -> None:
        """Take in the space that a frame looks through, if its pose is right to `slack` metres."""
        numbers, pixels, depths = self._voxels_in(cloud)
        self._in_picture[numbers] = True
        self._free[numbers[cloud.frame.depth.ravel()[pixels] > depths + slack - VOXEL / 2]] = True
        for name, hidden in self._hidden.items() if not slack else ():
            hidden[hidden] = cloud.is_hidden(self._grids[name][0][hidden])

    def add_taken(self, points: Array) -> None:
        """The arm has been at these (N, 3) points, so nothing else is there."""
        self._free[voxels_at(points)] = True

    def set_occupied(self, cloud: Cloud, points: Array, known: Array, margin: float) -> None:
        """Replace the points that a frame shows, leaving out any near the (K, 7) `known` boxes."""
        points = np.vstack([self._points[cloud.is_hidden(self._points)], points])
        points = points[~inside_any(points, known, margin)]
        cells = np.rint(points / _FINEST).astype(int) @ [1 << 24, 1 << 12, 1]
        self._points = points[np.unique(cells, return_index=True)[1]]

    def forget_occupied(self, inside: Array) -> None:
        """Drop the points that these booleans mark."""
        self._points = self._points[~inside]

    @property
    def occupied(self) -> Array:
        """The (N, 3) points of all that is neither the arm, a fixture nor an object."""
        return self._points

    def obstacles(self, points: Array, floors: Array, arm: Array) -> Array:
        """(M, 7) boxes around (N, 3) points, which go up and down as far as is not seen free."""
        return obstacle_boxes(points, floors, lambda places: self._free[voxels_at(places)], arm)

    def unseen_space(self, objects: Array, obstacles: Array, surfaces: Array) -> UnseenSpace:
        """What is hidden in a picture and is no sliver, and what is unseen beside an obstacle.

        In a shelf nothing floats, so there only the (U, 7) hidden `surfaces` count.
        """
        hidden = self._in_picture & ~self._free
        numbers, known = np.flatnonzero(hidden), np.vstack([self._cell.solid_rows, objects])
        hidden[numbers] = ~inside_any(centres()[numbers], known, VOXEL)
        roofed = self._cell.zones_on("shelf")[self._cell.zones(centres()[numbers])]
        hidden[numbers[roofed]] &= inside_any(centres()[numbers[roofed]], surfaces, 0.0)
        hidden = _without_slivers(hidden.reshape(SHAPE)).ravel()
        for row in obstacles:
            near = voxels_around(row, _GOES_ON)
            hidden[near] |= ~(self._free[near] | self._in_picture[near])
        return UnseenSpace(hidden)

    def hidden_surfaces(self, solids: Array) -> Array:
        """(U, 7) boxes on the surfaces in reach that are hidden, outside the (M, 7) `solids`."""
        rows = []
        for name, hidden in self._hidden.items():
            floor = self._cell.floor(name)
            standing = solids[(bottom(solids) < floor + HIDDEN_HEIGHTS[0]) & (top(solids) > floor)]
            places, left = self._grids[name][0][0], hidden[0].copy()
            left[left] = (depth_inside(places[left][:, None], standing) < -_CELL / 2).all(axis=1)
            for height, own in zip(HIDDEN_HEIGHTS, hidden, strict=True):
                if not (left := _without_strips(left & own)).any():
                    break
                patches, count = ndimage.label(left)
                for number in range(1, count + 1):
                    for row in cover(places[patches == number], 2, _CELL):
                        row[2], row[Box.HEIGHT] = floor + height / 2, height
                        rows += [row] * bool(row[Box.FOOTPRINT].min() > HIDDEN_HEIGHTS[0] / 2)
        return np.reshape(rows, (-1, 7))

    def _voxels_in(self, cloud: Cloud) -> tuple[Array, Array, Array]:
        """The voxels in a frame's picture, their flat pixel indices and their depths."""
        key = cloud.ground.pose.tobytes(), cloud.frame.intrinsics, cloud.frame.depth.shape
        if not self._projected or self._projected[0] != key:
            numbers, places = _in_reach(Reach.of(self._cell))
            inside, pixels, depths = cloud.pixels_of(places)
            self._projected = key, numbers[inside], pixels[inside], depths[inside]
        return self._projected[1:]


def voxels_around(row: Array, margin: float) -> Array:
    """The flat indices of the voxels within about `margin` of a (7,) box."""
    half = np.array([*[np.hypot(*row[Box.FOOTPRINT])] * 2, row[Box.HEIGHT]]) / 2 + margin
    spans = (np.arange(c - h, c + h + VOXEL, VOXEL) for c, h in zip(row, half, strict=False))
    numbers = voxels_at(np.stack(np.meshgrid(*spans), axis=-1).reshape(-1, 3))
    return np.asarray(numbers[inside_any(centres()[numbers], row[None], margin)])


def _grid(cell: Workcell, name: str) -> tuple[Array, Array]:
    """(H, X, Y, 3) points over a surface, and booleans for those that an object could be at."""
    box, fixture = cell.regions[name], cell.surfaces[name]
    x, y = (np.arange(box.low[i] + _CELL / 2, box.high[i], _CELL) for i in (0, 1))
    z, x, y = np.meshgrid(fixture.floor + np.array(HIDDEN_HEIGHTS), x, y, indexing="ij")
    points = box.to_base(np.stack([x, y, z], axis=-1)).astype(np.float32)
    used = reachable(points[0], cell) | (fixture.kind == "shelf")
    return points, np.tile(used, (len(points), 1, 1))


def _without_slivers(voxels: Array) -> Array:
    """The union of all cubes of two voxels a side that fit. SciPy takes 20 times as long."""
    for axis in range(3):
        voxels = voxels & np.roll(voxels, -1, axis)
    for axis in range(3):
        voxels = voxels | np.roll(voxels, 1, axis)
    return voxels


def _without_strips(cells: Array) -> Array:
    """The union of all discs of the least width that fit."""
    radius = HIDDEN_HEIGHTS[0] / _CELL / 2
    if cells.sum() < np.pi * radius**2 / 2:
        return np.zeros_like(cells)
    middles = ndimage.distance_transform_edt(np.pad(cells, 1))[1:-1, 1:-1] > radius
    if not middles.any():
        return np.zeros_like(cells)
    return np.asarray(cells & (ndimage.distance_transform_edt(~middles) <= radius))
