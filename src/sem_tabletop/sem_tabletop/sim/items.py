"""Everyday objects as MJCF geoms."""

from xml.etree.ElementTree import Element

import numpy as np

from sem_tabletop.shapes import Item, bowl_parts
from sem_tabletop.sim.elements import add
from sem_tabletop.sim.snapshot import BLOCK_FRICTION

# Glazed, so that things slide out of it.
_BOWL_FRICTION = 0.2
# Without resistance, what rolls would never stop.
_ROLLING = {"condim": 6, "priority": 1, "friction": (_BOWL_FRICTION, 0.002, 0.0006)}


def add_item(
    assets: Element, body: Element, name: str, item: Item, mass: float, color: tuple[float, ...]
) -> None:
    """Add the geoms of an item, whose names all begin with `name`."""
    half, look = np.array(item.size) / 2, {"rgba": color}
    if item.shape == "bowl":
        radius, walls = bowl_parts(item.size)
        material = look | {"mass": mass / (len(walls) + 8), "friction": _BOWL_FRICTION}
        thickness = walls[0].size[0] / 2
        base = {"size": (radius, thickness), "pos": (0, 0, thickness - half[2]), "priority": 1}
        add(
            body,
            "geom",
            name=name,
            type="cylinder",
            **base,
            **material | {"mass": 8 * mass / (len(walls) + 8)},
        )
        for i, wall in enumerate(walls):
            axes = wall.rotation.T[:2].ravel()
            shape = {"size": wall.size / 2, "pos": wall.center, "xyaxes": axes, "priority": 1}
            add(body, "geom", name=f"{name}_{i}", type="box", **shape, **material)
    elif item.shape == "cylinder":
        add(body, "geom", name=name, type="cylinder", size=half[1:], mass=mass, **look, **_ROLLING)
    elif item.shape == "mesh":
        for i, (part, share) in enumerate(
            zip(item.parts or [item.hull], item.solid.shares, strict=True)
        ):
            own = f"{name}_{i}" if i else name
            add(assets, "mesh", name=own, vertex=np.ravel(part))
            add(
                body, "geom", name=own, type="mesh", mesh=own, mass=mass * share, **look, **_ROLLING
            )
    else:
        solid = {"size": half, "mass": mass, "friction": BLOCK_FRICTION}
        add(body, "geom", name=name, type="box", **solid, **look)
