"""Whether a goal depends on space that has not been seen, and what could be moved to see it."""

from collections.abc import Callable, Sequence
from itertools import permutations, takewhile
from typing import NamedTuple

import numpy as np

from sem_core import Array, Document, InputError
from sem_core.errors import HiddenSpaceError
from sem_core.toolkit import holds
from sem_tabletop.catalogue import Known
from sem_tabletop.fixtures import Shift
from sem_tabletop.geometry import Box, bottom, depth_inside, separation, top
from sem_tabletop.goals import RegionTask
from sem_tabletop.relations import containers, rests_on
from sem_tabletop.shapes import Item
from sem_tabletop.state import MAX_BLOCKS, SHORTEST_SIDE, State, box_data
from sem_tabletop.task import Task

_SMALLEST_BLOCK = 0.03
_NEAR, _LEAST_GAP = 0.004, 0.0135
# Hidden heights are measured in steps, so an object may be this many times as high as its box.
_HIGHER = 1.65
_ASIDE = 0.08


class Hideout(NamedTuple):
    """A (7,) box that could hold an object of the goal, and the objects that may be hiding it."""

    row: Array
    region: str
    screens: list[int]

    @property
    def text(self) -> str:
        """The space in words."""
        x, y = 100 * self.row[Box.FOOTPRINT]
        place = self.row[:2].round(2).tolist()
        return f"{x:.0f} x {y:.0f} cm of {self.region} at {place} is hidden from the camera"

    def data(self) -> dict[str, object]:
        """The space as plain data."""
        return box_data(self.row) | {"region": self.region, "text": self.text}


def searched(
    task: Task,
    state: State,
    catalogue: Sequence[Known],
    look: Callable[[Sequence[Array]], State],
    left: list[Hideout],
) -> State:
    """Return what is seen once the places that the goal depends on have been looked into.

    It returns at once if that shows something that the goal is not met with.

    Raises:
        HiddenSpaceError: Some stay hidden. They are also put into `left`.
    """
    left.clear()
    while found := _hideouts(task, state, catalogue):
        before, state = state, look([one.row for one in found])
        if state.ids == before.ids:
            left[:] = _hideouts(task, state, catalogue)
            break
        if not (_lacks_an_object(task, state) or holds(task, state)):
            break
    if left:
        raise _error(task, state, left)
    return state


def evidence(left: Sequence[Hideout], shifts: Sequence[Shift]) -> dict[str, object]:
    """The fields `unseen` and `shifted` of a result, where they are not empty."""
    fields = {"unseen": [one.data() for one in left], "shifted": list(map(str, shifts))}
    return {name: listed for name, listed in fields.items() if listed}


def _hideouts(task: Task, state: State, catalogue: Sequence[Known] = ()) -> list[Hideout]:
    """The hidden places where one more object would spoil the goal, or is the one it lacks."""
    if len(state.ids) >= MAX_BLOCKS:
        return []
    kinds: dict[tuple[str, Item | None], None] = dict.fromkeys(
        [
            *((color, None) for color in getattr(task, "colors", ())),
            *zip(state.colors, state.items or [None] * len(state.ids), strict=True),
            *((known.color, known.item) for known in catalogue),
        ]
    )
    cell, found = task.cell, list[Hideout]()
    for row, least in [
        *((r, _SMALLEST_BLOCK) for r in state.unseen),
        *_under_floating(task, state),
    ]:
        zone = cell.zone_names[cell.zones(row[None, Box.POSITION])[0]]
        discarded = getattr(cell.surfaces.get(cell.surface_of(zone)), "discards", False)
        if discarded or any(depth_inside(row, other.row) > 0 for other in found):
            continue
        for color, item in kinds:
            sides = np.array(item.size if item else [least] * 3)
            guess = np.array([*row[:2], bottom(row) + sides[2] / 2, row[Box.YAW], *sides])
            if _fits(sides, row) and _matters(task, state, state.plus(color, guess, item)):
                found.append(Hideout(row, zone, _screens(state, row)))
                break
    return found


