"""Reads a mesh file as the convex hull that physics and the planner use."""

from io import BytesIO
from pathlib import Path

import numpy as np

from sem_core import Array
from sem_core.toolkit import documents
from sem_tabletop.shapes import LARGEST_ITEM, SMALLEST_ITEM

MOST_VERTICES = 160
_LARGEST_FILE = 50 << 20
_SUFFIXES = (".obj", ".stl", ".ply", ".glb", ".off")


def read_hull(path: Path, scale: float = 1.0, size: Array | None = None) -> Array:
    """Return at most `MOST_VERTICES` corners, from the centre of the mesh's bounding box.

    The mesh is multiplied by `scale`, or else stretched to `size`.

    Raises:
        ValueError: The file is missing or unusable, or the object has no plausible size.
    """
    vertices = _vertices(path) * scale
    vertices -= (vertices.min(axis=0) + vertices.max(axis=0)) / 2
    extents = np.ptp(vertices, axis=0)
    if size is not None and extents.all():
        vertices, extents = vertices * size / extents, size
    if problem := _size_problem(extents, scale):
        raise ValueError(f"the mesh {path} {problem}")
    return convex_corners(vertices)


def convex_corners(points: Array) -> Array:
    """The corners of the (N, 3) points' convex hull, thinned out if there are too many."""
    from scipy.spatial import ConvexHull, QhullError

    try:
        corners = points[ConvexHull(points).vertices]
    except (QhullError, ValueError):
        raise ValueError("the mesh is flat; it needs a volume") from None
    if len(corners) > MOST_VERTICES:
        # The farthest corner in each direction. Steep ones keep the rim that it stands on.
        turns, rises = np.meshgrid(np.arange(16) * np.pi / 8, [-30, -2, -0.5, 0, 0.2, 0.6, 2, 30])
        directions = np.column_stack([np.cos(turns.ravel()), np.sin(turns.ravel()), rises.ravel()])
        reaches = corners @ np.vstack([directions, np.eye(3), -np.eye(3)]).T
        corners = corners[np.unique(reaches.argmax(axis=0))]
    return np.asarray(corners.round(5))


def span_along(corners: Array, direction: Array, reach: float = 0.008) -> float:
    """A convex hull's width along a level direction, within `reach` of the line through zero."""
    from scipy.spatial import ConvexHull

    planes, steps = ConvexHull(corners).equations, np.array([-reach, 0, reach])
    across, up = (values.reshape(-1, 1) for values in np.meshgrid(steps, steps))
    origins = across * np.cross(direction, [0, 0, 1]) + up * [0, 0, 1]
    slopes = planes[:, :3] @ direction + 1e-12
    crossings = -(origins @ planes[:, :3].T + planes[:, 3]) / slopes
    first, last = crossings[:, slopes < 0].max(axis=1), crossings[:, slopes > 0].min(axis=1)
    inside = first < last
    return float(last[inside].max() - first[inside].min()) if inside.any() else 0.0


def _vertices(path: Path) -> Array:
    if not path.is_file():
        raise ValueError(f"the mesh file {path} is missing")
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"{path} is no mesh that can be read; use {', '.join(_SUFFIXES)}")
    if (length := path.stat().st_size) > _LARGEST_FILE:
        raise ValueError(
            f"the mesh file {path} has {length >> 20} MB; simplify it to {_LARGEST_FILE >> 20} MB"
        )
    import trimesh

    try:
        kind, content = path.suffix.lower()[1:], BytesIO(_content(path))
        scene = trimesh.load_scene(content, kind, process=False, skip_materials=True)
        vertices = np.array(scene.to_mesh().vertices, float)
    except Exception as error:
        # Each of trimesh's parsers fails in a way of its own.
        raise ValueError(f"the mesh file {path} cannot be read: {error}") from None
    if vertices.ndim != 2 or len(vertices) < 4 or not np.isfinite(vertices).all():
        raise ValueError(f"the mesh file {path} holds no solid shape")
    # glTF's y is up, and its z is to the front.
    return np.asarray(vertices[:, [0, 2, 1]] * [1, -1, 1]) if kind == "glb" else vertices


def _content(path: Path) -> bytes:
    """The file, without what the formats allow and trimesh does not."""
    raw, suffix = path.read_bytes(), path.suffix.lower()
    if suffix in (".obj", ".off"):
        return documents.decoded(raw).expandtabs(1).encode()
    # A binary STL says how many triangles of 50 bytes it has. In a text, that count is huge.
    return raw[: 84 + 50 * int.from_bytes(raw[80:84], "little")] if suffix == ".stl" else raw


def _size_problem(extents: Array, scale: float) -> str:
    longest, sides = extents.max(), " x ".join(f"{side:.3g}" for side in extents)
    if 15 < longest <= 1000 * LARGEST_ITEM:
        return f"is {sides} m, which looks like millimetres; add `scale: {scale / 1000:g}`"
    if longest > LARGEST_ITEM:
        return f"is {sides} m, but objects go up to {LARGEST_ITEM} m; give a `scale` or a `size`"
    if extents.min() < SMALLEST_ITEM:
        return f"is {sides} m, but each side needs {SMALLEST_ITEM} m; give a `scale` or a `size`"
    return ""
