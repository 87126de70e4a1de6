"""Dresses a model for pictures: a tiled floor, legs under the fixtures, and printed packaging.

None of it touches anything, and the simulated camera sees none of it.
"""

from functools import cache
from io import BytesIO
from itertools import product
from xml.etree.ElementTree import Element

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from sem_core import Array
from sem_tabletop.fixtures import Bin, Shelf, Table
from sem_tabletop.geometry import Box
from sem_tabletop.shapes import Item
from sem_tabletop.sim.elements import add
from sem_tabletop.sim.snapshot import floor_height
from sem_tabletop.workcell import Workcell

_DECORATION = {"contype": 0, "conaffinity": 0, "mass": 0}
_LEG, _LEG_COLOR, _TIN = 0.015, (0.25, 0.25, 0.28, 1), (0.8, 0.81, 0.84, 1)
_PAPER, _INK, _PIXELS_PER_METRE = (250, 246, 235), (40, 35, 35), 2500
# The print stands this far off the surface, so that it is drawn in front of it.
_PROUD = 0.0004


@cache
def font(size: int) -> ImageFont.FreeTypeFont:
    """Return DejaVu Sans Bold, which comes with Matplotlib."""
    import matplotlib

    return ImageFont.truetype(f"{matplotlib.get_data_path()}/fonts/ttf/DejaVuSans-Bold.ttf", size)


def furnish(root: Element, world: Element, cell: Workcell) -> None:
    """Stand the cell in a room."""
    assets, floor = add(root, "asset"), floor_height(cell)
    wall = {"rgb1": (0.9, 0.92, 0.95), "rgb2": (0.74, 0.77, 0.82), "width": 64, "height": 64}
    add(assets, "texture", type="skybox", builtin="gradient", **wall)
    tiles = {"rgb1": (0.78, 0.77, 0.75), "rgb2": (0.72, 0.71, 0.7), "width": 64, "height": 64}
    add(assets, "texture", name="tiles", type="2d", builtin="checker", **tiles)
    add(
        assets,
        "material",
        name="tiles",
        texture="tiles",
        texuniform="true",
        texrepeat=(3, 3),
        emission=0.25,
    )
    for geom in world.iterfind("geom[@name='floor']"):
        geom.set("material", "tiles")
    for light in world.iterfind("light"):
        light.attrib |= {"castshadow": "true", "cutoff": "35"}
    for name, fixture in cell.surfaces.items():
        if not isinstance(fixture, Table | Bin | Shelf):
            continue
        underside = min(part.low[2] for part in cell.solids[name].values())
        top = fixture.placed(Box.spanning(fixture.x, fixture.y, (floor, underside)))
        for x, y in product(*np.transpose([top.low + 2 * _LEG, top.high - 2 * _LEG])[:2]):
            middle = top.to_base(np.array([x, y, (floor + underside) / 2]))
            leg = {"pos": middle, "size": (_LEG, (underside - floor) / 2), "rgba": _LEG_COLOR}
            add(world, "geom", type="cylinder", **leg, **_DECORATION)


def package(root: Element, body: Element, item: Item, color: Array) -> dict[str, bytes]:
    """Print a box's or a cylinder's label around it. Return the files that the model then needs."""
    if item.shape not in ("box", "cylinder") or item.label == item.shape:
        return {}
    name, half = f"{body.attrib['name']}_print", np.array(item.size) / 2
    turns = np.linspace(0, 2 * np.pi, 25 if item.is_round else 5) - np.pi / 4
    ring = np.column_stack([np.cos(turns), np.sin(turns)]) * (1 if item.is_round else 2**0.5)
    ring *= half[:2] + _PROUD * (1 + item.is_round)
    around = np.append(0, np.linalg.norm(np.diff(ring, axis=0), axis=1).cumsum())
    height = half[2] - 0.004 * item.is_round
    vertices = [[*corner, z] for corner in ring for z in (-height, height)]
    places = [[length / around[-1], v] for length in around for v in (1, 0)]
    faces = [[i, i + 2, i + 3, i, i + 3, i + 1] for i in range(0, len(vertices) - 2, 2)]
    assets = add(root, "asset")
    shape = {"vertex": np.ravel(vertices), "face": np.ravel(faces), "texcoord": np.ravel(places)}
    add(assets, "mesh", name=name, inertia="shell", **shape)
    add(assets, "texture", name=name, type="2d", file=f"{name}.png")
    add(assets, "material", name=name, texture=name, emission=0.25)
    for geom in body.findall("geom") if item.is_round else ():
        geom.set("rgba", " ".join(map(str, _TIN)))
    add(body, "geom", type="mesh", mesh=name, material=name, **_DECORATION)
    panels = np.linspace(0, around[-1], 4) if item.is_round else around
    return {f"{name}.png": _printed(item.label, color, panels, 2 * height)}


def _printed(label: str, color: Array, panels: Array, height: float) -> bytes:
    """A PNG with the label on each panel, whose edges are given in metres."""
    edges, high = (panels * _PIXELS_PER_METRE).astype(int), int(height * _PIXELS_PER_METRE)
    picture = Image.new("RGB", (edges[-1], high), tuple((210 * color[:3] + 20).astype(int)))
    draw, text = ImageDraw.Draw(picture), label.upper()[:24]
    band = min(high // 4, 55)
    draw.rectangle([0, high // 2 - band, edges[-1], high // 2 + band], _PAPER)
    for y in (high // 2 - band - 12, high // 2 + band + 12):
        draw.line([0, y, edges[-1], y], _PAPER, 4)
    for left, right in zip(edges, edges[1:], strict=False):
        size = max(1, min(int(1.2 * band), int(88 * (right - left) / font(100).getlength(text))))
        draw.text(((left + right) / 2, high / 2), text, _INK, font(size), "mm")
    picture.save(content := BytesIO(), "PNG")
    return content.getvalue()
