"""The workcell as a MuJoCo model."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element, tostring

import mujoco
import numpy as np

from sem_core.state import Array
from sem_core.tabletop.colors import FIXTURE_COLORS, block_color
from sem_core.tabletop.sim import snapshot
from sem_core.tabletop.sim.panda import add, add_panda
from sem_core.tabletop.workcell import Workcell


def build_model(
    cell: Workcell, colors: Sequence[str], size: float, self_collision: bool = False
) -> mujoco.MjModel:
    """A model whose `qpos` is a snapshot (see `snapshot`) and whose controls are joint targets."""
    root = Element("mujoco")
    add(root, "compiler", angle="radian")
    # Elliptic cones with a high impedance ratio keep a friction grasp from creeping.
    solver = {"integrator": "implicitfast", "cone": "elliptic", "impratio": 50, "tolerance": 1e-6}
    add(add(root, "option", timestep=snapshot.TIMESTEP, **solver), "flag", autoreset="disable")
    _add_defaults(root, self_collision)
    world = add(root, "worldbody")
    add_panda(root, world)
    _add_scenery(root, world, cell)

    _add_fixture(world, cell, "table", np.zeros(3), cell.table.friction, 1.0)
    bin_ = _add_fixture(world, cell, "bin", cell.hinge, cell.bin.friction, cell.bin.mass)
    stop = {"range": (0, 0.6), "solreflimit": (0.008, 1), "solimplimit": (0.99, 0.999, 0.001)}
    add(bin_, "joint", name="bin", axis=(1, 0, 0), damping=0.05, **stop)
    origin = cell.solids["tray"]["floor"].center
    add(_add_fixture(world, cell, "tray", origin, cell.tray.friction, cell.tray.mass), "freejoint")
    add(add(root, "contact"), "exclude", body1="table", body2="bin")

    for index, color in enumerate(colors):
        body = add(world, "body", name=f"block{index}")
        add(body, "freejoint")
        material = {"density": snapshot.BLOCK_DENSITY, "friction": snapshot.BLOCK_FRICTION}
        shape = {"type": "box", "size": [size / 2] * 3, "rgba": block_color(color)}
        add(body, "geom", name=f"block{index}", **shape, **material)
    return mujoco.MjModel.from_xml_string(tostring(root, encoding="unicode"))


def _add_defaults(root: Element, self_collision: bool) -> None:
    defaults = add(root, "default")
    add(defaults, "geom", solref=(0.008, 1))
    robot = add(defaults, "default", class_="robot")
    add(robot, "geom", contype=1, conaffinity=int(self_collision))
    # The geom of higher priority decides a contact's friction: fingers, then fixtures.
    grip = {"friction": snapshot.FINGER_FRICTION, "solimp": (0.98, 0.999, 0.001), "priority": 2}
    add(add(robot, "default", class_="finger"), "geom", **grip)


def _add_fixture(
    world: Element, cell: Workcell, name: str, origin: Array, friction: float, mass: float
) -> Element:
    body = add(world, "body", name=name, pos=origin)
    parts = cell.solids[name]
    density = mass / sum(np.prod(box.high - box.low) for box in parts.values())
    for part, box in parts.items():
        shape = {"type": "box", "pos": box.center - origin, "size": (box.high - box.low) / 2}
        material = {"density": density, "friction": friction, "rgba": FIXTURE_COLORS[name]}
        add(body, "geom", name=f"{name}_{part}", priority=1, **shape, **material)
    return body


def _add_scenery(root: Element, world: Element, cell: Workcell) -> None:
    floor = cell.bin.z[0] - 0.2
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
