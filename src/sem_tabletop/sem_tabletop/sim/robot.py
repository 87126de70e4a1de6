"""Puts the robot into a MuJoCo model: its URDF as MuJoCo reads it, and its controllers.

Contacts are told apart by how the names of geoms begin, so every robot gets the same ones: `link0`
to the last link, `hand`, `leftfinger` and `rightfinger`.
"""

from copy import deepcopy
from functools import cache
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np
from lxml import etree

from sem_core import InputError
from sem_tabletop.robots import looks, urdf
from sem_tabletop.robots.model import RobotModel
from sem_tabletop.sim.elements import add
from sem_tabletop.workcell_files import Tool

FINGER_STIFFNESS, FINGER_DAMPING = 3000.0, 90.0
# Lighter fingers sink into a thin part in one step without contact, and then shoot it out.
_FINGER_KG = 1.5
_FINGERS = "leftfinger", "rightfinger"
_NOT_DRAWN = "3"
_WHITE, _DARK = "0.92 0.92 0.94 1", "0.2 0.2 0.22 1"


def add_robot(root: Element, world: Element, model: RobotModel, tool: Tool) -> None:
    """Add arm, gripper and what is mounted on it. The controls are J angles and two half gaps."""
    links, assets = _parsed(model)
    root.append(assets)
    world.append(links := deepcopy(links))
    bodies = {body.attrib["name"]: body for body in links.iter("body")}
    joints = {joint.attrib["name"]: joint for joint in links.iter("joint")}
    actuators, equalities = add(root, "actuator"), add(root, "equality")
    for i, name in enumerate(model.joint_names):
        joints[name].set("armature", str(model.armature[i]))
        joints[name].set("frictionloss", str(model.friction[i]))
        joints[name].set("limited", "false")
        gains, most = {"kp": model.stiffness[i], "kv": model.damping[i]}, model.clamp[i]
        add(actuators, "position", joint=name, forcerange=(-most, most), **gains)
    for i, mounted in enumerate(tool.boxes):
        (x, y, z), size = mounted.position, [side / 2 for side in mounted.size]
        shape = {"type": "box", "pos": (x, y, z + model.gripper_file.tcp), "size": size}
        add(bodies["hand"], "geom", name=f"hand_box{i}", class_="robot", rgba=_DARK, **shape)

    # The motor's force acts at the pads, so it is the same whether the fingers slide or swing.
    add(bodies["hand"], "site", name="hand", group=_NOT_DRAWN)
    closed = model.link_poses(model.low, model.finger_angles(0.0))
    for name, pad, side in zip(_FINGERS, model.pads, (1, -1), strict=True):
        # The closed pads meet on the palm's axis.
        in_palm = np.linalg.solve(closed[model.palm], closed[pad])
        face = np.linalg.solve(in_palm, [0, 0, in_palm[2, 3], 1])
        add(bodies[name], "site", name=name, pos=face[:3], group=_NOT_DRAWN)
        drive = {"site": name, "refsite": "hand", "gear": (0, side, 0, 0, 0, 0)}
        add(actuators, "position", kp=FINGER_STIFFNESS, kv=FINGER_DAMPING, **drive)
        _lengthen(bodies[name], tool.offset)
    lever = model.widest / 2 / np.ptp([model.finger_angles(w)[0] for w in (0, model.widest)])
    strokes = np.sort([model.finger_angles(0.0), model.finger_angles(model.widest)], axis=0).T
    for name, ratio, stroke in zip(model.finger_names, model.gearing, strokes, strict=True):
        armature = 2 * _FINGER_KG * lever**2 / len(model.finger_names)
        own = {"armature": armature, "solreflimit": "0.008 1", "range": "{} {}".format(*stroke)}
        joints[name].attrib |= {key: str(value) for key, value in own.items()}
        if name != (first := model.finger_names[0]):
            geared = {"polycoef": (0, ratio / model.gearing[0], 0, 0, 0), "solref": (0.008, 1)}
            add(equalities, "joint", joint1=name, joint2=first, **geared)


def check_robot(model: RobotModel) -> None:
    """Raise `InputError` if MuJoCo cannot make a body of it."""
    _parsed(model)


