"""Everyday objects: what they are, and the upright box that bounds one however it lies."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple, get_args

import numpy as np

from sem_core import Array
from sem_tabletop.geometry import Box, rotation_about
from sem_tabletop.solids import Corners, Parts, Solid, as_corners, convex_corners, solid_of

Shape = Literal["box", "cylinder", "bowl", "mesh"]
SHAPES: tuple[Shape, ...] = get_args(Shape)
SMALLEST_ITEM, LARGEST_ITEM, HEAVIEST_ITEM = 0.008, 0.255, 1.5
USUAL_SIZE, USUAL_MASS = 0.25, 1.0
"""Larger things are not taken for objects by their looks, and heavier ones need a chosen grasp."""
UPRIGHT = 0.2
"""An object whose own z axis is within this many radians of the vertical is upright."""
BOWL_WALL, BOWL_LIP = 0.005, 0.022
"""A bowl's wall is this thick, and its topmost part is vertical for this many metres."""
_DENSITIES = {"box": 500.0, "cylinder": 400.0, "bowl": 110.0, "mesh": 300.0}
_LEVEL = 1e-4


@dataclass(frozen=True)
class Item:
    """What never changes about an everyday object.

    Attributes:
        label: What goals call it, such as `soup`. Several objects may share one.
        shape: `box`, `cylinder`, `bowl` or `mesh`. Cylinders and bowls are round about their own z.
        size: Its bounding box along its own axes, in metres. Its own z is up when it is upright.
        mass: In kilograms.
        hull: For a mesh, the vertices of its convex hull, from the centre of the bounding box.
        parts: For a mesh that is not convex, the vertices of each of its convex parts.
        max_tilt: The radians from upright within which it is carried; zero sets no limit.
    """

    label: str
    shape: Shape
    size: tuple[float, float, float]
    mass: float
    hull: Corners = field(default=(), hash=False)
    parts: Parts = field(default=(), hash=False)
    max_tilt: float = 0.0

    @cached_property
    def solid(self) -> Solid:
        """Its geometry. A bowl has none."""
        if self.hull:
            return solid_of(self.parts or (self.hull,))
        turns = (np.arange(count := 24 if self.is_round else 4) + 0.5) * 2 * np.pi / count
        ring = np.column_stack([np.cos(turns), np.sin(turns)]) * (1 if self.is_round else 2**0.5)
        corners = np.array([[*corner, z] for corner in ring for z in (-1, 1)]) * self.size / 2
        return solid_of((as_corners(corners),))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "solid"}

    @property
    def is_round(self) -> bool:
        """Whether turning it about its own z changes nothing."""
        return self.shape in ("cylinder", "bowl")


def mesh_item(label: str, pieces: Sequence[Array], mass: float) -> Item:
    """Return the item whose convex parts have these (N, 3) corners, in any one frame."""
    points = np.vstack(pieces)
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    x, y, z = np.ptp(points, axis=0).round(5).tolist()
    parts = tuple(as_corners(convex_corners(piece - centre)) for piece in pieces if pieces[1:])
    return Item(label, "mesh", (x, y, z), mass, as_corners(convex_corners(points - centre)), parts)


def usual_mass(shape: Shape, size: Array | tuple[float, float, float]) -> float:
    """The mass, in kilograms, of an object for which none is given."""
    return round(float(np.clip(_DENSITIES[shape] * np.prod(size), 0.002, USUAL_MASS)), 4)


class Wall(NamedTuple):
    """A box in a bowl's own frame: its centre, its (3, 3) rotation, and its sides."""

    center: Array
    rotation: Array
    size: Array


def bowl_parts(size: tuple[float, float, float]) -> tuple[float, list[Wall]]:
    """The radius of a bowl's flat base, and the boxes of its sloping side and its vertical lip."""
    outer, low, high = (size[0] - BOWL_WALL) / 2, (BOWL_WALL - size[2]) / 2, size[2] / 2
    knee = high - BOWL_LIP
    radius = max(0.6 * outer, outer - 0.9 * (knee - low))
    walls = []
    for count, (r0, z0), (r1, z1) in (
        (12, (radius, low), (outer, knee)),
        (24, (outer, knee), (outer, high)),
    ):
        slope, inset = np.arctan2(r1 - r0, z1 - z0), np.cos(np.pi / count)
        sides = np.array([BOWL_WALL, 2 * r1 * np.sin(np.pi / count), np.hypot(r1 - r0, z1 - z0)])
        middle = np.array([inset * (r0 + r1) / 2, 0, (z0 + z1) / 2])
        for turn in rotation_about(2, 2 * np.pi * np.arange(count) / count):
            walls.append(Wall(turn @ middle, turn @ rotation_about(1, slope), sides))
    return radius, walls


def orientation(heading: Array | float, tilt: Array | float, spin: Array | float) -> Array:
    """(..., 3, 3) rotations: by `spin` about z, then by `tilt` about y, then `heading` about z."""
    turns = rotation_about(2, heading) @ rotation_about(1, tilt) @ rotation_about(2, spin)
    return np.asarray(turns)


def attitude(rotation: Array) -> tuple[float, float, float]:
    """The heading, tilt and spin of a (3, 3) rotation. What stands level has no spin."""
    tilt = float(np.arccos(rotation[2, 2].clip(-1, 1)))
    if np.sin(tilt) < _LEVEL:
        return float(np.arctan2(-rotation[0, 1], rotation[1, 1])), tilt, 0.0
    heading = np.arctan2(rotation[1, 2], rotation[0, 2])
    return float(heading), tilt, float(np.arctan2(rotation[2, 1], -rotation[2, 0]))


def bounding_box(item: Item, rotation: Array) -> Array:
    """The yaw and the three sides of the upright box around an item in a (3, 3) orientation."""
    if item.hull:
        return item.solid.box(rotation)[Box.YAW :]
    standing = abs(rotation[2, 2]) > np.sqrt(0.5)
    along = rotation[:, 0 if standing else 2]
    yaw = 0.0 if standing and item.is_round else float(np.arctan2(along[1], along[0]))
    shares, size = np.abs(rotation_about(2, yaw).T @ rotation), np.array(item.size)
    sides = shares @ size
    if item.is_round:
        sides = shares[:, 2] * size[2] + np.sqrt((1 - shares[:, 2] ** 2).clip(0)) * size[0]
    # Something that rests on a face wobbles by a hair, which must not change its size.
    nearest = size[np.abs(sides[:, None] - size).argmin(axis=1)]
    return np.append(yaw, np.where(np.abs(sides - nearest) < 0.002, nearest, sides))


def box_centre(item: Item | None, rotation: Array) -> Array:
    """The (3,) way from an item's own origin to the centre of that box."""
    return item.solid.box(rotation)[Box.POSITION] if item and item.hull else np.zeros(3)
