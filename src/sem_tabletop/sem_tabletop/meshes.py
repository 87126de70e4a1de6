"""Reads a mesh file as the convex parts that physics and the planner use."""

import hashlib
import json
from contextlib import suppress
from io import BytesIO
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path

from sem_core import Array
from sem_core.toolkit import atomic, documents
from sem_tabletop.shapes import LARGEST_ITEM, SMALLEST_ITEM
from sem_tabletop.solids import convex_corners

_LARGEST_FILE = 50 << 20
_SUFFIXES = (".obj", ".stl", ".ply", ".glb", ".off")
# A mesh is convex if this share of its hull lies within so many metres of its surface.
_NEARLY_ALL, _SHALLOW_DENT, _ON_THE_HULL, _ON_THE_MESH = 0.95, 0.0065, 1000, 30_000
# V-HACD always makes as many parts as it may, and what nearly fills its hull needs few.
_MANY_PARTS, _FEW_PARTS, _SOLID_SHARE = 24, 6, 0.6
_VHACD = {
    "resolution": 200_000,
    "maxNumVerticesPerCH": 32,
    "maxRecursionDepth": 7,
    "minimumVolumePercentErrorAllowed": 3,
    "asyncACD": False,
}


def read_parts(path: Path, scale: float = 1.0, size: Array | None = None) -> list[Array]:
    """Return the corners of each convex part, from the centre of the mesh's bounding box.

    The mesh is multiplied by `scale`, or else stretched to `size`. A decomposition takes a few
    seconds, and is kept in the user's cache folder.

    Raises:
        ValueError: The file is missing or unusable, or the object has no plausible size.
    """
    vertices, faces = _mesh(path)
    vertices = (vertices - (vertices.min(axis=0) + vertices.max(axis=0)) / 2) * scale
    extents = np.ptp(vertices, axis=0)
    if size is not None and extents.all():
        vertices, extents = vertices * size / extents, size
    if problem := _size_problem(extents, scale):
        raise ValueError(f"the mesh {path} {problem}")
    hull = convex_corners(vertices)
    if not len(faces) or _is_convex(vertices, faces, hull):
        return [hull]
    key = hashlib.sha256(vertices.tobytes() + faces.tobytes() + repr(_VHACD).encode()).hexdigest()
    kept = user_cache_path("sem-planner") / "parts" / f"{key}.json"
    with suppress(OSError, ValueError):
        return list(map(np.array, json.loads(kept.read_bytes())))
    parts = _decomposed(vertices, faces, _MANY_PARTS)
    if _volume(parts) > _SOLID_SHARE * _volume([hull]):
        parts = _decomposed(vertices, faces, _FEW_PARTS)
    with suppress(OSError):
        kept.parent.mkdir(parents=True, exist_ok=True)
        atomic.write_file(kept, json.dumps([part.tolist() for part in parts]).encode())
    return parts


def _is_convex(vertices: Array, faces: Array, hull: Array) -> bool:
    import trimesh
    from scipy.spatial import KDTree

    own = trimesh.Trimesh(vertices, faces, process=False)
    surface = trimesh.sample.sample_surface(own, _ON_THE_MESH, seed=0)[0]
    outline = trimesh.sample.sample_surface(trimesh.convex.convex_hull(hull), _ON_THE_HULL, seed=0)
    return bool(np.quantile(KDTree(surface).query(outline[0])[0], _NEARLY_ALL) < _SHALLOW_DENT)


def _decomposed(vertices: Array, faces: Array, count: int) -> list[Array]:
    import trimesh

    mesh, parts = trimesh.Trimesh(vertices, faces), []
    for part in trimesh.decomposition.convex_decomposition(mesh, maxConvexHulls=count, **_VHACD):
        # A sliver has no volume to simulate.
        with suppress(ValueError):
            parts.append(convex_corners(part["vertices"]))
    return parts


def _volume(parts: list[Array]) -> float:
    from scipy.spatial import ConvexHull

    return float(sum(ConvexHull(part).volume for part in parts))


def _mesh(path: Path) -> tuple[Array, Array]:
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
        mesh = scene.to_mesh()
        vertices, faces = np.array(mesh.vertices, float), np.array(mesh.faces)
    except Exception as error:
        # Each of trimesh's parsers fails in a way of its own.
        raise ValueError(f"the mesh file {path} cannot be read: {error}") from None
    if vertices.ndim != 2 or len(vertices) < 4 or not np.isfinite(vertices).all():
        raise ValueError(f"the mesh file {path} holds no solid shape")
    # glTF's y is up, and its z is to the front.
    return vertices[:, [0, 2, 1]] * [1, -1, 1] if kind == "glb" else vertices, faces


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
