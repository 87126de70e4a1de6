"""The workcell for engines that read URDF, written from the MuJoCo model so that they agree."""

from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree

import mujoco
import numpy as np
import trimesh
from scipy.spatial.transform import Rotation

from sem_core import Array
from sem_tabletop.motion.arm import Arm
from sem_tabletop.sim import snapshot
from sem_tabletop.sim.backend import STRIDE
from sem_tabletop.sim.elements import add
from sem_tabletop.sim.mjcf import build_model
from sem_tabletop.sim.pipe.protocol import VERSION
from sem_tabletop.sim.robot import FINGER_DAMPING, FINGER_STIFFNESS
from sem_tabletop.state import BLOCK_DENSITY
from sem_tabletop.workcell import Workcell

_ROOT_BODIES = {"panda": "link0", "table": "table", "bin": "bin", "tray": "tray"}


def describe_scene(cell: Workcell, folder: Path) -> dict[str, Any]:
    """Write `panda`, `table`, `bin` and `tray` URDFs into `folder`; returns the scene request.

    All but the tray have their root link at the robot's base.
    """
    model, arm = build_model(cell, snapshot.Bodies()), Arm.of(cell)
    for name, body in _ROOT_BODIES.items():
        robot = Element("robot", name=name)
        if name != "tray":
            add(robot, "link", name="base")
        for index in np.flatnonzero(model.body_rootid == model.body(body).id):
            _add_link(robot, model, int(index), folder)
        ElementTree(robot).write(folder / f"{name}.urdf")
    hand = [FINGER_STIFFNESS] * 2, [FINGER_DAMPING] * 2
    return {
        "version": VERSION,
        "workcell": cell.model_dump(mode="json"),
        "folder": str(folder),
        "timestep": snapshot.TIMESTEP,
        "stride": STRIDE,
        "floor": float(model.geom("floor").pos[2]),
        "joints": [model.joint(i).name for i in range(arm.fingers.stop)],
        "stiffness": [*arm.model.stiffness, *hand[0]],
        "damping": [*arm.model.damping, *hand[1]],
        "effort": [*arm.model.clamp, 200.0, 200.0],
        "armature": model.dof_armature[: arm.fingers.stop].tolist(),
        "block_density": BLOCK_DENSITY,
        "friction": {
            "block": snapshot.BLOCK_FRICTION,
            "panda": snapshot.FINGER_FRICTION,
            **{fixture.kind: fixture.friction for fixture in cell.surfaces.values()},
        },
    }


def _add_link(robot: Element, model: mujoco.MjModel, index: int, folder: Path) -> None:
    body = model.body(index)
    link = add(robot, "link", name=body.name)
    inertial = add(link, "inertial")
    add(inertial, "origin", xyz=body.ipos)
    add(inertial, "mass", value=body.mass[0])
    axes = _rotation(body.iquat).as_matrix()
    moments = (axes * body.inertia @ axes.T)[np.triu_indices(3)]
    add(
        inertial,
        "inertia",
        **dict(zip(["ixx", "ixy", "ixz", "iyy", "iyz", "izz"], moments, strict=True)),
    )
    for geom in map(model.geom, np.flatnonzero(model.geom_bodyid == index)):
        collision = add(link, "collision")
        add(collision, "origin", xyz=geom.pos, rpy=_angles(geom.quat))
        if (mesh := geom.dataid[0]) >= 0:
            corners = model.mesh_vert[model.mesh_vertadr[mesh] :][: model.mesh_vertnum[mesh]]
            trimesh.convex.convex_hull(corners).export(folder / f"{geom.name}.stl")
            add(add(collision, "geometry"), "mesh", filename=f"{geom.name}.stl")
        else:
            add(add(collision, "geometry"), "box", size=2 * model.geom_aabb[geom.id, 3:])
    if body.name == "tray":
        return
    moving = model.joint(body.jntadr[0]) if body.jntnum[0] else None
    sliding = moving and moving.type[0] == mujoco.mjtJoint.mjJNT_SLIDE
    kind = "prismatic" if sliding else "revolute" if moving else "fixed"
    joint = add(robot, "joint", name=moving.name if moving else f"{body.name}_mount", type=kind)
    add(joint, "parent", link=model.body(body.parentid[0]).name if body.parentid[0] else "base")
    add(joint, "child", link=body.name)
    add(joint, "origin", xyz=body.pos, rpy=_angles(body.quat))
    if moving:
        low, high = moving.range if moving.limited[0] else (-2 * np.pi, 2 * np.pi)
        add(joint, "axis", xyz=moving.axis)
        add(joint, "limit", lower=low, upper=high, effort=200, velocity=10)


def _angles(wxyz: Array) -> Array:
    return np.asarray(_rotation(wxyz).as_euler("xyz"))


def _rotation(wxyz: Array) -> Rotation:
    return Rotation.from_quat(np.roll(wxyz, -1))
