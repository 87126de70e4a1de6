"""The tabletop's state: the blocks, and what stands in their way."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from sem_core.state import MAX_OBJECTS, Array, Feature, Layout, ObjectState, ObjectType

MAX_BLOCKS = MAX_OBJECTS
DEFAULT_SIZE = 0.04
SHORTEST_SIDE, LONGEST_SIDE, WIDEST_GRASP = 0.015, 0.08, 0.074
POSITION, YAW, SIZE = slice(0, 3), 3, slice(4, 7)
_TOLERANCE = 0.012
_SQUARE = 0.003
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


def no_obstacles() -> Array:
    """The `obstacles` of a state that has none."""
    return np.empty((0, 7))


@dataclass(frozen=True, eq=False)
class State(ObjectState):
    """K upright cuboids, in one arrangement or in a batch of N.

    `positions` holds centres in the robot's base frame, in metres: shape (K, 3) for one
    arrangement and (N, K, 3) for a batch. Each block is turned by its `yaws` about z, and `sizes`
    are its sides along its own axes. Left out, they mean cubes of `size`, square to the base;
    otherwise `size` is the longest side of any. `obstacles` are (M, 7) rows like those of `values`.
    """

    ids: tuple[int, ...]
    colors: tuple[str, ...]
    positions: Array
    size: float = DEFAULT_SIZE
    yaws: Array = None  # type: ignore[assignment]
    sizes: Array = None  # type: ignore[assignment]
    obstacles: Array = field(default_factory=no_obstacles)
    layout = Layout([BLOCK])

    def __post_init__(self) -> None:
        shape = np.shape(self.positions)
        for name, default, wanted in (("yaws", 0.0, shape[:-1]), ("sizes", self.size, shape)):
            given = getattr(self, name)
            if given is None or np.shape(given) != wanted:
                vars(self)[name] = np.broadcast_to(default if given is None else given, wanted)

    @classmethod
    def of(
        cls,
        ids: tuple[int, ...],
        colors: tuple[str, ...],
        rows: Array,
        obstacles: Array | None = None,
    ) -> Self:
        """Build a state from (K, 7) rows of position, yaw and size, and (M, 7) `obstacles`."""
        rows, size = canonical(rows), round(float(rows[:, SIZE].max(initial=0)), 5)
        blocks = cls(ids, colors, rows[:, POSITION], size, rows[:, YAW], rows[:, SIZE])
        return blocks if obstacles is None else blocks.among(obstacles)

    @cached_property
    def values(self) -> Array:
        """(..., K, 7): position, yaw and size."""
        return np.concatenate([self.positions, self.yaws[..., None], self.sizes], axis=-1)

    @property
    def kinds(self) -> tuple[int, ...]:
        """Each object's type, which is always `block`."""
        return (0,) * len(self.ids)

    @property
    def tops(self) -> Array:
        """(..., K) heights of the blocks' upper faces."""
        return np.asarray(self.positions[..., 2] + self.sizes[..., 2] / 2)

    def with_values(self, values: Array) -> Self:
        """Return the same blocks with other (K, 7) or (N, K, 7) values."""
        state = object.__new__(type(self))
        views = {"positions": values[..., POSITION], "yaws": values[..., YAW]}
        vars(state).update(vars(self), values=values, sizes=values[..., SIZE], **views)
        return state

    def at(self, positions: Array) -> Self:
        """Return the same blocks at other (K, 3) or (N, K, 3) positions, in metres."""
        like = self
        if self.positions.ndim == 3 and np.shape(positions) != self.positions.shape:
            like = self.rows(0)
        pose = positions, self.size, like.yaws, like.sizes
        return type(self)(self.ids, self.colors, *pose, self.obstacles)

    def among(self, obstacles: Array) -> Self:
        """Return the same blocks with these (M, 7) obstacles."""
        pose = self.positions, self.size, self.yaws, self.sizes
        return type(self)(self.ids, self.colors, *pose, np.reshape(obstacles, (-1, 7)))

    def blocks(self) -> list[dict[str, Any]]:
        """Return one arrangement as JSON data: each block's id, colour, position, yaw and size."""
        rows = zip(self.ids, self.colors, self.values, strict=True)
        return [{"id": id_, "color": color, **box_data(row)} for id_, color, row in rows]

    def objects(self) -> list[dict[str, Any]]:
        """Return `blocks`."""
        return self.blocks()


def box_data(row: Array) -> dict[str, Any]:
    """A block's or an obstacle's row as plain data."""
    numbers = [round(float(value), 5) + 0.0 for value in row]
    return {"position": numbers[POSITION], "yaw": numbers[YAW], "size": numbers[SIZE]}


def canonical(rows: Array) -> Array:
    """One spelling for each box: its own x is its shorter level side, and its yaw is the least."""
    rows = np.array(rows, float)
    oblong = rows[..., 4] - rows[..., 5]
    square = np.abs(oblong) < _SQUARE
    quarters = np.where(square, np.rint(rows[..., YAW] / (np.pi / 2)), oblong > 0)
    rows[..., 4:6] = np.where(quarters[..., None] % 2, rows[..., [5, 4]], rows[..., 4:6])
    rows[..., YAW] -= quarters * np.pi / 2
    rows[..., YAW] -= np.pi * np.rint(rows[..., YAW] / np.pi)
    return rows


def upright(positions: Array, rotations: Array, sides: Array) -> Array:
    """(K, 7) rows for boxes in any (K, 3, 3) orientation, each taken to lie on its lowest face."""
    up, rows = np.abs(rotations[:, 2]).argmax(axis=1), np.arange(len(positions))
    order = (up[:, None] + [1, 2, 3]) % 3
    first = rotations[rows, :, order[:, 0]]
    yaws = np.arctan2(first[:, 1], first[:, 0])
    return canonical(np.column_stack([positions, yaws, sides[rows[:, None], order]]))