def _error(task: Task, state: State, found: Sequence[Hideout]) -> HiddenSpaceError:
    """The error for a goal that depends on these places, with the goals that would show them."""
    more = f", as are {len(found) - 1} more places" if found[1:] else ""
    error = HiddenSpaceError(f"{found[0].text}{more}, and could hold an object of the goal")
    # What the goal cannot do without is uncovered first, and nothing moves if that is hopeless.
    ways = [[way for k in one.screens if (way := _aside(task, state, k))] for one in found]
    if all(ways) or _lacks_an_object(task, state):
        error.detours = [way for own in ways for way in own]
    return error


def _screens(state: State, row: Array) -> list[int]:
    """The objects whose shadows could reach a box, the likeliest first, ahead of any obstacle."""
    things = np.vstack([state.boxes, state.obstacles])
    rise = top(things) - top(row)
    slopes = (separation(row, things) + _NEAR).clip(_NEAR) / rise.clip(1e-6)
    order = takewhile(lambda k: k < len(state.ids) and slopes[k] < 1, np.argsort(slopes).tolist())
    return list(order)


def _aside(task: Task, state: State, k: int) -> RegionTask | None:
    """The goal of having an object elsewhere on its surface, within the task's own limits."""
    cell, own = task.cell, state.boxes[k]
    region = cell.surface_of(cell.zone_names[cell.zones(own[None, Box.POSITION])[0]])
    away = {"at": own[:2].round(3).tolist(), "within": _ASIDE + float(own[Box.SIZE_Y]) / 2}
    chosen = {"ids": [state.ids[k]]}
    data: dict[str, object] = {"goal": [chosen | {"region": region}, {"not": chosen | away}]}
    if isinstance(task, RegionTask):
        limits = task.document.data
        data |= {key: limits[key] for key in limits if key.lower() in ("always", "leave")}
    try:
        aside = RegionTask(cell, Document.of(data, "aside"), f"{state.name(k)} aside in {region}")
        return None if k in aside.grounded(state).left else aside
    except InputError:
        return None


def _under_floating(task: Task, state: State) -> list[tuple[Array, float]]:
    """What carries an object that seems to rest on nothing, with the least side it may have."""
    cell, rows, found = task.cell, state.boxes, []
    zones, over = cell.zones(state.positions), depth_inside(rows[:, None], rows) > 0
    for k in np.flatnonzero(cell.zones_on("table")[zones] & (containers(state) < 0)):
        floor, underside = cell.floor(cell.zone_names[zones[k]]), float(bottom(rows[k]))
        carried = over[k] & (np.abs(top(rows) - underside) < 2 * _NEAR) & (rows[:, 2] < underside)
        carried |= rests_on(rows[k], state.obstacles).any()
        if underside - floor > _LEAST_GAP and not carried.any():
            gap = [(floor + underside) / 2, *rows[k, Box.YAW : Box.HEIGHT], underside - floor]
            found.append((np.array([*rows[k, :2], *gap]), SHORTEST_SIDE))
    return found


def _fits(sides: Array, row: Array) -> bool:
    room = [*row[Box.FOOTPRINT] + _NEAR / 2, _HIGHER * row[Box.HEIGHT]]
    return any((np.array(turned) <= room).all() for turned in permutations(sides))


def _matters(task: Task, state: State, with_more: State) -> bool:
    if lack := _lacks_an_object(task, state):
        return _lacks_an_object(task, with_more) != lack and _is_named(task, with_more, lack)
    if _lacks_an_object(task, with_more):
        return False
    unmet = task.unmet(with_more.repeated(1))
    return bool(unmet[0, -1]) if unmet is not None else not holds(task, with_more)


def _is_named(task: Task, with_more: State, lack: str) -> bool:
    """Whether the last object is what the goal's complaint is about."""
    return repr(with_more.labels[-1] or with_more.colors[-1]) in lack


def _lacks_an_object(task: Task, state: State) -> str:
    try:
        task.check(state)
    except InputError as error:
        return str(error)
    return ""
