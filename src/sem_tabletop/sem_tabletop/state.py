"""The tabletop's state: blocks and everyday objects, and what stands in their way."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from sem_core import Array, Feature, ObjectState, ObjectType
from sem_core.toolkit import NO_POSTURE, Layout
from sem_tabletop.fixtures import Shift
from sem_tabletop.furniture import Fixtures
from sem_tabletop.geometry import Box
from sem_tabletop.shapes import (
    SHAPES,
    UPRIGHT,
    USUAL_MASS,
    USUAL_SIZE,
    Item,
    attitude,
    bounding_box,
    box_centre,
    orientation,
)
from sem_tabletop.solids import Solid
from sem_tabletop.space import UnseenSpace

MAX_BLOCKS = 64
DEFAULT_SIZE = 0.04
SHORTEST_SIDE, LONGEST_SIDE, WIDEST_GRASP = 0.015, 0.08, 0.074
TILT, HEADING, SPIN, SHAPE, MASS = range(7, 12)
ATTITUDE = [HEADING, TILT, SPIN]
BLOCK_DENSITY = 500.0
_TOLERANCE = 0.012
SQUARE, _STANDING = 0.003, 0.01
BLOCK = ObjectType(
    "block",
    [
        Feature("x", 0.25, 0.65, tolerance=_TOLERANCE),
        Feature("y", -0.45, 0.15, tolerance=_TOLERANCE),
        Feature("z", -0.1, 0.1, tolerance=_TOLERANCE),
        Feature("yaw", -np.pi / 2, np.pi / 2, "angle", 0.45),
        *(Feature(f"size_{axis}", SHORTEST_SIDE, LONGEST_SIDE, constant=True) for axis in "xyz"),
    ],
)
EVERYDAY = ObjectType(
    "object",
    [
        Feature("x", -0.2, 0.8, tolerance=_TOLERANCE),
        Feature("y", -0.6, 0.6, tolerance=_TOLERANCE),
        Feature("z", -0.15, 0.35, tolerance=_TOLERANCE),
        BLOCK.features[Box.YAW],
        *(Feature(f"size_{axis}", 0.0, USUAL_SIZE, tolerance=_TOLERANCE) for axis in "xyz"),
        Feature("tilt", 0.0, np.pi, tolerance=UPRIGHT),
        Feature("heading", -np.pi, np.pi, "angle", hidden=True),
        Feature("spin", -np.pi, np.pi, "angle", hidden=True),
        Feature("shape", 0, len(SHAPES) - 1, "discrete", constant=True),
        Feature("mass", 0.0, USUAL_MASS, constant=True),
    ],
)
EVERYDAY_LAYOUT = Layout([EVERYDAY])


def no_obstacles() -> Array:
    """The `obstacles` of a state that has none."""
    return np.empty((0, 7))


@dataclass(frozen=True, eq=False)
class State(ObjectState):
    """K objects, in one arrangement or in a batch of N.

    `positions` holds centres in the robot's base frame, in metres: shape (K, 3) for one
    arrangement and (N, K, 3) for a batch. Each block is turned by its `yaws` about z, and `sizes`
    are its sides along its own axes. Left out, they mean cubes of `size`, square to the base;
    otherwise `size` is the longest side of any. `obstacles` are (M, 7) rows like those of `boxes`.

    `items` is empty if all are plain blocks. Otherwise it says what each object is, with None for
    a block. `yaws` and `sizes` then describe the upright box around each object as it lies, and
    `values` has five more columns, which are `extras`: tilt, heading, spin, shape and mass.

    `unseen` are (U, 7) boxes that the camera cannot see into. Nothing is put or pushed there.
    `space` has all that is unseen as voxels, which the arm keeps out of. `shifts` are the fixtures
    that the camera has found elsewhere than the workcell file has them.

    `fixtures` are the tables, trays, bins and shelves; without them, those of the world's cell
    count. `posture` is the hand's position. Without one, the arm is at home and skills end there.
    """

    ids: tuple[int, ...]
    colors: tuple[str, ...]
    positions: Array
    size: float = DEFAULT_SIZE
    yaws: Array = None  # type: ignore[assignment]
    sizes: Array = None  # type: ignore[assignment]
    obstacles: Array = field(default_factory=no_obstacles)
    items: tuple[Item | None, ...] = ()
    extras: Array | None = None
    unseen: Array = field(default_factory=no_obstacles)
    fixtures: Fixtures | None = None
    posture: Array = field(default_factory=lambda: NO_POSTURE)
    space: UnseenSpace | None = None
    shifts: tuple[Shift, ...] = ()
    layout = Layout([BLOCK])

    def __post_init__(self) -> None:
        shape = np.shape(self.positions)
        for name, default, wanted in (("yaws", 0.0, shape[:-1]), ("sizes", self.size, shape)):
            given = getattr(self, name)
            if given is None or np.shape(given) != wanted:
                vars(self)[name] = np.broadcast_to(default if given is None else given, wanted)
        if self.extras is not None:
            extras = np.broadcast_to(self.extras, (*shape[:-1], self.extras.shape[-1]))
            vars(self).update(extras=extras, layout=EVERYDAY_LAYOUT)

    @classmethod
    def of(
        cls,
        ids: tuple[int, ...],
        colors: tuple[str, ...],
        rows: Array,
        obstacles: Array | None = None,
    ) -> Self:
        """Build a state from (K, 7) rows of position, yaw and size, and (M, 7) `obstacles`."""
        rows, size = canonical(rows), round(float(rows[:, Box.SIZE].max(initial=0)), 5)
        blocks = cls(ids, colors, rows[:, Box.POSITION], size, rows[:, Box.YAW], rows[:, Box.SIZE])
        return blocks if obstacles is None else blocks.among(obstacles)

    @classmethod
    def posed(
        cls,
        ids: tuple[int, ...],
        colors: tuple[str, ...],
        items: Sequence[Item | None],
        rows: Array,
        rotations: Array,
        centred: bool = False,
    ) -> Self:
        """Build a state of any objects, from (K, 7) rows and (K, 3, 3) orientations.

        The orientation counts for an item, and the row's yaw and size for a block. A row's
        position is the object's own origin or, if `centred`, the centre of the box around it.
        """
        rows = np.array(rows, float)
        extras = np.zeros((len(ids), 5))
        extras[:, MASS - TILT] = BLOCK_DENSITY * rows[:, Box.SIZE].prod(axis=1)
        for k, (item, rotation) in enumerate(zip(items, rotations, strict=True)):
            if item:
                rows[k, Box.YAW :] = bounding_box(item, rotation)
                rows[k, Box.POSITION] += 0 if centred else box_centre(item, rotation)
                heading, tilt, spin = attitude(rotation)
                extras[k] = tilt, heading, spin, SHAPES.index(item.shape), item.mass
        blocks = cls.of(ids, colors, rows)
        return blocks.holding(tuple(items), extras) if any(items) else blocks

    def holding(self, items: tuple[Item | None, ...], extras: Array | None) -> Self:
        """Return the same boxes as these `items`, with (..., K, 5) `extras`."""
        return replace(self, items=items, extras=extras)

    def widened(self) -> Self:
        """Return the same state with all twelve columns, even if it has only blocks."""
        if self.extras is not None:
            return self
        extras = np.zeros((*self.yaws.shape, 5), self.values.dtype)
        extras[..., MASS - TILT] = BLOCK_DENSITY * self.sizes.prod(axis=-1)
        return self.holding((None,) * len(self.ids), extras)

    @cached_property
    def values(self) -> Array:
        """(..., K, 7): position, yaw and size; then any `extras`."""
        extras = [] if self.extras is None else [self.extras]
        return np.concatenate([self.positions, self.yaws[..., None], self.sizes, *extras], axis=-1)

    @property
    def boxes(self) -> Array:
        """(..., K, 7): the upright box around each object."""
        return self.values[..., :TILT]

    @property
    def labels(self) -> tuple[str, ...]:
        """Each object's label, which is empty for a block."""
        return tuple(item.label if item else "" for item in self.items or [None] * len(self.ids))

    @property
    def tilts(self) -> Array:
        """(..., K) radians from upright. A block is upright on any face."""
        return np.zeros(self.yaws.shape) if self.extras is None else self.values[..., TILT]

    def stands_as(self, *shapes: str) -> Array:
        """Return (..., K) booleans, true for the upright objects with one of these shapes."""
        if self.extras is None:
            return np.full(self.yaws.shape, "box" in shapes)
        wanted = np.array([shape in shapes for shape in SHAPES])
        return np.asarray(wanted[self.values[..., SHAPE].astype(int)] & (self.tilts < UPRIGHT))

    def rotations(self) -> Array:
        """Return the (K, 3, 3) orientations of one arrangement's objects."""
        angles = np.zeros((len(self.ids), 3))
        angles[:, 0] = self.yaws
        for k in (k for k, item in enumerate(self.items) if item):
            angles[k] = self.values[k, ATTITUDE]
        return orientation(*angles.T)

    def origins(self) -> Array:
        """Return one arrangement's (K, 3) origins. Only a mesh's is off the centre of its box."""
        if not self.is_mesh.any():
            return self.positions
        return self.positions - list(map(box_centre, self.items, self.rotations()))

    @property
    def is_mesh(self) -> Array:
        """(K,) booleans."""
        return np.array(
            [bool(item and item.hull) for item in self.items or [None] * len(self.ids)], bool
        )

    def solid(self, k: int) -> Solid:
        """Return the geometry of the mesh with index `k`."""
        item = self.items[k]
        assert item
        return item.solid

    @property
    def headings(self) -> Array:
        """(..., K) yaws as a scene file gives them, and a goal asks for them."""
        if not any(self.items):
            return self.yaws
        own = self.values[..., HEADING] + self.values[..., SPIN] * (self.tilts < UPRIGHT)
        return np.where([bool(item) for item in self.items], own, self.yaws)

    @property
    def periods(self) -> Array:
        """(..., K) radians about z after which each object looks the same; zero if it is round."""
        square = np.abs(self.sizes[..., 0] - self.sizes[..., 1]) < SQUARE
        turns = np.where(self.is_mesh, 2 * np.pi, np.where(square, np.pi / 2, np.pi))
        return np.asarray(turns * ~self.stands_as("cylinder", "bowl"))

    def as_limited_in(self, other: ObjectState | None) -> Self:
        """Return the same state, with each item's `max_tilt` as another state of them has it."""
        if not (isinstance(other, State) and other.items):
            return self
        limits = {id_: i.max_tilt for id_, i in zip(other.ids, other.items, strict=True) if i}
        return self.limited([limits.get(id_, 0.0) for id_ in self.ids])

    def limited(self, max_tilts: Sequence[float]) -> Self:
        """Return the same state, with each item's `max_tilt` lowered to this, unless that is 0."""
        if not any(max_tilts):
            return self
        pairs = zip(self.items, max_tilts, strict=False)
        items = (
            i and replace(i, max_tilt=min(filter(None, (i.max_tilt, most)), default=0.0))
            for i, most in pairs
        )
        return self.holding(tuple(items), self.extras)

    def name(self, k: int) -> str:
        """Return what messages call the object with index `k`."""
        label = self.labels[k]
        return f"the {label} (object {self.ids[k]})" if label else f"block {self.ids[k]}"

    @property
    def kinds(self) -> tuple[int, ...]:
        """Each object's type, which is always `block`."""
        return (0,) * len(self.ids)

    @property
    def tops(self) -> Array:
        """(..., K) heights of the blocks' upper faces."""
        return np.asarray(self.positions[..., 2] + self.sizes[..., 2] / 2)

    def with_values(self, values: Array) -> Self:
        """Return the same blocks with other (K, F) or (N, K, F) values."""
        state = object.__new__(type(self))
        views = {"positions": values[..., Box.POSITION], "yaws": values[..., Box.YAW]}
        if self.extras is not None:
            views["extras"] = values[..., TILT:]
        vars(state).update(vars(self), values=values, sizes=values[..., Box.SIZE], **views)
        return state

    def rows(self, rows: Array | slice | int) -> Self:
        """Return some of a batch's arrangements as a batch or, given a number, that one."""
        state = super().rows(rows)
        vars(state)["fixtures"] = self.fixtures and self.fixtures[rows]
        return state

    @classmethod
    def batch_of(cls, states: Sequence[Self]) -> Self:
        """Return single arrangements of as many objects, perhaps in several cells, as one batch."""
        batch, fixtures = super().batch_of(states), [s.fixtures for s in states if s.fixtures]
        return batch.within(Fixtures.joined(fixtures)) if len(fixtures) == len(states) else batch

    def within(self, fixtures: Fixtures) -> Self:
        """Return the same objects among these fixtures."""
        state = self.with_values(self.values)
        vars(state)["fixtures"] = fixtures
        return state

    def at(self, positions: Array) -> Self:
        """Return the same blocks at other (K, 3) or (N, K, 3) positions, in metres."""
        like = self
        if self.positions.ndim == 3 and np.shape(positions) != self.positions.shape:
            like = self.rows(0)
        return replace(
            self, positions=positions, yaws=like.yaws, sizes=like.sizes, extras=like.extras
        )

    def among(self, obstacles: Array, unseen: Array | None = None) -> Self:
        """Return the same blocks with these (M, 7) obstacles and, if given, this unseen space."""
        hidden = self.unseen if unseen is None else np.reshape(unseen, (-1, 7))
        return replace(self, obstacles=np.reshape(obstacles, (-1, 7)), unseen=hidden)

    def plus(self, color: str, row: Array, item: Item | None = None) -> Self:
        """Return one arrangement with a further object, standing, whose box is the (7,) `row`."""
        ids, colors = (*self.ids, max(self.ids, default=-1) + 1), (*self.colors, color)
        items = (*(self.items or [None] * len(self.ids)), item)
        turns = np.vstack([self.rotations(), orientation(row[Box.YAW], 0, 0)[None]])
        more = self.posed(ids, colors, items, np.vstack([self.boxes, row]), turns, centred=True)
        more = replace(more, fixtures=self.fixtures, posture=self.posture, shifts=self.shifts)
        return more.among(self.obstacles, self.unseen)

    def only(self, k: int) -> Self:
        """Return one arrangement without any object but the one with index `k`."""
        own = slice(k, k + 1)
        parts = ("ids", "colors", "items", "positions", "yaws", "sizes")
        extras = None if self.extras is None else self.extras[own]
        return replace(self, extras=extras, **{name: getattr(self, name)[own] for name in parts})

    def blocks(self) -> list[dict[str, Any]]:
        """Return one arrangement as a scene file lists it."""
        boxes = np.hstack([self.origins(), self.boxes[:, Box.YAW :]])
        rows = zip(self.ids, self.colors, boxes, strict=True)
        entries = [{"id": id_, "color": color, **box_data(row)} for id_, color, row in rows]
        for entry, item, row in zip(entries, self.items, self.values, strict=False):
            entry |= _item_data(item, row) if item else {}
        return entries

    def objects(self) -> list[dict[str, Any]]:
        """Return `blocks`, each with a `label`, a `shape` and a `tilt`."""
        return [
            entry | {key: entry.get(key, plain) for key, plain in _PLAIN_BLOCK.items()}
            for entry in self.blocks()
        ]


