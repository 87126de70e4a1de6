"""Finds how a mesh lies, and makes a mesh of a thing that has no simple shape."""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from sem_core import Array
from sem_tabletop.geometry import Box, rotation_about
from sem_tabletop.shapes import Item, mesh_item, usual_mass
from sem_tabletop.solids import MOST_PARTS, Solid, convex_corners, levelling
from sem_tabletop.vision import rectangles

_YAWS, _MOST_RESTS, _OTHER_REST = np.arange(24) * np.pi / 12, 12, np.cos(0.25)
_FEW, _MANY, _REFINED, _ITERATIONS = 40, 200, 4, 10
_SLACK, _OUTLIER = 0.012, 0.006
_LEAST_CELL, _OVERLAP, _CORNERS_EACH = 0.02, 0.002, 20


def from_surface(solid: Solid, points: Array) -> Array:
    """(N,) distances of points, given in the mesh's own frame."""
    (places, normals), (gaps, nearest) = solid.surface, _tree(solid).query(points)
    across = np.abs(((points - places[nearest]) * normals[nearest]).sum(axis=1))
    # The surface is known by points some millimetres apart.
    return np.asarray(np.maximum(across, gaps - _OUTLIER / 2))


def likely_poses(
    solid: Solid, points: Array, base: float, height: float, eye: Array
) -> Iterator[tuple[Array, Array]]:
    """Positions and rotations at which a mesh passes through the (N, 3) points of a thing.

    It rests at `base`, and is seen from `eye` to be `height` high. The last pose may lean.
    """
    few, many = (points[:: len(points) // count + 1] for count in (_FEW, _MANY))
    seen, guesses = np.sort(rectangles.around(points[:, :2])[Box.FOOTPRINT]), []
    for level, box in _rests(solid):
        if (
            abs(box[Box.HEIGHT] - height) > 2 * _SLACK
            or (seen > np.sort(box[4:6]) + 2 * _SLACK).any()
        ):
            continue
        rotations = rotation_about(2, _YAWS) @ level
        places, normals = (part[:_MANY] @ rotations.transpose(0, 2, 1) for part in solid.surface)
        facing = (normals @ (eye - points.mean(axis=0))).clip(0)
        positions = (
            points.mean(axis=0) - (facing[..., None] * places).sum(1) / facing.sum(1)[:, None]
        )
        positions[:, 2] = base + box[Box.HEIGHT] / 2 - box[2]
        for _ in range(2):
            own = (few - positions[:, None]) @ rotations
            gaps, nearest = _tree(solid).query(own)
            pull = (own - solid.surface[0][nearest]).mean(axis=1)
            positions[:, :2] += (rotations @ pull[..., None])[:, :2, 0]
        best = np.argsort(misfits := gaps.clip(max=_SLACK).mean(axis=1))[:2]
        guesses += [(misfits[k], positions[k], rotations[k]) for k in best]
    guesses.sort(key=lambda guess: guess[0])
    # What looks the same upside down is taken to stand.
    upright = [guess for guess in guesses[_REFINED:] if guess[2][2, 2] > _OTHER_REST][:1]
    for _, position, rotation in (*guesses[:_REFINED], *upright):
        yield refined(solid, many, position, rotation)
    for _, position, rotation in guesses[:1]:
        yield refined(solid, many, position, rotation, leaning=True)


def refined(
    solid: Solid, points: Array, position: Array, rotation: Array, leaning: bool = False
) -> tuple[Array, Array]:
    """The nearest pose that fits, by point-to-plane ICP. Unless `leaning`, it slides and turns."""
    free = [0, 1, 2, 3, 4, 5] if leaning else [0, 1, 5]
    for _ in range(_ITERATIONS * (1 + leaning)):
        offsets = points - position
        nearest = _tree(solid).query(offsets @ rotation)[1]
        places, normals = (part[nearest] @ rotation.T for part in solid.surface)
        gaps = ((offsets - places) * normals).sum(axis=1)
        weights = 1 / (1 + np.square(np.linalg.norm(offsets - places, axis=1) / _OUTLIER))
        terms = np.hstack([normals, np.cross(places, normals) / 0.05])[:, free]
        step, square = np.zeros(6), (terms.T * weights) @ terms + 0.5 * np.eye(len(free))
        step[free] = np.linalg.solve(square, terms.T @ (weights * gaps))
        position, rotation = (
            position + step[:3],
            Rotation.from_rotvec(step[3:] / 0.05).as_matrix() @ rotation,
        )
    return position, rotation


def as_seen(label: str, points: Array, base: float) -> tuple[Item, Array, Array] | None:
    """A mesh that fills the space under (N, 3) points down to `base`, with its pose.

    None if the points are too few to have a shape.
    """
    outline = rectangles.around(points[:, :2])
    rotation, sides = rotation_about(2, outline[Box.YAW]), outline[Box.FOOTPRINT]
    own = (points.astype(float) - outline[Box.POSITION]) @ rotation
    own = own[(np.abs(own[:, :2]) < sides / 2 + 1e-3).all(axis=1) & (own[:, 2] > base)]
    counts = np.maximum(sides // max(_LEAST_CELL, (sides.prod() / MOST_PARTS) ** 0.5), 1).astype(
        int
    )
    parts = []
    for cell in np.ndindex(*counts):
        middle = (np.add(cell, 0.5) / counts - 0.5) * sides
        over = own[(np.abs(own[:, :2] - middle) < sides / counts / 2 + _OVERLAP).all(axis=1)]
        # A sliver has no volume to simulate.
        with suppress(ValueError):
            if len(over) > 8:
                corners = convex_corners(np.vstack([over, over * [1, 1, 0] + [0, 0, base]]))
                parts.append(convex_corners(corners, _CORNERS_EACH))
    if not parts:
        return None
    low, high = (f(np.vstack(parts), axis=0) for f in (np.min, np.max))
    item = mesh_item(label, parts[:MOST_PARTS], usual_mass("mesh", high - low))
    return item, rotation @ (low + high) / 2 + outline[Box.POSITION], rotation


@lru_cache(maxsize=128)
def _tree(solid: Solid) -> KDTree:
    return KDTree(solid.surface[0])


@lru_cache(maxsize=128)
def _rests(solid: Solid) -> list[tuple[Array, Array]]:
    """Its distinct stable orientations, the upright one first, each with the box around it."""
    ups = solid.rests[0]
    kept = [ups[ups[:, 2].argmax()]]
    for up in ups:
        kept += [up] * bool((np.array(kept) @ up).max() < _OTHER_REST)
    return [(level, solid.box(level)) for level in map(levelling, kept[:_MOST_RESTS])]
