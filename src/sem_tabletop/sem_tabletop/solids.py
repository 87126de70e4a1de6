"""The geometry of a mesh, which is a union of convex parts."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from sem_core import Array
from sem_tabletop.geometry import rotation_about

Corners = tuple[tuple[float, float, float], ...]
Parts = tuple[Corners, ...]

MOST_CORNERS, MOST_PARTS = 160, 32
_SPACING, _MOST_POINTS = 0.003, 8000
# Parts that are this near to each other count as joined.
_SEAM = 0.002
# A footprint whose bounding rectangles differ in area by less than this ratio is round.
_ROUND = 1.12
# A rest that fewer drops than this end in is one that the object would roll out of.
_LEAST_CHANCE = 0.004


def as_corners(points: Array | Sequence[Sequence[float]]) -> Corners:
    """Return (N, 3) points as an item keeps them."""
    return tuple((x, y, z) for x, y, z in (np.round(points, 5) + 0.0).tolist())


def convex_corners(points: Array, most: int = MOST_CORNERS) -> Array:
    """Return the corners of (N, 3) points' convex hull; of too many, those that stick out most.

    Raises:
        ValueError: The points lie in a plane.
    """
    from scipy.spatial import ConvexHull, QhullError

    try:
        corners = points[ConvexHull(points).vertices]
        if len(corners) > most:
            # Qhull adds the furthest point first, and stops after so many.
            corners = corners[ConvexHull(corners, qhull_options=f"Q9 TA{most - 4}").vertices]
    except (QhullError, ValueError):
        raise ValueError("the mesh is flat; it needs a volume") from None
    return np.asarray(corners.round(5))


def levelling(up: Array) -> Array:
    """Return the least (3, 3) rotation that takes the direction `up` to z."""
    heading, tilt = np.arctan2(up[1], up[0]), np.arctan2(np.hypot(up[0], up[1]), up[2])
    about = rotation_about(2, heading)
    return np.asarray(about @ rotation_about(1, -tilt) @ about.T)


def rounded_up(rotation: Array, grain: float) -> tuple[float, ...]:
    """Return which way is up in an object's own frame, coarsely enough to serve as a key."""
    return tuple((np.rint(rotation[2] / grain) * grain + 0.0).tolist())


class Solid:
    """Convex parts of one density. All points are in the object's own frame.

    Attributes:
        corners: The (N, 3) corners of all the parts.
        shares: Each part's share of the mass.
        centre_of_mass: A (3,) point.
    """

    def __init__(self, parts: Parts) -> None:
        import trimesh

        self.meshes = [trimesh.convex.convex_hull(np.array(part)) for part in parts]
        self.corners = np.vstack(parts)
        volumes = np.array([mesh.volume for mesh in self.meshes])
        self.shares = volumes / volumes.sum()
        self.centre_of_mass = self.shares @ [mesh.center_mass for mesh in self.meshes]
        self._planes = [
            (mesh.face_normals, (mesh.face_normals * mesh.triangles[:, 0]).sum(axis=1))
            for mesh in self.meshes
        ]
        self._sides: dict[tuple[float, ...], Array] = {}

    @cached_property
    def surface(self) -> tuple[Array, Array]:
        """(P, 3) points all over the outside in a random order, and the normals there."""
        import trimesh

        whole = trimesh.util.concatenate(self.meshes)
        count = min(int(whole.area / _SPACING**2), _MOST_POINTS)
        points, faces = trimesh.sample.sample_surface(whole, count, seed=0)[:2]
        normals = whole.face_normals[faces]
        beyond = points + _SEAM * normals
        inner = np.any([(beyond @ n.T < d).all(axis=1) for n, d in self._planes], axis=0)
        return points[~inner].astype(np.float32), normals[~inner].astype(np.float32)

    def depths(self, starts: Array, directions: Array) -> tuple[Array, Array]:
        """How far (N, 3) rays from the surface go until they first come out, and last."""
        spans = []
        for normals, offsets in self._planes:
            slopes = directions @ normals.T + 1e-12
            crossings = (offsets - starts @ normals.T) / slopes
            enters = np.where(slopes < 0, crossings, -np.inf).max(axis=1)
            leaves = np.where(slopes > 0, crossings, np.inf).min(axis=1)
            spans.append(np.where(enters < leaves, [enters, leaves], 0.0))
        enters, leaves = np.stack(spans, axis=1)
        first = np.zeros(len(starts))
        for _ in spans:
            first = np.where(enters < first + _SEAM, leaves, 0.0).max(axis=0).clip(first)
        return first, leaves.max(axis=0)

    def box(self, rotation: Array) -> Array:
        """The (7,) upright box of least footprint around it in an orientation, from its origin."""
        side = rotation @ self._side(rounded_up(rotation, 0.1))
        turn = rotation_about(2, yaw := np.arctan2(side[1], side[0]))
        reaches = self.corners @ rotation.T @ turn
        low, high = reaches.min(axis=0), reaches.max(axis=0)
        return np.array([*turn @ (low + high) / 2, yaw, *(high - low)])

    def _side(self, up: tuple[float, ...]) -> Array:
        """The direction of that box's x. It is fixed in the object, so that it does not flicker."""
        if up not in self._sides:
            level = levelling(np.array(up))
            axes = rotation_about(2, np.radians(np.arange(0, 90, 0.5)))
            areas = np.ptp(self.corners @ level.T @ axes, axis=1)[:, :2].prod(axis=1)
            best = areas.argmin() if areas.max() > _ROUND * areas.min() else 0
            self._sides[up] = level.T @ axes[best, :, 0]
        return self._sides[up]

    @cached_property
    def rests(self) -> tuple[Array, Array]:
        """The (R, 3) directions that are up in its stable poses, and the chance of each."""
        import trimesh

        poses, chances = trimesh.poses.compute_stable_poses(
            trimesh.convex.convex_hull(self.corners), self.centre_of_mass, threshold=_LEAST_CHANCE
        )
        return poses[:, 2, :3], chances / chances.sum()

    def settled(self, rotation: Array) -> Array:
        """The stable (3, 3) orientation that is nearest to this one."""
        ups = self.rests[0]
        return np.asarray(levelling(rotation @ ups[(ups @ rotation[2]).argmax()]) @ rotation)


@lru_cache(maxsize=256)
def solid_of(parts: Parts) -> Solid:
    """Return the solid of these parts, which keeps what has been worked out about it."""
    return Solid(parts)
