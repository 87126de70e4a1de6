"""Reads the URDFs of an arm and a gripper, checks them, and joins them into one."""

import os
from collections.abc import Iterator, Mapping
from copy import deepcopy
from importlib import metadata
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from lxml import etree

from sem_core import Array, InputError
from sem_tabletop.geometry import rotation_about
from sem_tabletop.robots.files import ArmFile, GripperFile

Element = Any
TCP = "hand_tcp"
"""The link at the tool centre point."""
_INSTALLED = {
    "example-robot-data": "cmeel.prefix/share/example-robot-data",
    "airo_models": "airo_models",
}
_TURNING = ("revolute", "continuous")


class Urdf:
    """A tree of `links` and `joints` by name."""

    def __init__(self, robot: Element) -> None:
        self.element = robot
        self.links = {link.get("name"): link for link in robot.findall("link")}
        self.joints = {joint.get("name"): joint for joint in robot.findall("joint")}
        self._above = {end(joint, "child"): joint for joint in self.joints.values()}

    def path_to(self, link: str) -> list[Element]:
        """Return the joints from the root to a link."""
        joint = self._above.get(link)
        return [] if joint is None else [*self.path_to(end(joint, "parent")), joint]

    def below(self, link: str, last: str = "") -> Iterator[Element]:
        """Yield a link, and every joint and link that hangs from it, up to the `last` link."""
        yield self.links[link]
        for joint in self.joints.values() if link != last else ():
            if end(joint, "parent") == link:
                yield joint
                yield from self.below(end(joint, "child"), last)

    @property
    def roots(self) -> list[str]:
        """The links that hang from no other."""
        return [name for name in self.links if name not in self._above]

    @property
    def moving(self) -> list[Element]:
        """The joints that are not fixed."""
        return [joint for joint in self.joints.values() if joint.get("type") != "fixed"]


def end(joint: Element, which: str) -> str:
    """Return the name of a joint's `parent` or `child`."""
    return str(joint.xpath(f"string({which}/@link)"))


def numbers(element: Element, path: str, default: str) -> Array:
    """Return the numbers in the attribute at an XPath."""
    text = element.xpath(f"string({path})") or default
    try:
        return np.array(text.split(), float)
    except ValueError:
        raise InputError(
            f"line {element.sourceline} of the URDF: {text!r} is not numbers"
        ) from None


def origin(element: Element) -> Array:
    """Return the (4, 4) transform of an element's `origin`."""
    pose, turns = np.eye(4), numbers(element, "origin/@rpy", "0 0 0")
    pose[:3, :3] = np.linalg.multi_dot([rotation_about(axis, turns[axis]) for axis in (2, 1, 0)])
    pose[:3, 3] = numbers(element, "origin/@xyz", "0 0 0")
    return pose


def joined(arm: ArmFile, gripper: GripperFile) -> Urdf:
    """Return the arm up to its flange, and the gripper on that. Meshes are named by whole paths.

    Raises:
        InputError: The arm's URDF is broken, lacks meshes, or is not that of an arm.
    """
    path = located(arm.urdf, Path.cwd(), arm.packages)
    own, hand = _read(path), located(gripper.urdf, Path.cwd(), {})
    _check_arm(own, arm.flange, path)
    for joint in (joint for joint in own.moving if joint not in own.path_to(arm.flange)):
        joint.set("type", "fixed")
    robot = etree.Element("robot", name=own.element.get("name", "robot"))
    robot.extend(own.element.findall("material"))
    for part in own.below(own.roots[0], last=arm.flange):
        robot.append(_taken(part, path, arm.packages, arm.rename))
    palm, flange = renamed(gripper.palm, gripper.rename), renamed(arm.flange, arm.rename)
    _fix(robot, flange, palm, gripper.standoff, gripper.turn)
    parts = [_taken(part, hand, {}, gripper.rename) for part in _read(hand).below(gripper.palm)]
    for name in Urdf(robot).links.keys() & {TCP, *(part.get("name") for part in parts)}:
        raise InputError(f"{path}: the gripper has a link {name} too; rename the arm's")
    robot.extend(parts)
    if TCP not in Urdf(robot).links:
        _fix(robot, palm, TCP, gripper.tcp, 0.0)
        etree.SubElement(robot, "link", name=TCP)
    # Depth first, which is the order that MuJoCo keeps them in.
    robot.extend(list(Urdf(robot).below(renamed(own.roots[0], arm.rename))))
    return Urdf(robot)


def renamed(name: str, prefixes: tuple[str, str]) -> str:
    """Return a name with the first prefix replaced by the second."""
    return prefixes[1] + name.removeprefix(prefixes[0])


