"""The workcell as a MuJoCo model."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element, tostring

import mujoco
import numpy as np

from sem_core import Array
from sem_tabletop.colors import FIXTURE_COLORS, block_color
from sem_tabletop.geometry import Box
from sem_tabletop.robots.model import RobotModel
from sem_tabletop.shapes import HEAVIEST_ITEM
from sem_tabletop.sim import snapshot
from sem_tabletop.sim.elements import add
from sem_tabletop.sim.items import add_item
from sem_tabletop.sim.robot import add_robot, dress_robot
from sem_tabletop.sim.snapshot import Bodies
from sem_tabletop.sim.staging import furnish, package
from sem_tabletop.state import BLOCK_DENSITY
from sem_tabletop.workcell import Workcell


def build_model(
    cell: Workcell,
    bodies: Bodies,
    colors: Sequence[str] = (),
    self_collision: bool = False,
    margin: float = 0.0,
    dressed: bool = False,
) -> mujoco.MjModel:
    """A model whose `qpos` is a snapshot (see `snapshot`) and whose controls are joint targets."""
    root = Element("mujoco")
    add(root, "compiler", angle="radian")
    # Elliptic cones with a high impedance ratio keep a friction grasp from creeping.
    solver = {"integrator": "implicitfast", "cone": "elliptic", "impratio": 50, "tolerance": 1e-6}
    add(add(root, "option", timestep=snapshot.TIMESTEP, **solver), "flag", autoreset="disable")
    _add_defaults(root, self_collision, any(bodies.items))
    world = add(root, "worldbody")
    add_robot(root, world, RobotModel.of(cell.robot), cell.tool)
    _add_scenery(root, world, cell)
    files: dict[str, bytes] = {}
    if dressed:
        dress_robot(root, RobotModel.of(cell.robot))
        furnish(root, world, cell)
    _add_fixtures(root, world, cell, bodies, margin)
    for index, sides in enumerate(bodies.sizes):
        body = add(world, "body", name=f"block{index}")
        add(body, "freejoint")
        color = block_color(colors[index] if colors else "gray")
        if item := bodies.items[index] if bodies.items else None:
            mass = min(item.mass * bodies.density, max(item.mass, HEAVIEST_ITEM))
            add_item(add(root, "asset"), body, f"block{index}", item, mass, color)
            files |= package(root, body, item, np.array(color)) if dressed else {}
            continue
        density, friction = BLOCK_DENSITY * bodies.density, snapshot.BLOCK_FRICTION
        shape = {"type": "box", "size": np.array(sides) / 2, "rgba": color}
        add(body, "geom", name=f"block{index}", density=density, friction=friction, **shape)
    return mujoco.MjModel.from_xml_string(tostring(root, encoding="unicode"), files)


def _add_defaults(root: Element, self_collision: bool, curved: bool) -> None:
    defaults = add(root, "default")
    add(defaults, "geom", solref=(0.008, 1))
    robot = add(defaults, "default", class_="robot")
    add(robot, "geom", contype=1, conaffinity=int(self_collision))
    # The geom of higher priority decides a contact's friction: fingers, then fixtures.
    grip = {"friction": snapshot.FINGER_FRICTION, "solimp": (0.98, 0.999, 0.001), "priority": 2}
    # A rubber pad meets a curved thing in a patch, which resists twisting, and not in one point.
    add(add(robot, "default", class_="finger"), "geom", condim=4 if curved else 3, **grip)


def _add_fixtures(
    root: Element, world: Element, cell: Workcell, bodies: Bodies, margin: float
) -> None:
    """Three bodies, so that every cell has the same snapshot: what is fixed, the bin, the tray."""
    fixed = add(world, "body", name="table")
    for name, fixture in cell.surfaces.items():
        if name not in cell.movable.values():
            _add_parts(fixed, cell, name, np.zeros(3), fixture.friction * bodies.friction, 1.0)
    for i, row in enumerate([*cell.obstacle_rows, *np.array(bodies.obstacles)]):
        shape = {
            "type": "box",
            "pos": row[Box.POSITION],
            "euler": (0, 0, row[Box.YAW]),
            "size": row[Box.SIZE] / 2 + margin,
        }
        add(fixed, "geom", name=f"obstacle{i}", rgba=FIXTURE_COLORS["obstacle"], **shape)
    for kind in ("bin", "tray"):
        name = cell.movable.get(kind, "")
        origin = cell.hinge if name and kind == "bin" else snapshot.tray_origin(cell)
        body = add(world, "body", name=kind, pos=origin, gravcomp=int(not name))
        if kind == "bin":
            stop = {
                "range": (0, 0.6),
                "solreflimit": (0.008, 1),
                "solimplimit": (0.99, 0.999, 0.001),
            }
            add(body, "joint", name="bin", axis=(1, 0, 0), damping=0.05, **stop)
        else:
            add(body, "freejoint")
        if name:
            own = getattr(cell, kind)
            _add_parts(body, cell, name, origin, own.friction * bodies.friction, own.mass)
        else:
            add(body, "inertial", pos=(0, 0, 0), mass=1, diaginertia=(1, 1, 1))
    add(add(root, "contact"), "exclude", body1="table", body2="bin")


def _add_parts(
    body: Element, cell: Workcell, name: str, origin: Array, friction: float, mass: float
) -> None:
    parts, kind = cell.solids[name], cell.fixtures[name].kind
    density = mass / sum(np.prod(box.high - box.low) for box in parts.values())
    # Collision checks tell geoms apart by how their names begin.
    prefix = name if name == kind else f"{kind} {name}"
    for part, box in parts.items():
        shape = {"type": "box", "pos": box.center - origin, "size": (box.high - box.low) / 2}
        shape["euler"] = (0, 0, box.yaw)
        material = {"density": density, "friction": friction, "rgba": FIXTURE_COLORS[kind]}
        add(body, "geom", name=f"{prefix}_{part}", priority=1, **shape, **material)


def _add_scenery(root: Element, world: Element, cell: Workcell) -> None:
    floor = snapshot.floor_height(cell)
    plane = {"type": "plane", "pos": (0, 0, floor), "size": (4, 4, 1), "rgba": (0.9, 0.9, 0.9, 1)}
    add(world, "geom", name="floor", **plane)
    decoration = {"contype": 0, "conaffinity": 0, "type": "box", "rgba": (0.35, 0.35, 0.38, 1)}
    add(world, "geom", pos=(-0.04, 0, floor / 2), size=(0.13, 0.12, -floor / 2), **decoration)
    add(
        world,
        "light",
        pos=(1, -0.5, 2),
        dir=(-0.3, 0.15, -1),
        castshadow="false",
        diffuse=[0.4] * 3,
    )
    visual = add(root, "visual")
    add(visual, "headlight", ambient=[0.35] * 3, diffuse=[0.35] * 3, specular=[0] * 3)
    add(visual, "quality", offsamples=0)
