"""The Panda's links as MJCF, with inertias and meshes from the `example-robot-data` package."""

from xml.etree.ElementTree import Element, SubElement, parse

from sem_tabletop.description import MESHES, description_dir, mesh_parts
from sem_tabletop.motion import kinematics
from sem_tabletop.sim.snapshot import FINGER_STIFFNESS
from sem_tabletop.workcell_files import Tool

FINGER_DAMPING = 90.0
# Lighter fingers sink into a thin part in one step without contact, and then shoot it out.
_FINGER_ARMATURE = 1.5
# Rotor inertia as the joints feel it; the URDF has the links only.
_ARMATURE = 0.1
_NOT_DRAWN = "3"
_WHITE, _DARK = "0.92 0.92 0.94 1", "0.2 0.2 0.22 1"


def add(parent: Element, tag: str, **attributes: object) -> Element:
    """Append an MJCF element; sequences become space-separated numbers."""

    def text(value: object) -> str:
        spread = hasattr(value, "__len__") and not isinstance(value, str)
        return " ".join(map(str, value)) if spread else str(value)  # type: ignore[call-overload]

    return SubElement(parent, tag, {k.rstrip("_"): text(v) for k, v in attributes.items()})


def add_panda(root: Element, world: Element, tool: Tool) -> None:
    """Add arm, hand, what is mounted on it, and their joint impedance actuators."""
    folder = description_dir()
    urdf = parse(folder / "urdf" / "panda.urdf").getroot()
    assets, actuators = add(root, "asset"), add(root, "actuator")

    def attribute(path: str, name: str) -> str:
        element = urdf.find(path)
        assert element is not None, path
        return element.attrib[name]

    def link(parent: Element, name: str, **pose: object) -> Element:
        # The real arm compensates gravity below the controller.
        body = add(parent, "body", name=name, gravcomp=1, **pose)
        inertial = f"link[@name='panda_{name}']/inertial/"
        moments = ("ixx", "iyy", "izz", "ixy", "ixz", "iyz")
        add(
            body,
            "inertial",
            pos=attribute(inertial + "origin", "xyz"),
            mass=attribute(inertial + "mass", "value"),
            fullinertia=[attribute(inertial + "inertia", m) for m in moments],
        )
        if "finger" not in name:
            add(assets, "mesh", name=name, file=str(folder / "meshes/collision" / f"{name}.stl"))
            add(body, "geom", name=name, class_="robot", type="mesh", mesh=name, rgba=_WHITE)
        return body

    body = link(world, "link0")
    for i in range(7):
        origin = f"joint[@name='panda_joint{i + 1}']/origin"
        pose = {"pos": attribute(origin, "xyz"), "euler": attribute(origin, "rpy")}
        body = link(body, f"link{i + 1}", **pose)
        friction = {"frictionloss": kinematics.JOINT_FRICTION[i]}
        add(body, "joint", name=f"joint{i + 1}", armature=_ARMATURE, **friction)
        torque = kinematics.TORQUE_CLAMP[i]
        gains = {"kp": kinematics.STIFFNESS[i], "kv": kinematics.DAMPING[i]}
        add(actuators, "position", joint=f"joint{i + 1}", forcerange=(-torque, torque), **gains)
    hand = link(body, "hand", pos=(0, 0, 0.107), euler=(0, 0, -0.7853981633974483))
    for i, mounted in enumerate(tool.boxes):
        (x, y, z), size = mounted.position, [side / 2 for side in mounted.size]
        shape = {"type": "box", "pos": (x, y, z + kinematics.TCP_OFFSET), "size": size}
        add(hand, "geom", name=f"hand_box{i}", class_="robot", rgba=_DARK, **shape)
    for name, turn in (("leftfinger", 0), ("rightfinger", 3.141592653589793)):
        finger = link(hand, name, pos=(0, 0, 0.0584), euler=(0, 0, turn))
        slide = {
            "type": "slide",
            "axis": (0, 1, 0),
            "range": (0, 0.04),
            "armature": _FINGER_ARMATURE,
        }
        add(finger, "joint", name=name, solreflimit=(0.008, 1), **slide)
        box = {"class_": "finger", "type": "box", "rgba": _DARK}
        pad = {"pos": (0, 0.0076, 0.04525 + tool.offset), "size": (0.00875, 0.0076, 0.00925)}
        half = 0.018 + tool.offset / 2
        stalk = {"pos": (0, 0.014, half), "size": (0.00875, 0.006, half)}
        add(finger, "geom", name=f"{name}_pad", **pad, **box)
        add(finger, "geom", name=f"{name}_stalk", **stalk, **box)
        add(actuators, "position", joint=name, kp=FINGER_STIFFNESS, kv=FINGER_DAMPING)
    # One motor drives both fingers.
    add(
        add(root, "equality"), "joint", joint1="leftfinger", joint2="rightfinger", solref=(0.008, 1)
    )


def dress_panda(root: Element) -> None:
    """Show the arm by its visual meshes. They are slow to load and to draw, and touch nothing."""
    assets = add(root, "asset")
    for mesh in dict.fromkeys(MESHES.values()):
        for i, (part, _) in enumerate(mesh_parts(mesh)):
            shape = {"vertex": part.vertices.round(5).ravel(), "face": part.faces.ravel()}
            add(assets, "mesh", name=f"visual_{mesh}{i}", inertia="shell", **shape)
    for body in (body for body in root.iter("body") if body.attrib["name"] in MESHES):
        for geom in body.findall("geom"):
            if not geom.attrib["name"].startswith("hand_box"):
                geom.set("group", _NOT_DRAWN)
        mesh = MESHES[body.attrib["name"]]
        for i, (_, color) in enumerate(mesh_parts(mesh)):
            look = {"type": "mesh", "mesh": f"visual_{mesh}{i}", "rgba": (*color, 1)}
            add(body, "geom", contype=0, conaffinity=0, **look)
