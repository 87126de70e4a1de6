"""Generated meshes for training: bottles, cups, dishes, tools, bent things and lumps."""

from collections.abc import Callable

import numpy as np

from sem_core import Array
from sem_tabletop.geometry import rotation_about
from sem_tabletop.shapes import HEAVIEST_ITEM, Item, mesh_item
from sem_tabletop.solids import levelling

Pieces = list[Array]
_CUBE = np.array([[x, y, z] for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)]) / 2
_DENSITIES = np.log([150, 1800])
_MOST_SKEW = np.array([1.0, 0.9, 0.7])


def random_mesh(rng: np.random.Generator) -> tuple[Item, Array]:
    """Return an item, and a (3, 3) orientation in which it rests."""
    make, upright = _MAKERS[rng.integers(len(_MAKERS))]
    pieces = make(rng)
    light = mesh_item(make.__name__[1:], pieces, 1.0)
    volume = sum(mesh.volume for mesh in light.solid.meshes)
    mass = min(volume * np.exp(rng.uniform(*_DENSITIES)), rng.uniform(0.6, 1) * HEAVIEST_ITEM)
    item = mesh_item(light.label, pieces, round(max(mass, 0.01), 3))
    ups, chances = item.solid.rests
    up = np.eye(3)[2] if rng.random() < upright else rng.choice(ups, p=chances)
    return item, item.solid.settled(rotation_about(2, rng.uniform(-np.pi, np.pi)) @ levelling(up))


def _rings(*rings: tuple[float, float, float], squareness: float = 2.0) -> Array:
    """The corners of a convex piece, from its half width, half depth and height at some levels."""
    angles = (np.arange(16) + 0.5) * np.pi / 8
    circle = np.array([np.cos(angles), np.sin(angles)])
    x, y = circle / np.linalg.norm(circle, squareness, axis=0)
    return np.vstack([np.column_stack([a * x, b * y, np.full(16, z)]) for a, b, z in rings])


def _bar(
    start: Array, end: Array, width: float, height: float, roundness: float, skew: Array
) -> Array:
    """A piece with bevelled edges between two points at one height.

    The three numbers of `skew` make it taper along its length, taper upwards, and lean.
    """
    way = end - start
    shapes = [_CUBE * [1, 1 - roundness, 1], _CUBE * [1, 1, 1 - roundness]]
    corners = np.vstack(shapes)
    corners[:, 1] *= 1 + corners[:, [0, 2]] @ skew[:2]
    corners *= [np.linalg.norm(way) + width / 3, width, height]
    corners[:, 1] += skew[2] * corners[:, 2]
    return np.asarray(corners @ rotation_about(2, np.arctan2(way[1], way[0])).T + (start + end) / 2)


def _bottle(rng: np.random.Generator) -> Pieces:
    a, height = rng.uniform(0.018, 0.036), rng.uniform(0.09, 0.25)
    b, neck, squareness = (
        a * rng.choice([1, rng.uniform(1, 1.7)]),
        rng.uniform(0.008, 0.018),
        rng.uniform(2, 4),
    )
    shoulder, collar = height * np.sort(rng.uniform([0.45, 0.75], [0.75, 0.92]))
    taper = rng.uniform(0.8, 1)
    body = (a, b, 0), (a * taper, b * taper, shoulder), (neck, neck, collar)
    return [
        _rings(*body, squareness=squareness),
        _rings((neck, neck, collar), (neck, neck, height)),
    ]


def _packet(rng: np.random.Generator) -> Pieces:
    a, b, height = rng.uniform([0.01, 0.02, 0.018], [0.037, 0.085, 0.21])
    b, squareness = (a, 2.0) if rng.random() < 0.3 else (b, rng.uniform(3, 20))
    return [_rings((a, b, 0), (a, b, height), squareness=squareness)]


