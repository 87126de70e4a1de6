"""Fits a shape to a thing's points, and scores it by what the camera sees and sees through."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from sem_core import Array
from sem_tabletop.geometry import Box, depth_inside, inside_any, rotation_about
from sem_tabletop.perception.detection import Detection
from sem_tabletop.shapes import BOWL_WALL, Item, Shape, bowl_parts, usual_mass
from sem_tabletop.vision import mesh_poses, rectangles
from sem_tabletop.vision.cloud import Cloud

GOOD_FIT = 0.6
"""What scores less is only an obstacle."""
_MOST_POINTS, _TOLERANCE, _SIZE_SLACK = 400, 0.002, 0.008
_INNER_POINTS = 300
# Of poses that fit alike, one that stands wins by this much, and one that leans loses.
_STANDING, _LEANING, _PER_METRE = 0.01, 0.06, 30.0
_LEAST_ON_A_SLOPE, _SLOPES = 20, (0.4, 1.5)
_CUBE = np.array(list(product(*[np.linspace(-1, 1, 5)] * 2, (-0.6, 0.2, 1))))
_ROUNDED = abs(_CUBE[:, :2]).max(axis=1) / np.hypot(*_CUBE.T[:2]).clip(0.1)
_DISC = np.column_stack([_CUBE[:, :2] * _ROUNDED[:, None], _CUBE[:, 2]])
# Standing; lying with its own x level; lying with its own x upright.
_RESTS = (np.eye(3), rotation_about(0, np.pi / 2), rotation_about(1, np.pi / 2))
_QUARTERS = rotation_about(2, np.arange(4) * np.pi / 2)


@dataclass(frozen=True, eq=False)
class Fit:
    """An item at a pose. `score` is from 0 to 1."""

    item: Item
    position: Array
    rotation: Array
    score: float


class Fitter:
    """For the (N, 3) `points` of one thing, which rests at the height `base`."""

    def __init__(self, cloud: Cloud, points: Array, base: float) -> None:
        self._cloud, self._base, self._all_points = cloud, base, points
        self._points = points[:: len(points) // _MOST_POINTS + 1].astype(float)
        heights = np.sort(points[:, 2])
        highest = heights[-1 - len(heights) // 100]
        # The middle of the noise on its top, and not the peaks.
        self._height = float(np.median(heights[heights >= highest - 3 * cloud.noise])) - base
        sight = points.mean(axis=0) - cloud.eye
        yaws = rectangles.around(points[:, :2])[3], np.arctan2(sight[1], sight[0])
        self._square, self._round = ((yaw, *rectangles.extent(points[:, :2], yaw)) for yaw in yaws)

    def any_shape(self) -> Fit:
        """The best of a box, a cylinder that stands or lies, and a bowl, of the size seen."""
        sides, height = self._square[2] - self._square[1], max(self._height, 0.004)
        diameter, (width, length) = (self._round[2] - self._round[1]).max(), np.sort(sides)
        guesses: list[tuple[Shape, tuple[float, float, float], Array]] = [
            ("box", (sides[0], sides[1], height), _RESTS[0]),
            ("cylinder", (diameter, diameter, height), _RESTS[0]),
        ]
        if abs(width - height) < 0.3 * height and length > 1.1 * width:
            guesses.append(("cylinder", (height, height, length), _RESTS[1]))
        if diameter > max(0.08, 1.5 * height):
            guesses.append(("bowl", (diameter, diameter, height), _RESTS[0]))
        fits = [
            fit
            for shape, size, rest in guesses
            for fit in self._placed(_item(shape, np.maximum(size, 0.004)), rest, np.inf)
        ]
        return max(fits, key=lambda fit: fit.score)

    def as_seen(self, label: str) -> Fit | None:
        """A mesh of just the shape that the camera sees."""
        found = mesh_poses.as_seen(label, self._all_points, self._base)
        return self._scored(*found) if found else None

    def _scored(self, item: Item, position: Array, rotation: Array) -> Fit:
        score = _score(self._cloud, self._points, item, position, rotation)
        return Fit(item, position, rotation, score)

    def as_known(self, item: Item) -> Fit | None:
        """The best pose of an item of known size, of which only a part need be seen."""
        if item.hull:
            there = self._points, self._base, self._height, self._cloud.eye
            found = [self._scored(item, *p) for p in mesh_poses.likely_poses(item.solid, *there)]
            for fit in found[-1:]:
                found[-1] = replace(fit, score=fit.score - _LEANING)
            return max(found, key=self._merit, default=None)
        rests = _RESTS[: 1 if item.shape == "bowl" else 2 if item.is_round else 3]
        fits = [fit for rest in rests for fit in self._placed(item, rest, _SIZE_SLACK)]
        return max(fits, key=lambda fit: fit.score, default=None)

    def _merit(self, fit: Fit) -> float:
        """Many poses of a mesh get the full score, so how near they come decides."""
        gaps = _from_surface(fit.item, (self._points - fit.position) @ fit.rotation)
        return float(
            fit.score + _STANDING * fit.rotation[2, 2] - _PER_METRE * gaps.clip(max=0.01).mean()
        )

    def _placed(self, item: Item, rest: Array, slack: float) -> Iterator[Fit]:
        """It is centred on the points, or where it is larger, flush with either end of them."""
        stands_round = item.is_round and rest is _RESTS[0]
        yaw, low, high = self._round if stands_round else self._square
        for quarter in _QUARTERS[: 1 if stands_round else 2]:
            sides = abs(quarter @ rest) @ item.size
            spare = sides - [*(high - low), self._height]
            if spare.min() < -slack - 2 * self._cloud.noise:
                continue
            rotation = rotation_about(2, yaw) @ quarter @ rest
            shifts = [(0, -gap / 2, gap / 2) if gap > 0.004 else (0,) for gap in spare[:2]]
            for shift in product(*shifts):
                level = rectangles.axes(yaw) @ ((low + high) / 2 + shift)
                centre = np.append(level, self._base + sides[2] / 2)
                yield self._scored(item, centre, rotation)


def box_score(cloud: Cloud, points: Array, row: Array) -> float:
    """How well an upright box, given as a (7,) row, fits some (N, 3) points."""
    return _score(
        cloud,
        points,
        _item("box", row[Box.SIZE]),
        row[Box.POSITION],
        rotation_about(2, row[Box.YAW]),
    )


def _score(cloud: Cloud, points: Array, item: Item, centre: Array, rotation: Array) -> float:
    """The share of the points on its surface, less twice the share of it that is seen through."""
    gaps = abs(_from_surface(item, own := (points - centre) @ rotation))
    near = float((1.5 - gaps / (_TOLERANCE + 2 * cloud.noise) / 1.5).clip(0, 1).mean())
    if item.shape == "bowl":
        # It is hollow, so the camera is no test of it. Its rim must go most of the way round.
        rim = own[np.hypot(own[:, 0], own[:, 1]) > 0.38 * item.size[0]]
        sectors = np.unique(np.arctan2(rim[:, 1], rim[:, 0]) // (np.pi / 8))
        radii, heights = np.hypot(*own.T[:2]) / item.size[0], own[:, 2] / item.size[2]
        filled = ((heights > 0) & (radii < 0.25)) | ((heights > 0.33) & (radii < 0.35))
        return near * min(1.0, len(sectors) / 12) ** 2 * max(0.0, 1 - 4 * float(filled.mean()))
    through = cloud.is_free(_inside(item) @ rotation.T + centre).mean()
    return near * max(0.0, 1 - 2 * float(through))


def _item(shape: Shape, size: Array) -> Item:
    x, y, z = size.round(4).tolist()
    return Item(shape, shape, (x, y, z), usual_mass(shape, size))


def _from_surface(item: Item, points: Array) -> Array:
    """(N,) distances of points, given in the item's own frame."""
    half = np.array(item.size) / 2
    if item.hull:
        return mesh_poses.from_surface(item.solid, points)
    if item.shape == "box":
        return np.asarray((abs(points) - half).max(axis=1))
    radii, heights = np.hypot(points[:, 0], points[:, 1]), points[:, 2]
    if item.shape == "cylinder":
        return np.asarray(np.maximum(radii - half[0], abs(heights) - half[2]))
    # Bowls differ, so any wall will do that rises outwards from a hollow and is alike all round.
    rings = (radii / half[0] * 10).astype(int).clip(0, 9)
    own = [heights[rings == ring] for ring in range(10)]
    profile = np.maximum.accumulate([np.median(h) if len(h) else -half[2] for h in own])
    profile[:5] = profile[:5].clip(max=0)
    profile[-1] = max(profile[-1], 0.0)
    curve = np.column_stack(
        [(np.arange(11) + 0.5).clip(max=9.8) / 10 * half[0], [*profile, half[2]]]
    )
    steps, offsets = np.diff(curve, axis=0), np.column_stack([radii, heights])[:, None] - curve[:-1]
    shares = ((offsets * steps).sum(axis=2) / np.square(steps).sum(axis=1)).clip(0, 1)
    gaps = np.linalg.norm(offsets - shares[..., None] * steps, axis=2).min(axis=1)
    return np.asarray((gaps - BOWL_WALL / 2).clip(0))


