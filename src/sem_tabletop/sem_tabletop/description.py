"""The arm's URDF from `example-robot-data`: its joints, and the meshes that show it."""

import re
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import fromstring

import numpy as np

from sem_core import Array
from sem_core.errors import InputError
from sem_tabletop.geometry import rotation_about

MESHES = {name: name for name in (*(f"link{i}" for i in range(8)), "hand")}
"""Each link that is drawn, with the name of its mesh."""
MESHES |= {"leftfinger": "finger", "rightfinger": "finger"}
_PACKAGE = "package://example-robot-data/robots/panda_description"


class Joint(NamedTuple):
    """The (4, 4) `transform` from the `parent` link to the `child`."""

    parent: str
    child: str
    transform: Array
    fixed: bool


def description_dir() -> Path:
    """The folder with the Panda's `urdf/` and `meshes/`."""
    inside = "cmeel.prefix/share/example-robot-data/robots/panda_description"
    try:
        return Path(str(metadata.distribution("example-robot-data").locate_file(inside)))
    except metadata.PackageNotFoundError:
        raise InputError("the Panda's meshes are missing: pip install example-robot-data") from None


def urdf(prefix: str, link_prefix: str = "") -> str:
    """The URDF with its joints and links named `PREFIX_...`, and meshes that RViz can open."""
    text = (description_dir() / "urdf/panda.urdf").read_text()
    text = re.sub(r'(link( name)?=")panda_', rf"\g<1>{link_prefix or prefix}_", text)
    return text.replace('"panda_', f'"{prefix}_').replace(_PACKAGE, description_dir().as_uri())


@cache
def mesh_path(mesh: str) -> Path:
    """The COLLADA file of one of `MESHES`."""
    return description_dir() / f"meshes/visual/{mesh}.dae"


@cache
def mesh_parts(mesh: str) -> list[tuple[Any, tuple[float, ...]]]:
    """One of `MESHES` as `trimesh` meshes, each with its RGB colour from 0 to 1."""
    import trimesh

    parts: dict[tuple[float, ...], list[Any]] = {}
    for part in trimesh.load_scene(mesh_path(mesh)).dump():
        color = tuple((part.visual.material.main_color[:3] / 255).tolist())
        parts.setdefault(color, []).append(trimesh.Trimesh(part.vertices, part.faces))
    return [(trimesh.util.concatenate(own), color) for color, own in parts.items()]


def joints(angles: Array, opening: float) -> list[Joint]:
    """Every joint from the base on, at (7,) `angles` and with the fingers `opening` apart."""
    values, found = iter([*angles, opening / 2, opening / 2]), []
    for joint, kind, axis in _joints_at_zero():
        motion = np.eye(4)
        if kind == "revolute":
            motion[:3, :3] = rotation_about(2, next(values))
        elif kind == "prismatic":
            motion[:3, 3] = axis * next(values)
        found.append(joint._replace(transform=joint.transform @ motion))
    return found


def mesh_poses(angles: Array, opening: float) -> dict[str, Array]:
    """The (4, 4) pose of each link's mesh in the base frame."""
    poses = {"link0": np.eye(4)}
    for joint in joints(angles, opening):
        poses[joint.child] = poses[joint.parent] @ joint.transform
    poses["rightfinger"] = poses["rightfinger"] @ np.diag([-1, -1, 1, 1])
    return {link: poses[link] for link in MESHES}


@cache
def _joints_at_zero() -> list[tuple[Joint, str, Array]]:
    found = []
    for joint in fromstring(urdf("")).findall("joint"):
        given = {f"{part.tag}.{key}": text for part in joint for key, text in part.attrib.items()}
        shift, turns, axis = (
            np.array(given.get(key, "0 0 0").split(), float)
            for key in ("origin.xyz", "origin.rpy", "axis.xyz")
        )
        origin, kind = np.eye(4), joint.attrib["type"]
        origin[:3, :3] = np.linalg.multi_dot([rotation_about(i, turns[i]) for i in (2, 1, 0)])
        origin[:3, 3] = shift
        parent, child = (given[f"{end}.link"].lstrip("_") for end in ("parent", "child"))
        found.append((Joint(parent, child, origin, kind == "fixed"), kind, axis))
    return found