def _vessel(rng: np.random.Generator, base: float, rim: float, height: float) -> Pieces:
    wall, pieces = rng.uniform(0.003, 0.008), [_rings((base, base, 0), (base, base, 0.006))]
    for angle in np.arange(12) * np.pi / 6:
        section = [[r - inset, 0, z] for r, z in ((base, 0), (rim, height)) for inset in (0, wall)]
        pieces.append(np.vstack([section @ rotation_about(2, angle + t).T for t in (0, np.pi / 6)]))
    return pieces


def _handle(rng: np.random.Generator, radius: float, height: float) -> Pieces:
    out, thickness, width = rng.uniform([0.022, 0.006, 0.008], [0.045, 0.012, 0.025])
    low, high = height * rng.uniform([0.15, 0.75], [0.35, 0.9])
    arms = [_CUBE * [out, width, thickness] + [radius + out / 2 - 0.003, 0, z] for z in (low, high)]
    grip = _CUBE * [thickness, width, high - low] + [radius + out - 0.006, 0, (low + high) / 2]
    return [*arms, grip]


def _cup(rng: np.random.Generator) -> Pieces:
    radius, height = rng.uniform([0.033, 0.06], [0.055, 0.12])
    pieces = _vessel(rng, radius * rng.uniform(0.85, 1), radius, height)
    return pieces + (_handle(rng, radius * 0.95, height) if rng.random() < 0.7 else [])


def _dish(rng: np.random.Generator) -> Pieces:
    radius, height = rng.uniform([0.055, 0.035], [0.09, 0.07])
    return _vessel(rng, radius - height * rng.uniform(0.1, 0.55), radius, height)


def _jug(rng: np.random.Generator) -> Pieces:
    radius, height = rng.uniform([0.04, 0.11], [0.065, 0.24])
    return [_rings((radius, radius, 0), (radius, radius, height)), *_handle(rng, radius, height)]


def _tool(rng: np.random.Generator) -> Pieces:
    """Two or three bars that meet, as in a hammer, a drill or a pair of pliers."""
    height, heading, pieces = rng.uniform(0.014, 0.055), 0.0, []
    for _ in range(rng.integers(2, 4)):
        end = rng.uniform(0.05, 0.12) * np.array([np.cos(heading), np.sin(heading), 0])
        sides = rng.uniform(0.012, 0.05), height * rng.uniform(0.7, 1)
        # Grasps of slanted sides fail more often, which the models must get to see.
        skew = rng.uniform(-_MOST_SKEW, _MOST_SKEW) * (rng.random() < 0.7)
        pieces.append(_bar(np.zeros(3), end, *sides, 0.3, skew))
        heading += rng.uniform(0.5, 2.6)
    return pieces


def _arc(rng: np.random.Generator) -> Pieces:
    width, length, bend = rng.uniform([0.014, 0.1, 0.05], [0.045, 0.2, 0.6])
    headings = bend * np.arange(4)
    steps = length / 4 * np.column_stack([np.cos(headings), np.sin(headings), 0 * headings])
    joints, height = np.vstack([np.zeros(3), steps.cumsum(axis=0)]), width * rng.uniform(0.85, 1.1)
    return [
        _bar(a, b, width, max(height, 0.015), 0.55, np.zeros(3))
        for a, b in zip(joints, joints[1:], strict=False)
    ]


def _lump(rng: np.random.Generator) -> Pieces:
    points = rng.standard_normal((40, 3))
    return [
        points
        / np.linalg.norm(points, 3, axis=1)[:, None]
        * rng.uniform(0.018, [0.036, 0.05, 0.06])
    ]


# Each with the chance that it stands as it was made.
_MAKERS: tuple[tuple[Callable[[np.random.Generator], Pieces], float], ...] = (
    *[(_bottle, 0.8), (_packet, 0.7), (_tool, 0.9)] * 2,
    (_cup, 0.85),
    (_dish, 1.0),
    (_jug, 1.0),
    (_arc, 0.9),
    (_lump, 0.0),
)