def dress_robot(root: Element, model: RobotModel) -> None:
    """Show the robot by its visual meshes. They are slow to load and to draw, and touch nothing."""
    assets, names = add(root, "asset"), _names(model)
    bodies = {body.attrib["name"]: body for body in root.iter("body")}
    for link in {visual.link for visual in looks.visuals(model)}:
        for geom in bodies[names[link]].findall("geom"):
            if not geom.attrib["name"].startswith("hand_box"):
                geom.set("group", _NOT_DRAWN)
    for number, visual in enumerate(looks.visuals(model)):
        for i, (part, color) in enumerate(visual.parts()):
            shape = {"vertex": part.vertices.round(5).ravel(), "face": part.faces.ravel()}
            add(assets, "mesh", name=f"visual{number}_{i}", inertia="shell", **shape)
            look = {"type": "mesh", "mesh": f"visual{number}_{i}", "rgba": (*color, 1)}
            add(bodies[names[visual.link]], "geom", contype=0, conaffinity=0, **look)


def _lengthen(finger: Element, metres: float) -> None:
    """Move its pad further out, and fill the gap."""
    (pad,) = (geom for geom in finger.findall("geom") if geom.attrib["name"].endswith("_pad"))
    (x, y, z), size = (np.array(pad.get(key, "0 0 0").split(), float) for key in ("pos", "size"))
    pad.set("pos", f"{x} {y} {z + metres}")
    if metres:
        shape = {"pos": (x, y, z - size[2] + metres / 2), "size": (*size[:2], metres / 2)}
        name = f"{finger.attrib['name']}_extension"
        add(finger, "geom", name=name, class_="finger", type="box", rgba=_DARK, **shape)


@cache
def _names(model: RobotModel) -> dict[str, str]:
    """The name of each link's body."""
    names, tree = dict[str, str](), model.urdf
    palm = np.linalg.inv(
        (poses := model.link_poses(model.low, model.finger_angles(0.05)))[model.palm]
    )
    for number, link in enumerate(tree.links):
        path = tree.path_to(link)
        moved = [joint.get("name") for joint in path if joint in tree.moving]
        part = f"link{len(moved)}"
        if set(moved) & set(model.finger_names):
            part = _FINGERS[int((palm @ poses[link])[1, 3] < 0)]
        elif model.palm in [urdf.end(joint, "child") for joint in path]:
            part = "hand"
        is_main = link in (model.palm, *model.pads) or part.startswith("link")
        names[link] = part if is_main and part not in names.values() else f"{part}_{number}"
    return names


@cache
def _parsed(model: RobotModel) -> tuple[Element, Element]:
    """The tree of bodies, and the assets. A mesh collides as its convex hull."""
    names, hulls = _names(model), {}

    def edit(name: str, link: urdf.Element) -> None:
        if name in model.pads and model.gripper_file.finger:
            _replace_shapes(link, model, mirrored=name == model.pads[1])
        for i, shape in enumerate(link.iterfind("collision")):
            own = shape.get("name", "pad") if name in model.pads else str(i or "")
            shape.set("name", geom := f"{names[name]}_{own}".rstrip("_"))
            for mesh in shape.iter("mesh"):
                scale = urdf.numbers(mesh, "@scale", "1 1 1")
                hulls[geom] = looks.hull(Path(mesh.get("filename"))) * scale
                mesh.attrib.clear()
                mesh.set("filename", f"{geom}.stl")

    spec = model.parsed(names.__getitem__, edit)
    for mesh in spec.meshes:
        mesh.file, mesh.uservert = "", hulls[mesh.name].ravel()
    try:
        spec.compile()
    except ValueError as error:
        raise InputError(f"{model.arm_file.urdf}: {' '.join(str(error).split())}") from None
    root = fromstring(spec.to_xml())
    (links,), assets = root.findall("worldbody/body"), Element("asset")
    for name, corners in hulls.items():
        add(assets, "mesh", name=name, vertex=corners.ravel())
    for body in links.iter("body"):
        # A real arm compensates gravity below its controller.
        body.set("gravcomp", "1")
        for geom in body.findall("geom"):
            finger = geom.attrib["name"].startswith(_FINGERS)
            geom.set("class", "finger" if finger else "robot")
            geom.set("rgba", _DARK if finger else _WHITE)
    for joint in links.iter("joint"):
        joint.attrib.pop("actuatorfrcrange", None)
    return links, assets


def _replace_shapes(link: urdf.Element, model: RobotModel, mirrored: bool) -> None:
    etree.strip_elements(link, "collision")
    for name, box in model.gripper_file.finger.items():
        (x, y, z), shape = box.position, etree.SubElement(link, "collision", name=name)
        etree.SubElement(shape, "origin", xyz=f"{x} {-y if mirrored else y} {z}")
        etree.SubElement(
            etree.SubElement(shape, "geometry"), "box", size="{} {} {}".format(*box.size)
        )
