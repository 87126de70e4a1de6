"""The space that the arm takes up, for comparing it with pictures and with voxels."""

import threading
from functools import lru_cache
from itertools import product

import mujoco
import numpy as np
from scipy.spatial import ConvexHull

from sem_core import Array
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.commands import MAX_OPENING
from sem_tabletop.sim.mjcf import build_model
from sem_tabletop.sim.snapshot import Bodies
from sem_tabletop.workcell import Workcell

_POINTS_EACH, _DRAWN = 96, 1500
_CORNERS = np.array(list(product((-1.0, 1.0), repeat=3)))
_AXES = np.array([axis for axis in product((-1.0, 0, 1), repeat=3) if axis > (0, 0, 0)])
_AXES /= np.linalg.norm(_AXES, axis=1, keepdims=True)


class Body:
    """The convex parts of the arm, the hand and what is mounted on it. For one thread."""

    def __init__(self, cell: Workcell) -> None:
        self._model = model = build_model(cell, Bodies())
        self._data, self._arm = mujoco.MjData(model), Arm.of(cell)
        names = np.array([model.geom(i).name for i in range(model.ngeom)])

        def named(*beginnings: str) -> Array:
            return np.flatnonzero([name.startswith(beginnings) for name in names])

        self._geoms = named("link", "hand", "leftfinger", "rightfinger")
        # The opening is not known, so each finger stands for all the space that it closes through.
        shut, open_ = (
            self._poses(model.qpos0[self._arm.joints], opening) for opening in (0.0, MAX_OPENING)
        )
        corners = [
            np.vstack([own, (own @ was.T + then - now) @ turn])
            for own, then, was, now, turn in zip(
                map(self._corners, self._geoms), *shut, *open_, strict=True
            )
        ]
        self._points = np.array([_spread(own) for own in corners])
        self._spans = np.array([[f(own @ _AXES.T, 0) for f in (np.min, np.max)] for own in corners])
        self._radii = np.array([np.linalg.norm(own, axis=1).max() for own in corners])
        self._moving = ~np.isin(self._geoms, named("link0"))
        self._links = self._moving & np.isin(self._geoms, named("link", "hand"))
        self._palm = names[self._geoms] == "hand"

    @staticmethod
    def of(cell: Workcell) -> "Body":
        """The arm of this cell, for the calling thread."""
        return _body(cell.key, threading.get_ident())

    def surface(self, q: Array, fingers: bool = False) -> Array:
        """Return (P, 3) points all over what moves, at these angles."""
        return self._placed(q, self._moving if fingers else self._links)

    def inside_palm(self, q: Array, depth: float) -> Array:
        """Return (P, 3) points that lie about `depth` metres under the surface of the hand."""
        points = self._placed(q, self._palm)
        inwards = points.mean(axis=0) - points
        return np.asarray(points + inwards * (depth / np.linalg.norm(inwards, axis=1).min()))

    def holds(self, q: Array, points: Array, margin: float) -> Array:
        """Return (N,) booleans for the (N, 3) points within about `margin` of the arm."""
        inside = np.zeros(len(points), bool)
        squares = np.einsum("ij,ij->i", points, points)
        parts = zip(*self._poses(q), self._spans, self._radii + margin, strict=True)
        for origin, turn, (low, high), radius in parts:
            near = (
                squares - points @ (2 * origin).astype(points.dtype) < radius**2 - origin @ origin
            )
            along = (points[near] - origin) @ (turn @ _AXES.T)
            inside[near] |= ((along > low - margin) & (along < high + margin)).all(axis=1)
        return inside

    def hides(self, q: Array, eye: Array, points: Array, margin: float) -> Array:
        """Return (N,) booleans, true where the arm is between the eye and the (N, 3) points."""
        hidden = np.zeros(len(points), bool)
        for origin, turn, (low, high) in zip(*self._poses(q), self._spans, strict=True):
            axes = turn @ _AXES.T
            hidden |= crosses(
                (eye - origin) @ axes, (points - eye) @ axes, low - margin, high + margin
            )
        return hidden

    def _placed(self, q: Array, parts: Array) -> Array:
        origins, turns = self._poses(q)
        points = self._points[parts] @ turns[parts].transpose(0, 2, 1) + origins[parts, None]
        return np.asarray(points.reshape(-1, 3))

    def _poses(self, q: Array, opening: float = MAX_OPENING) -> tuple[Array, Array]:
        data = self._data
        data.qpos[self._arm.joints] = q
        self._arm.set_opening(data.qpos, opening)
        mujoco.mj_kinematics(self._model, data)
        return data.geom_xpos[self._geoms], data.geom_xmat[self._geoms].reshape(-1, 3, 3)

    def _corners(self, geom: int) -> Array:
        model = self._model
        if (mesh := model.geom_dataid[geom]) < 0:
            return np.asarray(_CORNERS * model.geom_aabb[geom, 3:])
        first = model.mesh_vertadr[mesh]
        return np.array(model.mesh_vert[first : first + model.mesh_vertnum[mesh]], float)


def crosses(start: Array, way: Array, low: Array, high: Array) -> Array:
    """Whether lines from `start` along `way` pass between the bounds on all of the last axis."""
    first, second = ((bound - start) / (way + 1e-12) for bound in (low, high))
    enters, leaves = np.minimum(first, second).max(axis=-1), np.maximum(first, second).min(axis=-1)
    return np.asarray((enters < leaves) & (enters < 1) & (leaves > 0))


def _spread(corners: Array) -> Array:
    """Points on a convex hull, each as far from the earlier ones as can be."""
    rng, faces = np.random.default_rng(0), corners[ConvexHull(corners).simplices]
    areas = np.linalg.norm(np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0]), axis=1)
    drawn = faces[rng.choice(len(faces), _DRAWN, p=areas / areas.sum())]
    points = (drawn * rng.dirichlet([1, 1, 1], _DRAWN)[..., None]).sum(axis=1)
    return farthest_points(np.vstack([corners, points]), _POINTS_EACH)


def farthest_points(points: Array, count: int) -> Array:
    """Return `count` of the (N, 3) points, each as far from the earlier ones as can be."""
    chosen, gaps = [0], np.full(len(points), np.inf)
    while len(chosen) < count:
        gaps = np.minimum(gaps, np.square(points - points[chosen[-1]]).sum(axis=1))
        chosen.append(int(gaps.argmax()))
    return np.asarray(points[chosen])


@lru_cache(maxsize=8)
def _body(cell: str, _thread: int) -> Body:
    return Body(Workcell.model_validate_json(cell))
