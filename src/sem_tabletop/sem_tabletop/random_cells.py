"""Workcells drawn at random, so that the models learn what furniture does and not one room."""

import re
from contextlib import suppress
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from sem_core import InputError
from sem_core.errors import UnsafeMotionError
from sem_tabletop.fixtures import Shelf
from sem_tabletop.geometry import depth_inside, separation
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.commands import MAX_OPENING
from sem_tabletop.motion.sweep import Sweep
from sem_tabletop.placing import fits
from sem_tabletop.reach import reachable, shelf_in_reach, spread_over
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

Entry = dict[str, Any]
_TRIES, _FURTHER_TRIES = 2000, 12
# Joint 1 turns a little further than this, in radians.
_WIDEST_HEADING = 2.3
_FROM_BASE, _APART, _LEAST_IN_REACH, _LEAST_TABLE_AREA = 0.17, 0.012, 0.6, 0.15
_CAN = (0.0, 0.06, 0.06, 0.1)


def named_cell(name: Path | str | None) -> Workcell:
    """Return the generated cell `random:SEED`, or else what `Workcell.load` does."""
    if found := re.fullmatch(r"random:(\d{1,9})", str(name)):
        return random_cell(np.random.default_rng([int(found[1]), 7]))
    return Workcell.load(name)


def random_cell(rng: np.random.Generator) -> Workcell:
    """Return a `counter`, a `crate` and a `rack` around the arm, and often more, all in reach."""
    for _ in range(_TRIES):
        if not (cell := _arranged(data := _room(rng))):
            continue
        for name in (name for name in ("waste", "stand", "tray") if rng.random() < 0.5):
            for _ in range(_FURTHER_TRIES):
                more = data | {"fixtures": data["fixtures"] | {name: _further(rng, name, cell)}}
                if found := _arranged(more):
                    data, cell = more, found
                    break
        with suppress(UnsafeMotionError):
            if _suits_the_arm(cell):
                return cell
    raise InputError("no usable cell was drawn")


def like_the_papers(rng: np.random.Generator) -> Workcell:
    """Return the paper's table, tray and bin, some centimetres off and with other friction."""
    data = _papers().model_dump()
    table, tray, bin_ = (data["fixtures"][name] for name in ("table", "tray", "bin"))

    def shift(entry: Entry, x: float, y: float, z: float) -> None:
        for key in entry.keys() & {"x", "y", "z", "work_x", "work_y", "handle"}:
            by = {"x": x, "y": y, "z": z}.get(key[-1], [x, y, z])
            entry[key] = np.add(entry[key], by).round(3).tolist()

    x, y, z = rng.uniform(-0.04, 0.04, 3).round(3)
    for entry in (table, tray, bin_, data["grid"]):
        shift(entry, x, y, z)
    shift(tray, rng.uniform(-0.02, 0.02), aside := rng.uniform(0, 0.03), 0)
    shift(bin_, rng.uniform(-0.02, 0.02), rng.uniform(-0.015, 0.002), rng.uniform(-0.03, 0.004))
    table["work_y"][1] += aside
    bin_["y"][0] += rng.uniform(-0.03, 0.04)
    bin_["z"][0] += rng.uniform(-0.01, 0.04)
    tray["x"] = (tray["x"] + rng.uniform(-0.025, 0.015) * np.array([-1, 1])).tolist()
    for entry, (low, high) in ((table, (0.2, 0.9)), (tray, (0.15, 1.0)), (bin_, (0.02, 0.6))):
        entry["friction"] = rng.uniform(low, high) if rng.random() < 0.5 else entry["friction"]
    for entry in (tray, bin_):
        entry["mass"] *= rng.uniform(0.7, 1.4)
    data["home"] = (
        data["home"] + rng.uniform([-0.05, -0.2, 0.0], [0.05, 0.03, 0.2]) + [x, y, z]
    ).tolist()
    return Workcell.model_validate(_rounded(data | {"bin_penalty": _penalty(rng)}))


def with_everything() -> Workcell:
    """Return the paper's cell with a rack, in which every shipped skill and task has a place."""
    data = _papers().model_dump()
    rack = Shelf(x=(-0.45, 0.1), y=(0.46, 0.66), z=(0.12, 0.43), open="-y")
    return Workcell.model_validate(data | {"fixtures": data["fixtures"] | {"rack": rack}})


@cache
def _papers() -> Workcell:
    return Workcell.load()


def _room(rng: np.random.Generator) -> Entry:
    draw = rng.uniform
    heading, level = draw(-1.7, 1.7) * (rng.random() < 0.7), draw(-0.2, 0.2) * (rng.random() < 0.7)
    depth, side = draw(0.42, 0.75), rng.choice([-1, 1])
    counter = _around(heading, draw(0.18, 0.3) + depth / 2, depth, draw(0.5, 0.95), draw(-0.3, 0.3))
    fixtures = {
        "counter": counter | {"kind": "table", "z": level, "friction": draw(0.2, 0.9)},
        "crate": _bin(rng, heading + side * draw(0.9, 2.4), level, (0.24, 0.36), (0.36, 0.55)),
        "rack": _shelf(rng, heading + rng.choice([-1, -1, -1, 1]) * side * draw(0.9, 2.6), level),
    }
    out, turn = draw(0.35, 0.48), heading + draw(-0.3, 0.3)
    home = [out * np.cos(turn), out * np.sin(turn), level + draw(0.27, 0.42)]
    room = {"format": 3, "home": home, "bin_penalty": _penalty(rng), "fixtures": fixtures}
    return dict(_rounded(room))


