"""Generated scenes of everyday objects, and the goals that go with them."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from sem_core import Array
from sem_core.errors import InputError
from sem_tabletop.geometry import Box
from sem_tabletop.placing import fits, places
from sem_tabletop.random_shapes import random_mesh
from sem_tabletop.shapes import BOWL_WALL, Item, Shape, bounding_box, bowl_parts, orientation
from sem_tabletop.state import WIDEST_GRASP, State
from sem_tabletop.workcell import Workcell

_TRIES, _RESTARTS, _GAP = 150, 40, 0.035
_SLOTS, _MESH_SHARE = 5, 0.6


class _Kind(NamedTuple):
    """Sizes and mass are drawn between the bounds. `lying` is the chance that it is on its side."""

    label: str
    color: str
    shape: Shape
    smallest: tuple[float, float, float]
    largest: tuple[float, float, float]
    masses: tuple[float, float]
    lying: float = 0.0


_SHELVED = (
    _Kind("soup", "red", "cylinder", (0.058, 0.058, 0.09), (0.068, 0.068, 0.11), (0.3, 0.4)),
    _Kind("oil", "yellow", "cylinder", (0.048, 0.048, 0.16), (0.058, 0.058, 0.19), (0.35, 0.5)),
    _Kind("tea", "green", "box", (0.045, 0.07, 0.11), (0.06, 0.085, 0.14), (0.1, 0.2)),
)
_BINNED = (
    _Kind(
        "beans", "blue", "cylinder", (0.056, 0.056, 0.075), (0.066, 0.066, 0.1), (0.2, 0.4), 0.35
    ),
    _Kind("crackers", "orange", "box", (0.04, 0.095, 0.13), (0.055, 0.12, 0.16), (0.15, 0.25)),
    _Kind("sponge", "purple", "box", (0.05, 0.08, 0.028), (0.06, 0.095, 0.04), (0.02, 0.04)),
)
_BOWL = _Kind("bowl", "white", "bowl", (0.16, 0.16, 0.055), (0.18, 0.18, 0.065), (0.15, 0.25))
_WATER = _Kind("water", "cyan", "cylinder", (0.056, 0.056, 0.18), (0.064, 0.064, 0.21), (0.45, 0.6))
_SCRAP = _Kind("scrap", "orange", "box", (0.02, 0.02, 0.02), (0.027, 0.027, 0.027), (0.008, 0.02))
_ANY = (
    _Kind("can", "", "cylinder", (0.04, 0.04, 0.05), (0.072, 0.072, 0.13), (0.05, 0.5), 0.3),
    _Kind("bottle", "", "cylinder", (0.04, 0.04, 0.13), (0.07, 0.07, 0.22), (0.1, 0.8), 0.2),
    _Kind("carton", "", "box", (0.03, 0.04, 0.07), (0.072, 0.13, 0.2), (0.05, 0.6), 0.15),
    _Kind("packet", "", "box", (0.02, 0.03, 0.02), (0.065, 0.11, 0.07), (0.01, 0.15)),
    _Kind("case", "", "box", (0.08, 0.09, 0.04), (0.13, 0.17, 0.14), (0.1, 0.7)),
)
_SHARES = (0.26, 0.2, 0.24, 0.24, 0.06)
_ANY_BOWL = _BOWL._replace(smallest=(0.155, 0.155, 0.05), largest=(0.2, 0.2, 0.07))


def grocery_scene(cell: Workcell, rng: np.random.Generator) -> State:
    """Six groceries, a bowl and a bottle, on the tables."""
    return _arranged(cell, rng, [*_SHELVED, *_BINNED, _BOWL, _WATER], scattered=False)


def scrap_scene(cell: Workcell, rng: np.random.Generator) -> State:
    """A bowl and five scraps, on the tables."""
    return _arranged(cell, rng, [_BOWL, *[_SCRAP] * 5], scattered=False)


def grocery_goal(shelf: str, bin_: str) -> list[dict[str, Any]]:
    """Three of the groceries upright in the shelf, and three in the bin."""
    return [
        *({"label": kind.label, "region": shelf, "upright": True} for kind in _SHELVED),
        *({"label": kind.label, "region": bin_} for kind in _BINNED),
    ]


def random_scene(
    cell: Workcell, rng: np.random.Generator, count: int, scattered: bool, meshes: bool = False
) -> State:
    """Any `count` objects, for training. The first two are red, and the hand can span them.

    If `scattered`, they lie all over the cell, and some in a bowl. With `meshes`, most are
    generated shapes.
    """
    drawn = *rng.integers(4, size=2), *rng.choice(5, count, p=_SHARES)
    kinds = [_ANY[i] for i in drawn[:count]]
    if count > 2 and rng.random() < 0.6:
        scraps = min(int(rng.integers(_SLOTS + 1)), count - 3)
        kinds[2 : 3 + scraps] = [_ANY_BOWL, *[_SCRAP] * scraps]
    kinds = [
        kind._replace(color="green")
        if k > 1
        else kind._replace(color="red", lying=kind.lying * scattered)
        for k, kind in enumerate(kinds)
    ]
    if not meshes:
        return _arranged(cell, rng, kinds, scattered)
    shapes = [random_mesh(rng) for k in range(count) if not k or rng.random() < _MESH_SHARE]
    return _arranged(
        cell, rng, [k for k in kinds if k.shape != "bowl"][len(shapes) :], scattered, shapes
    )


def scene_of(
    cell: Workcell, rng: np.random.Generator, shapes: Sequence[tuple[Item, Array]]
) -> State:
    """Some items on the tables, each in its (3, 3) orientation, turned at random about z."""
    return _arranged(cell, rng, [], False, shapes)


def _item(kind: _Kind, rng: np.random.Generator) -> Item:
    x, y, z = rng.uniform(kind.smallest, kind.largest).round(3).tolist()
    size = (x, y if kind.shape == "box" else x, z)
    return Item(kind.label, kind.shape, size, round(rng.uniform(*kind.masses), 3))


def _arranged(
    cell: Workcell,
    rng: np.random.Generator,
    kinds: Sequence[_Kind],
    scattered: bool,
    shapes: Sequence[tuple[Item, Array]] = (),
) -> State:
    for restart in range(_RESTARTS):
        items = [_item(kind, rng) for kind in kinds]
        tilts = np.array([np.pi / 2 * (rng.random() < kind.lying) for kind in kinds])
        turns = orientation(
            rng.uniform(-np.pi, np.pi, len(kinds)), tilts, tilts * (rng.random(len(kinds)) < 0.7)
        )
        given = [orientation(rng.uniform(-np.pi, np.pi), 0, 0) @ turn for _, turn in shapes]
        items, turns = [*(item for item, _ in shapes), *items], np.array([*given, *turns])
        rows = np.array(
            [[0, 0, 0, *bounding_box(*pair)] for pair in zip(items, turns, strict=True)]
        )
        # A small table has room only if they stand closer.
        if _spread(cell, rng, items, rows, turns, scattered, _GAP * (1 - restart / _RESTARTS)):
            colors = (
                *("green" if k > 1 else "red" for k in range(len(shapes))),
                *(k.color for k in kinds),
            )
            return State.posed(tuple(range(len(items))), colors, items, rows, turns, centred=True)
    raise InputError(f"the workcell's tables have no room in reach for {len(items)} objects")


def _spread(
    cell: Workcell,
    rng: np.random.Generator,
    items: Sequence[Item],
    rows: Array,
    turns: Array,
    scattered: bool,
    gap: float,
) -> bool:
    """Fill in the rows' positions, the widest object first. False if one finds no room."""
    names, on_table = cell.zone_names[:-1], cell.zones_on("table")[:-1]
    shares = on_table / on_table.sum()
    if scattered:
        shares = 0.9 * rng.dirichlet(np.where(on_table, 1.5, 0.4)) + 0.1 * shares
    placed: list[int] = []
    slots, filling = list[Array](), rng.random() * 1.6 * scattered
    for k in np.argsort(-rows[:, Box.SIZE_X], kind="stable"):
        if slots and items[k].label == _SCRAP.label and rng.random() < filling:
            *rows[k, Box.POSITION], heading = slots.pop() + [0, 0, rows[k, Box.HEIGHT] / 2, 0]
            turns[k] = orientation(heading, 0, 0)
            continue
        draws, options = deepcopy(rng).random((_TRIES, 3)), np.tile(rows[k], (_TRIES, 1))
        zones, good = np.searchsorted(shares.cumsum()[:-1], draws[:, 0]), np.zeros(_TRIES, bool)
        for zone in np.unique(zones):
            own, name = zones == zone, names[zone]
            options[own, Box.POSITION] = places(cell, name, rows[k, Box.HEIGHT], draws[own, 1:])
            good[own] = fits(cell, name, options[own], rows[placed], gap, bool(on_table[zone]))
        # All are tried at once, but only those up to the first that fits are used up.
        rng.random(3 * (good.argmax() + 1 if good.any() else _TRIES))
        if not good.any():
            return False
        rows[k], name = options[good.argmax()], names[zones[good.argmax()]]
        surface = cell.surfaces[cell.surface_of(name)]
        if surface.kind == "shelf" and rows[k, Box.SIZE_X] < WIDEST_GRASP and turns[k, 2, 2] > 0.5:
            # People put things square into a shelf.
            turns[k] = orientation(surface.inward - np.pi / 2 + rng.normal(0, 0.1), 0, 0)
            rows[k, 3:] = bounding_box(items[k], turns[k])
            if not fits(cell, name, rows[k], rows[placed], 0.002, False):
                return False
        placed.append(k)
        slots = _slots(items[k], rows[k], rng) if items[k].shape == "bowl" else slots
    return True


def _slots(bowl: Item, row: Array, rng: np.random.Generator) -> list[Array]:
    """Places, each with a heading, in a ring on a bowl's base."""
    radius = max(bowl_parts(bowl.size)[0] - 0.02, 0.031)
    floor = row[2] - row[Box.HEIGHT] / 2 + BOWL_WALL + 0.001
    angles = rng.uniform(0, 7) + rng.permutation(_SLOTS) * 2 * np.pi / _SLOTS
    x, y = row[0] + radius * np.cos(angles), row[1] + radius * np.sin(angles)
    return list(np.column_stack([x, y, np.full(_SLOTS, floor), angles]))
