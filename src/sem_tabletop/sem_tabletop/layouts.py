"""Start states generated from a seed: tidy, as people leave them, and in the middle of a task."""

from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from sem_core import Array, Schema
from sem_core.errors import InputError
from sem_core.toolkit import Name, documents
from sem_tabletop.fixtures import Table
from sem_tabletop.geometry import Box, bottom, separation, top
from sem_tabletop.named_layouts import TASKS, named_scene
from sem_tabletop.placing import FROM_OBSTACLES, fits, somewhere
from sem_tabletop.reach import reachable
from sem_tabletop.scenes import Size
from sem_tabletop.state import DEFAULT_SIZE, MAX_BLOCKS, State
from sem_tabletop.workcell import Workcell

DEFAULT_BLOCKS = {"red": 3, "green": 3}
Counts = dict[Name, Annotated[int, Field(ge=0, le=MAX_BLOCKS)]]
Layout = Literal[
    "grid", "messy", "huddle", "tower", "stacks", "groceries", "scraps", "cartons", "kit"
]
_TOUCHING, _STACKED, _HUDDLE_GAP = 0.2, 0.12, 0.002
_TRIES = 400


class Recipe(Schema):
    """How to generate scenes. Without a `size`, cubes are 4 cm, and messy blocks of any size."""

    blocks: Counts = DEFAULT_BLOCKS
    size: Size | None = None
    layout: Layout | None = None
    obstacles: int = Field(default=0, ge=0, le=8)

    def scene(self, cell: Workcell, rng: np.random.Generator) -> State:
        """A cell without a grid gets messy scenes, unless a layout is named."""
        for _ in range(_TRIES):
            if state := _with_obstacles(cell, rng, self._blocks(cell, rng), self.obstacles):
                return state
        raise InputError(f"the table has no room for {self.obstacles} obstacles beside its blocks")

    def _blocks(self, cell: Workcell, rng: np.random.Generator) -> State:
        layout = self.layout or ("grid" if cell.grid else "messy")
        if layout == "grid":
            return grid_scene(cell, rng, self.blocks, self.size or DEFAULT_SIZE)
        if layout in TASKS:
            if self.blocks != DEFAULT_BLOCKS or self.size:
                raise InputError(
                    f"the layout {layout} has its own objects; leave out blocks and size"
                )
            return named_scene(layout, cell, rng)
        colors = _colors(self.blocks)
        arrange = {"messy": _messy, "huddle": _huddle, "tower": _tower, "stacks": _stacks}[layout]
        rows = rng.permutation(arrange(cell, rng, len(colors), self.size))
        return State.of(tuple(range(len(colors))), colors, rows)


def _colors(blocks: Mapping[str, int]) -> tuple[str, ...]:
    colors = tuple(color for color, count in blocks.items() for _ in range(count))
    if not 1 <= len(colors) <= MAX_BLOCKS:
        raise InputError(f"{len(colors)} blocks asked for, but a scene holds 1 to {MAX_BLOCKS}")
    return colors


def grid_scene(
    cell: Workcell,
    rng: np.random.Generator,
    blocks: Mapping[str, int | str] = DEFAULT_BLOCKS,
    size: float = DEFAULT_SIZE,
) -> State:
    """Return cubes that are shuffled over the table's grid, each a little off its place.

    Args:
        cell: The workcell.
        rng: The source of all randomness.
        blocks: The number of cubes of each colour.
        size: Their edge length, in metres.

    Raises:
        InputError: The cell has no grid, or they do not fit on it.
    """
    colors = _colors(
        documents.validate({"blocks": dict(blocks), "size": size}, Recipe, "scene").blocks
    )
    if cell.grid is None:
        raise InputError("this workcell has no `grid`; use the messy layout")
    spots = np.array([(x, y) for x in cell.grid.x for y in cell.grid.y])
    if len(colors) > len(spots):
        raise InputError(
            f"{len(colors)} blocks asked for, but the workcell's grid holds 1 to {len(spots)} "
            f"(a scene file or the messy layout may have up to the limit of {MAX_BLOCKS})"
        )
    xy = rng.permutation(spots)[: len(colors)]
    xy = xy + rng.uniform(-cell.grid.noise, cell.grid.noise, xy.shape)
    z = np.full(len(colors), cell.table.z + size / 2)
    return State(tuple(range(len(colors))), colors, np.column_stack([xy, z]), size)