def _further(rng: np.random.Generator, name: str, cell: Workcell) -> Entry:
    draw, level = rng.uniform, cell.floor("counter")
    heading = draw(-_WIDEST_HEADING, _WIDEST_HEADING)
    if name == "waste":
        return _bin(rng, heading, level, (0.16, 0.3), (0.24, 0.4))
    if name == "tray":
        heading = cell.surfaces["counter"].yaw + draw(-0.6, 0.6)
    entry = _around(heading, draw(0.45, 0.62), draw(0.13, 0.3), draw(0.13, 0.3), draw(-1, 1))
    entry["friction"] = draw(0.15, 1.0)
    if name == "tray":
        return entry | {"kind": "tray", "z": level, "rim": draw(0.005, 0.03)}
    return entry | {"kind": "table", "z": level + draw(-0.15, 0.2)}


def _around(heading: float, distance: float, depth: float, width: float, turn: float) -> Entry:
    """A footprint whose low-x side faces the base, but for `turn`."""
    x, y = distance * np.cos(heading), distance * np.sin(heading)
    spans = {"x": [x - depth / 2, x + depth / 2], "y": [y - width / 2, y + width / 2]}
    return spans | {"yaw": heading + turn}


def _bin(
    rng: np.random.Generator,
    heading: float,
    level: float,
    depths: tuple[float, float],
    widths: tuple[float, float],
) -> Entry:
    draw, sides = rng.uniform, [rng.uniform(*depths), rng.uniform(*widths)]
    # The fingers close along a bin's x axis, which may be its long or its short one.
    quarter = rng.random() < 0.7
    depth, width = sides[::-1] if quarter else sides
    entry = _around(heading, draw(0.44, 0.6), depth, width, draw(-0.5, 0.5) + quarter * np.pi / 2)
    rim = level + draw(-0.12, 0.1)
    return entry | {"kind": "bin", "z": [rim - draw(0.04, 0.15), rim], "friction": draw(0.05, 0.8)}


def _shelf(rng: np.random.Generator, heading: float, level: float) -> Entry:
    draw, depth = rng.uniform, rng.uniform(0.16, 0.3)
    entry = _around(heading, draw(0.44, 0.58) + depth / 2, depth, draw(0.48, 0.8), draw(-0.5, 0.5))
    floor = level / 2 + draw(0.0, 0.3)
    heights = [floor, floor + draw(0.28, 0.45)]
    return entry | {"kind": "shelf", "z": heights, "open": "-x", "friction": draw(0.2, 0.9)}


def _penalty(rng: np.random.Generator) -> float:
    return float(rng.choice([0.0, 0.3, rng.uniform(0, 1)]))


def _rounded(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _rounded(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return list(map(_rounded, data))
    return round(float(data), 3) if isinstance(data, float) else data


def _arranged(data: Entry) -> Workcell | None:
    """The cell, if its furniture stands apart and in reach. No skill or model has a say."""
    try:
        cell = Workcell.model_validate(_rounded(data))
    except ValueError:
        return None
    boxes = {name: cell.regions[name].row() for name in cell.surfaces}
    for (a, first), (b, second) in combinations(boxes.items(), 2):
        walls = sum(getattr(cell.surfaces[name], "wall", 0.0) for name in (a, b))
        if {a, b} != {"counter", "tray"} and separation(first, second) < _APART + walls:
            return None
    rows = np.array(list(boxes.values()))
    behind = np.abs(np.arctan2(rows[:, 1], rows[:, 0])) > _WIDEST_HEADING
    if (behind | (depth_inside(np.zeros(3), rows) > -_FROM_BASE)).any():
        return None
    return cell if all(_has_room(cell, name) for name in cell.surfaces if name != "rack") else None


def _has_room(cell: Workcell, name: str) -> bool:
    fixture = cell.surfaces[name]
    points = spread_over(cell.regions[name], fixture.floor + 0.03)
    if name == "tray" and (depth_inside(points, cell.regions["counter"].row()) < 0).any():
        return False
    usable = reachable(points, cell) & reachable(points + [0, 0, 0.2], cell)
    if name == "counter":
        cans = np.column_stack([points + [0, 0, 0.02], np.tile(_CAN, (len(points), 1))])
        usable &= fits(cell, name, cans, cans[:0], 0.0)
    share = (usable & (cell.zones(points) == cell.zone_names.index(name))).mean()
    if name == "counter":
        return bool(share * np.ptp(fixture.x) * np.ptp(fixture.y) > _LEAST_TABLE_AREA)
    return bool(share > _LEAST_IN_REACH)


def _suits_the_arm(cell: Workcell) -> bool:
    empty = Sweep(cell, State((), (), np.empty((0, 3))), MAX_OPENING)
    (rack,) = cell.shelves.values()
    points = spread_over(cell.regions["rack"], rack.floor + 0.02)[::13]
    at_rest = not empty.first_hit(Arm.of(cell).home[None])
    return at_rest and shelf_in_reach(cell, rack, points) > _LEAST_IN_REACH
