"""The space that the camera has not seen into, and whether a goal depends on it."""

from collections.abc import Hashable

import numpy as np

from sem_core import Array
from sem_core.toolkit import holds
from sem_tabletop.geometry import Box, bottom, depth_inside, rotation_about
from sem_tabletop.shapes import Item
from sem_tabletop.state import MAX_BLOCKS, SHORTEST_SIDE, State, box_data
from sem_tabletop.task import Task

_SHARES = np.stack(np.meshgrid(*[np.linspace(-0.35, 0.35, 5)] * 2, [0]), axis=-1).reshape(-1, 3)


class UnseenSpace:
    """What was once seen to be empty stays so, until something new comes into the cell.

    Attributes:
        rows: (U, 7) boxes that are hidden now, and that have never been seen into.
    """

    def __init__(self) -> None:
        self.rows, self._points = np.empty((0, 7)), np.empty((0, 3))
        self._contents: Hashable = None

    def update(self, hidden: Array, contents: Hashable) -> None:
        """Take in the (N, 7) boxes that one frame hides. `contents` changes when things come."""
        if contents != self._contents:
            inside = [
                (_SHARES * r[Box.SIZE]) @ rotation_about(2, r[Box.YAW]).T + r[Box.POSITION]
                for r in hidden
            ]
            self._points, self._contents = np.reshape(inside, (-1, 3)), contents
        within = depth_inside(self._points[:, None], hidden) > -0.005
        within &= np.abs(self._points[:, 2:] - hidden[:, 2]) < hidden[:, Box.HEIGHT]
        self._points = self._points[within.any(axis=1)]
        self.rows = hidden[within.sum(axis=0) > 2][:MAX_BLOCKS]


def unseen_that_matters(task: Task, state: State) -> list[dict[str, object]]:
    """The unseen boxes in which one more object, of a kind that is known, would spoil the goal."""
    cell, named = task.cell, getattr(task, "colors", ())
    kinds: dict[tuple[str, Item | None], None] = dict.fromkeys((color, None) for color in named)
    kinds |= dict.fromkeys(zip(state.colors, state.items or [None] * len(state.ids), strict=True))
    found: list[dict[str, object]] = []
    for row in state.unseen if len(state.ids) < MAX_BLOCKS else ():
        for color, item in kinds:
            sides = np.array(item.size if item else [SHORTEST_SIDE] * 3)
            guess = np.array([*row[:2], bottom(row) + sides[2] / 2, row[Box.YAW], *sides])
            fits = (np.sort(sides)[:2] <= np.sort(row[Box.FOOTPRINT])).all()
            if fits and _spoils(task, state.plus(color, guess, item)):
                zone = cell.zone_names[cell.zones(row[None, Box.POSITION])[0]]
                size, place = (
                    f"{100 * row[Box.SIZE_X]:.0f} x {100 * row[Box.SIZE_Y]:.0f} cm",
                    row[:2].round(2),
                )
                text = f"{size} of {zone} at {place.tolist()} is hidden from the camera"
                found.append(box_data(row) | {"region": zone, "text": text})
                break
    return found


def _spoils(task: Task, with_more: State) -> bool:
    unmet = task.unmet(with_more.repeated(1))
    return bool(unmet[0, -1]) if unmet is not None else not holds(task, with_more)