def scattered_scene(
    cell: Workcell, rng: np.random.Generator, like: State, stacked: float = 0.0
) -> State:
    """The blocks of `like` spread over all the zones, as in the middle of some task.

    Skills that need a loaded tray or bin never apply to a fresh table, so they start from these.
    About the share `stacked` lie on others.
    """
    names = cell.zone_names[:-1]
    weights = np.where(cell.zones_on("table")[:-1], 1.0, 0.4)
    weights[[name == "far_bin" for name in names]] = 0.15
    shares, rows = rng.dirichlet(weights), np.empty((0, 7))
    for block in like.values:
        if stacked and len(rows) and rng.random() < stacked and min(rows[-1, Box.FOOTPRINT]) > 0.02:
            row, others = _on(rows[-1], block, rng), np.vstack([rows, cell.solid_rows])
            clear = (separation(row, others[top(others) > bottom(row) + 1e-3]) > 0.002).all()
            if clear and cell.zones(row[None, Box.POSITION])[0] < len(names):
                rows = np.vstack([rows, row])
                continue
        for attempt in range(_TRIES):
            name = names[rng.choice(len(names), p=shares if attempt < 30 else None)]
            row = np.concatenate([somewhere(cell, rng, name, block[Box.HEIGHT]), block[3:]])
            if fits(cell, name, row, rows, 0.002, in_reach=name in cell.surfaces):
                rows = np.vstack([rows, row])
                break
        else:
            raise InputError(f"the workcell has no room for {len(like.ids)} blocks")
    return like.with_values(rows)


def _sides(rng: np.random.Generator, size: float | None, crowded: bool) -> Array:
    if size:
        return np.full(3, size)
    if crowded or rng.random() < 0.5:
        return np.full(3, rng.uniform(0.018, 0.028) if crowded else rng.uniform(0.02, 0.05))
    sides = [rng.uniform(0.015, 0.04), rng.uniform(0.02, 0.05), rng.uniform(0.03, 0.08)]
    return np.asarray(rng.permutation(sides))


def _messy(cell: Workcell, rng: np.random.Generator, count: int, size: float | None) -> Array:
    """Anywhere in reach on the tables, at any yaw; some touch, and some lie on others."""
    tables = [name for name, fixture in cell.surfaces.items() if isinstance(fixture, Table)]
    areas = np.array([np.prod((cell.regions[n].high - cell.regions[n].low)[:2]) for n in tables])
    rows = np.empty((0, 7))
    while len(rows) < count:
        sides, luck = _sides(rng, size, count > 20), rng.random()
        for attempt in range(10 * _TRIES):
            name = tables[rng.choice(len(tables), p=areas / areas.sum())]
            row = np.array(
                [*somewhere(cell, rng, name, sides[2]), rng.uniform(-np.pi, np.pi), *sides]
            )
            if len(rows) and attempt < 20 and luck < _STACKED + _TOUCHING:
                other = rows[rng.integers(len(rows))]
                row = _on(other, row, rng) if luck < _STACKED else _against(other, row, rng)
                name = cell.zone_names[cell.zones(other[None, Box.POSITION])[0]]
                grounded = abs(bottom(other) - cell.floor(name)) < 1e-6
                if not grounded or (luck < _STACKED and min(other[Box.FOOTPRINT]) < 0.025):
                    continue
            if fits(cell, name, row, rows, 1e-4):
                rows = np.vstack([rows, row])
                break
        else:
            raise InputError(f"the workcell's tables have no room in reach for {count} blocks")
    return rows


def _on(support: Array, row: Array, rng: np.random.Generator) -> Array:
    centre = [*(support[:2] + rng.uniform(-0.004, 0.004, 2)), top(support) + row[Box.HEIGHT] / 2]
    return np.concatenate([centre, row[3:]])


