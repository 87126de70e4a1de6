"""The shapes of a robot's links: those that show it, and their hulls."""

import hashlib
from contextlib import suppress
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from platformdirs import user_cache_path

from sem_core import Array, InputError
from sem_core.toolkit import atomic
from sem_tabletop.robots import urdf
from sem_tabletop.robots.files import RobotChoice
from sem_tabletop.robots.model import RobotModel
from sem_tabletop.solids import convex_corners

_MOST_CORNERS = 200
_WHITE = (0.92, 0.92, 0.94)


class Visual(NamedTuple):
    """A `mesh` file or else a box, at a (4, 4) `pose` in a link. `scale` is a box's sides."""

    link: str
    pose: Array
    mesh: Path | None
    scale: Array
    color: tuple[float, ...]

    def parts(self) -> list[tuple[Any, tuple[float, ...]]]:
        """Return it as `trimesh` meshes in the link's frame, each with its RGB colour."""
        import trimesh

        own = mesh_parts(self.mesh) if self.mesh else [(trimesh.creation.box(), None)]
        into_link = self.pose @ np.diag([*self.scale, 1])
        return [(p.copy().apply_transform(into_link), color or self.color) for p, color in own]


@cache
def visuals(model: RobotModel) -> list[Visual]:
    """Return what shows the links. Cylinders and spheres are left out."""
    found = []
    for name, link in model.urdf.links.items():
        for visual in link.xpath("visual[geometry/mesh or geometry/box]"):
            file = visual.xpath("string(geometry/mesh/@filename)")
            scale = urdf.numbers(visual, "geometry/mesh/@scale | geometry/box/@size", "1 1 1")
            color = tuple(urdf.numbers(visual, "material/color/@rgba", "")[:3].tolist()) or _WHITE
            found.append(Visual(name, urdf.origin(visual), file and Path(file), scale, color))
    return found


@cache
def shipped_meshes() -> frozenset[Path]:
    """Return the mesh files of the shipped arms and grippers."""
    robots = RobotChoice(), RobotChoice(arm="ur5e", gripper="robotiq_2f85")
    return frozenset(v.mesh for robot in robots for v in visuals(RobotModel.of(robot)) if v.mesh)


@cache
def mesh_parts(path: Path) -> list[tuple[Any, tuple[float, ...] | None]]:
    """Return a file as `trimesh` meshes, each with its RGB colour from 0 to 1, if it has one."""
    import trimesh

    try:
        meshes = trimesh.load_scene(path).dump()
    except Exception as error:
        # Each of trimesh's parsers fails in a way of its own.
        raise InputError(f"the robot's mesh {path} cannot be read: {error}") from None
    parts: dict[tuple[float, ...] | None, list[Any]] = {}
    for mesh in meshes:
        material = getattr(mesh.visual, "material", None)
        color = material and tuple((material.main_color[:3] / 255).tolist())
        parts.setdefault(color, []).append(trimesh.Trimesh(mesh.vertices, mesh.faces))
    return [(trimesh.util.concatenate(own), color) for color, own in parts.items()]


@cache
def hull(path: Path) -> Array:
    """Return the (N, 3) corners of a mesh's convex hull, which are kept in the user's cache."""
    kept = user_cache_path("sem-planner") / f"hulls/{hashlib.sha256(path.read_bytes()).hexdigest()}"
    with suppress(OSError, ValueError, EOFError):
        return np.asarray(np.load(kept))
    points = np.vstack([np.empty((0, 3)), *(part.vertices for part, _ in mesh_parts(path))])
    try:
        corners = convex_corners(points, _MOST_CORNERS)
    except ValueError:
        raise InputError(f"the robot's mesh {path} holds no solid shape") from None
    with suppress(OSError):
        kept.parent.mkdir(parents=True, exist_ok=True)
        np.save(content := BytesIO(), corners)
        atomic.write_file(kept, content.getvalue())
    return corners