def rename(part: Element, links: tuple[str, str], joints: tuple[str, str]) -> None:
    """Change the prefixes of the links and the joints that a link or a joint names."""
    part.set("name", renamed(part.get("name"), links if part.tag == "link" else joints))
    for element in part.iter("parent", "child"):
        element.set("link", renamed(element.get("link"), links))
    for element in part.iter("mimic"):
        element.set("joint", renamed(element.get("joint"), joints))


def located(address: str, folder: Path, packages: Mapping[str, str]) -> Path:
    """Return the file that a path from `folder`, or a `package://` or `file://` address, names."""
    if not address.startswith("package://"):
        return folder / unquote(address.removeprefix("file://"))
    name, _, inside = address.removeprefix("package://").partition("/")
    if name in packages:
        return Path(packages[name]) / inside
    if name in _INSTALLED:
        return Path(str(metadata.distribution(name).locate_file(_INSTALLED[name]))) / inside
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(":")):
        if (share := Path(prefix) / "share" / name).is_dir():
            return share / inside
    raise InputError(
        f"cannot find {address}; give the arm `packages: {{{name}: FOLDER}}`, or source the "
        "workspace that has it"
    )


def _read(path: Path) -> Urdf:
    if not path.is_file():
        raise InputError(f"the URDF {path} is missing")
    # Many URDFs have tags of other tools, whose XML namespaces they do not declare.
    parser = etree.XMLParser(recover=True, remove_comments=True, resolve_entities=False)
    try:
        robot = etree.fromstring(path.read_bytes().lstrip(), parser)
    except (OSError, etree.XMLSyntaxError) as error:
        raise InputError(f"cannot read the URDF {path}: {error}") from None
    for fault in parser.error_log.filter_from_fatals():
        raise InputError(f"{path}, line {fault.line}: this is not valid XML: {fault.message}")
    if robot is None or robot.tag != "robot":
        raise InputError(f"{path} is no URDF: it has no <robot>")
    if any("xacro" in str(element.tag) for element in robot.iter()):
        raise InputError(f"{path} has xacro macros; expand them first, with `xacro FILE -o OUT`")
    return Urdf(robot)


def _check_arm(urdf: Urdf, flange: str, path: Path) -> None:
    children = [end(joint, "child") for joint in urdf.joints.values()]
    for joint in urdf.element.iterfind("joint"):
        where = f"{path}, line {joint.sourceline}: the joint {joint.get('name')}"
        for name in {end(joint, "parent"), end(joint, "child")} - urdf.links.keys():
            raise InputError(f"{where} names the link {name!r}, which does not exist")
        if children.count(end(joint, "child")) != 1:
            raise InputError(f"{where} has the name or the child of another; a URDF is a tree")
    if len(urdf.roots) != 1 or len(list(urdf.below(urdf.roots[0]))) < 2 * len(urdf.links) - 1:
        raise InputError(f"{path}: its links do not all hang from one root")
    if flange not in urdf.links:
        raise InputError(f"{path} has no link {flange!r}; its links are: {', '.join(urdf.links)}")
    chain = [joint for joint in urdf.path_to(flange) if joint.get("type") != "fixed"]
    if len(chain) not in (6, 7):
        raise InputError(f"{path}: {len(chain)} joints lead to {flange}, but an arm has 6 or 7")
    for joint in chain:
        where = f"{path}, line {joint.sourceline}: the joint {joint.get('name')}"
        if joint.get("type") not in _TURNING or joint.find("mimic") is not None:
            raise InputError(f"{where} must be revolute or continuous, and mimic no other")
        if not joint.xpath("limit[@velocity > 0 and @effort > 0]"):
            raise InputError(f"{where} needs a <limit> with its velocity and its effort")
        if joint.get("type") == "revolute" and not joint.xpath("limit[@lower < @upper]"):
            raise InputError(f"{where} needs a lower limit that is below its upper one")


def _taken(
    part: Element, path: Path, packages: Mapping[str, str], prefixes: tuple[str, str]
) -> Element:
    part = deepcopy(part)
    rename(part, prefixes, prefixes)
    for mesh in part.iter("mesh"):
        file = located(mesh.get("filename", ""), path.parent, packages)
        if not file.is_file():
            raise InputError(f"{path}, line {mesh.sourceline}: the mesh {file} is missing")
        mesh.set("filename", os.path.abspath(file))
    return part


def _fix(robot: Element, parent: str, child: str, ahead: float, turn: float) -> None:
    joint = etree.SubElement(robot, "joint", name=f"{child}_joint", type="fixed")
    etree.SubElement(joint, "parent", link=parent)
    etree.SubElement(joint, "child", link=child)
    etree.SubElement(joint, "origin", xyz=f"0 0 {ahead}", rpy=f"0 0 {turn}")