def _against(other: Array, row: Array, rng: np.random.Generator) -> Array:
    side = int(rng.integers(4))
    heading, apart = (
        other[Box.YAW] + side * np.pi / 2,
        (other[4 + side % 2] + row[Box.SIZE_X]) / 2 + 0.0005,
    )
    centre = other[:2] + apart * np.array([np.cos(heading), np.sin(heading)])
    return np.array([*centre, bottom(other) + row[Box.HEIGHT] / 2, heading, *row[Box.SIZE]])


def _huddle(cell: Workcell, rng: np.random.Generator, count: int, size: float | None) -> Array:
    """Cubes pushed together in rows, the whole turned by any angle."""
    size, columns = size or DEFAULT_SIZE, int(np.ceil(np.sqrt(count)))
    cells = np.array([divmod(i, columns) for i in range(count)], float)
    offsets = (cells - cells.mean(axis=0)) * (size + _HUDDLE_GAP)
    return _group(cell, rng, np.column_stack([offsets, np.zeros(count)]), size)


def _tower(cell: Workcell, rng: np.random.Generator, count: int, size: float | None) -> Array:
    """Cubes on top of each other, four to a tower."""
    size, (towers, levels) = size or DEFAULT_SIZE, np.divmod(np.arange(count), 4)
    level = np.column_stack([0.14 * (towers - towers.mean()), np.zeros(count)])
    offsets = np.column_stack([level + rng.uniform(-0.002, 0.002, (count, 2)), size * levels])
    return _group(cell, rng, offsets, size)


def _stacks(cell: Workcell, rng: np.random.Generator, count: int, size: float | None) -> Array:
    """Towers of one to five cubes, anywhere."""
    name, rows = next(iter(cell.surfaces)), np.empty((0, 7))
    for _ in range(_TRIES):
        height = min(int(rng.choice([1, 1, 2, 3, 3, 4, 5])), count - len(rows))
        edge, sway = size or DEFAULT_SIZE, rng.uniform(-0.003, 0.003, (height, 2))
        tower = _group(cell, rng, np.column_stack([sway, edge * np.arange(height)]), edge)
        tower[:, Box.YAW] *= rng.random() < 0.5
        rows = np.vstack([rows, tower]) if fits(cell, name, tower[0], rows, 0.02) else rows
        if len(rows) == count:
            return rows
    raise InputError(f"the table has no room in reach for {count} blocks in that layout")


def _group(cell: Workcell, rng: np.random.Generator, offsets: Array, size: float) -> Array:
    name, count = next(iter(cell.surfaces)), len(offsets)
    for _ in range(10 * _TRIES):
        yaw, centre = rng.uniform(-np.pi, np.pi), somewhere(cell, rng, name, size)
        turn = np.array([[np.cos(yaw), np.sin(yaw), 0], [-np.sin(yaw), np.cos(yaw), 0], [0, 0, 1]])
        rows = np.column_stack([centre + offsets @ turn, [[yaw, size, size, size]] * count])
        if all(fits(cell, name, row + [0, 0, 0, 0, 0.02, 0.02, 0], rows[:0], 0) for row in rows):
            return rows
    raise InputError(f"the table has no room in reach for {count} blocks in that layout")


def _with_obstacles(
    cell: Workcell, rng: np.random.Generator, state: State, count: int
) -> State | None:
    """Cups, bottles and boxes in reach on the first table, a hand's length from every block."""
    name, obstacles = next(iter(cell.surfaces)), np.empty((0, 7))
    home, box = np.array([*cell.home, 0, 0.3, 0.2, 0]), cell.regions[name]
    while len(obstacles) < count:
        rows = rng.uniform(
            [*box.low[:2], 0, -np.pi, 0.04, 0.04, 0.09],
            [*box.high[:2], 0, np.pi, 0.09, 0.09, 0.24],
            (_TRIES, 7),
        )
        rows[:, 2] = cell.floor(name) + rows[:, Box.HEIGHT] / 2
        clear = (separation(rows[:, None], state.boxes) > FROM_OBSTACLES).all(axis=1)
        clear &= (separation(rows, home) > 0) & reachable(rows[:, Box.POSITION], cell)
        fitting = (row for row in rows[clear] if fits(cell, name, row, obstacles, 0.01, False))
        if (row := next(fitting, None)) is None:
            return None
        obstacles = np.vstack([obstacles, row])
    return state.among(obstacles) if count else state
