"""Generated scenes and goals for two jobs at a bench: kitting parts, and packing cartons."""

import math
from itertools import product
from typing import Any

import numpy as np

from sem_core import InputError
from sem_tabletop.geometry import Box
from sem_tabletop.placing import fits
from sem_tabletop.shapes import Item, orientation
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

_SLOTS = np.array(list(product((-0.03, 0.03), (-0.105, -0.035, 0.035, 0.105))))[:, ::-1]
_LEAST_TRAY = np.array([0.29, 0.14])
FILL = 0.6
"""The share of a bin's floor that the cartons cover."""
# The least and the greatest sides of two kinds, of which a crate takes two rows, or three.
_CARTONS = (
    ((0.063, 0.128, 0.105), (0.065, 0.131, 0.13)),
    ((0.066, 0.135, 0.105), (0.069, 0.139, 0.13)),
)
_PITCH, _JITTER = np.array([0.04, 0.06]), np.array([0.002, 0.012, 0.03])


def kit_parts(rng: np.random.Generator) -> list[Item]:
    """Return eight labelled parts: boxes and cylinders by turns."""
    parts = []
    for number in range(1, len(_SLOTS) + 1):
        x, y, z = rng.uniform([0.04, 0.022, 0.026], [0.046, 0.03, 0.04]).round(3).tolist()
        mass, label = round(rng.uniform(0.02, 0.1), 3), f"part{number}"
        box, cylinder = (
            Item(label, "box", (x, y, z), mass),
            Item(label, "cylinder", (y, y, z), mass),
        )
        parts.append(box if number % 2 else cylinder)
    return parts


def kit_goal(cell: Workcell) -> dict[str, Any]:
    """Return the task file that sets those parts into two rows on the first tray, in order."""
    trays = [cell.regions[name] for name, f in cell.surfaces.items() if f.kind == "tray"]
    if not trays or ((trays[0].high - trays[0].low)[:2] < _LEAST_TRAY).any():
        raise InputError(
            "the task kit needs a workcell with a tray of {} by {} m".format(*_LEAST_TRAY)
        )
    tray = trays[0]
    places = tray.to_base((tray.low + tray.high)[:2] / 2 + _SLOTS).round(4).tolist()
    goal = [
        {"label": f"part{number}", "at": place, "within": 0.003, "yaw": tray.yaw}
        for number, place in enumerate(places, start=1)
    ]
    return {"goal": goal, "in_order": True}


def carton_scene(cell: Workcell, rng: np.random.Generator, bin_: str) -> State:
    """Return equal cartons in rows on the first table, enough to cover `FILL` of a bin's floor."""
    size = rng.uniform(*_CARTONS[rng.integers(len(_CARTONS))]).round(3)
    floor = (cell.regions[bin_].high - cell.regions[bin_].low)[:2].prod()
    count, name = math.ceil(FILL * floor / size[:2].prod()), next(iter(cell.surfaces))
    table, pitch = cell.regions[name], size[:2] + _PITCH
    spans = zip(table.low[:2] + pitch / 2, table.high[:2] - size[:2] / 2, pitch, strict=True)
    spots = np.array([[*spot, 0] for spot in product(*(np.arange(*span) for span in spans))])
    spots = spots.reshape(-1, 3) + rng.uniform(-_JITTER, _JITTER, (len(spots), 3))
    rows = np.tile([0, 0, cell.floor(name) + size[2] / 2, 0, *size], (len(spots), 1))
    rows[:, :2], rows[:, Box.YAW] = table.to_base(spots[:, :2]), table.yaw + spots[:, 2]
    rows = rng.permutation(rows[fits(cell, name, rows, np.empty((0, 7)), 0.0)])[:count]
    if len(rows) < count:
        raise InputError(f"{name} has no room in reach for the {count} cartons that fill {bin_}")
    carton = Item("carton", "box", tuple(size.tolist()), round(rng.uniform(0.15, 0.4), 3))
    turns = orientation(rows[:, Box.YAW], 0, 0)
    return State.posed(tuple(range(count)), ("orange",) * count, [carton] * count, rows, turns)