def still_there(cloud: Cloud, seen: Detection) -> bool:
    """Whether a frame shows an object just where it was, as far as nothing hides it."""
    assert seen.item
    assert seen.rotation is not None
    points, normals = (part[:_INNER_POINTS] @ seen.rotation.T for part in seen.item.solid.surface)
    rays = cloud.eye - (points := points + seen.origin)
    slants = (normals * rays).sum(axis=1) / np.linalg.norm(rays, axis=1)
    gaps = cloud.ahead(points[slants > 0.4]) * slants[slants > 0.4]
    slack = _TOLERANCE + 2 * cloud.noise
    shown, through = (abs(gaps) < slack).sum(), (gaps > slack).sum()
    return bool(shown > 0.05 * len(gaps) and through < 0.08 * shown)


def on_surface(seen: Detection, points: Array, margin: float) -> Array:
    """(N,) booleans for the (N, 3) points within `margin` of an object."""
    assert seen.item
    near = inside_any(points, seen.row[None], margin)
    near[near] = _from_surface(seen.item, (points[near] - seen.origin) @ seen.rotation) < margin
    return near


def inner_points(seen: Detection) -> Array:
    """(M, 3) points that an object fills, in the base frame."""
    item = seen.item or _item("box", np.array(seen.extent))
    rotation = rotation_about(2, seen.yaw) if seen.rotation is None else seen.rotation
    return np.asarray(_inside(item) @ rotation.T + seen.origin)


def _inside(item: Item) -> Array:
    """(M, 3) points that the item fills, just under its surface."""
    half = (np.array(item.size) / 2 - 0.003).clip(0.001)
    if item.hull:
        points, normals = (part[:_INNER_POINTS] for part in item.solid.surface)
        return np.asarray(points - 0.003 * normals)
    if item.shape == "bowl":
        return np.array([wall.center for wall in bowl_parts(item.size)[1]])
    return np.asarray((_CUBE if item.shape == "box" else _DISC) * half)


def is_sloped(points: Array, row: Array) -> bool:
    """Whether the (N, 3) points over the middle of a box's footprint lie on one steep plane."""
    own = points[depth_inside(points, row) > 0.15 * row[Box.FOOTPRINT].min()].astype(float)
    if len(own) < _LEAST_ON_A_SLOPE:
        return False
    own -= own.mean(axis=0)
    slope = np.linalg.lstsq(own[:, :2], own[:, 2], rcond=None)[0]
    scatter = np.var(own[:, 2] - own[:, :2] @ slope)
    return bool(_SLOPES[0] < np.hypot(*slope) < _SLOPES[1] and scatter < 0.15 * np.var(own[:, 2]))