_PLAIN_BLOCK = {"label": "", "shape": "box", "tilt": 0.0}


def _item_data(item: Item, row: Array) -> dict[str, Any]:
    tilt, yaw, spin = (round(float(angle), 5) + 0.0 for angle in row[[TILT, HEADING, SPIN]])
    if tilt < _STANDING:
        # The direction of so slight a tilt is noise.
        tilt, yaw, spin = 0.0, round((yaw + spin + np.pi) % (2 * np.pi) - np.pi, 5), 0.0
    data = {"label": item.label, "shape": item.shape, "size": list(item.size), "mass": item.mass}
    data |= {"yaw": yaw, "tilt": tilt} | ({"spin": spin} if spin else {})
    parts = [list(map(list, part)) for part in item.parts]
    more = {"hull": list(map(list, item.hull)), "parts": parts, "max_tilt": item.max_tilt}
    return data | {key: value for key, value in more.items() if value}


def box_data(row: Array) -> dict[str, Any]:
    """A block's or an obstacle's row as plain data."""
    numbers = [round(float(value), 5) + 0.0 for value in row]
    return {"position": numbers[Box.POSITION], "yaw": numbers[Box.YAW], "size": numbers[Box.SIZE]}


def canonical(rows: Array) -> Array:
    """One spelling for each box: its own x is its shorter level side, and its yaw is the least."""
    rows = np.array(rows, float)
    oblong = rows[..., Box.SIZE_X] - rows[..., Box.SIZE_Y]
    square = np.abs(oblong) < SQUARE
    quarters = np.where(square, np.rint(rows[..., Box.YAW] / (np.pi / 2)), oblong > 0)
    rows[..., Box.FOOTPRINT] = np.where(
        quarters[..., None] % 2, rows[..., [Box.SIZE_Y, Box.SIZE_X]], rows[..., Box.FOOTPRINT]
    )
    rows[..., Box.YAW] -= quarters * np.pi / 2
    rows[..., Box.YAW] -= np.pi * np.rint(rows[..., Box.YAW] / np.pi)
    return rows


def upright(positions: Array, rotations: Array, sides: Array) -> Array:
    """(K, 7) rows for boxes in any (K, 3, 3) orientation, each taken to lie on its lowest face."""
    up, rows = np.abs(rotations[:, 2]).argmax(axis=1), np.arange(len(positions))
    order = (up[:, None] + [1, 2, 3]) % 3
    first = rotations[rows, :, order[:, 0]]
    yaws = np.arctan2(first[:, 1], first[:, 0])
    return canonical(np.column_stack([positions, yaws, sides[rows[:, None], order]]))
