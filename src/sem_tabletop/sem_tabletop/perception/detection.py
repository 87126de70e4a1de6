"""One thing in one frame, and which of a frame's things concern the cell."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sem_core import Array
from sem_core.errors import PerceptionError
from sem_tabletop.geometry import Box, half_extents
from sem_tabletop.reach import Reach
from sem_tabletop.shapes import Item, bounding_box, box_centre
from sem_tabletop.state import (
    DEFAULT_SIZE,
    LONGEST_SIDE,
    MAX_BLOCKS,
    WIDEST_GRASP,
    upright,
)
from sem_tabletop.workcell import Workcell

OBSTACLE, UNSEEN = "obstacle", "unseen"
NAMELESS = "thing"
"""The label of an object that has no simple shape, and is not known."""
DOUBTS = {
    "merged": "may be several blocks; part them, or if it is one thing, set min_score to 0.25",
    "tilted": "is tilted; lay it flat",
}
_SIZE_NOISE = 0.006
_UPRIGHT = np.cos(np.radians(20))
_BESIDE, _ABOVE = 0.05, 0.5
_FLAT = 0.01


@dataclass(frozen=True, eq=False)
class Detection:
    """`extent` is its upright box's sides, or zeros; `label` is the detector's own id, or empty.

    An everyday object also has its `item` and its (3, 3) `rotation`. `color` may instead be
    `OBSTACLE` or `UNSEEN`. `doubt` is one of `DOUBTS` if it cannot be taken as it is.
    """

    color: str
    position: Array
    extent: Sequence[float] = (0.0, 0.0, 0.0)
    label: str = ""
    score: float = 1.0
    yaw: float = 0.0
    item: Item | None = None
    rotation: Array | None = None
    doubt: str = ""

    @classmethod
    def of_item(
        cls, color: str, item: Item, position: Array, rotation: Array, score: float = 1.0
    ) -> "Detection":
        """An everyday object with its own origin at `position`."""
        yaw, *sides = bounding_box(item, rotation).tolist()
        return cls(
            color, position + box_centre(item, rotation), sides, "", score, yaw, item, rotation
        )

    @classmethod
    def of_box(cls, color: str, row: Array, score: float = 1.0, doubt: str = "") -> "Detection":
        """A block, an obstacle or unseen space, from its (7,) row."""
        return cls(
            color,
            row[Box.POSITION],
            row[Box.SIZE].tolist(),
            "",
            score,
            float(row[Box.YAW]),
            doubt=doubt,
        )

    @property
    def origin(self) -> Array:
        """Where its own origin is. Only a mesh's is off `position`, the centre of its box."""
        offset = 0 if self.rotation is None else box_centre(self.item, self.rotation)
        return np.asarray(self.position - offset)

    @property
    def kind(self) -> str:
        """What two detections of one thing share."""
        return f"{self.color} {self.item.label}" if self.item else self.color

    @cached_property
    def is_obstacle(self) -> bool:
        """Whether it is too large for a block, or was classed as none."""
        if self.item or self.doubt or self.color == UNSEEN:
            return False
        too_long = max(self.extent) > LONGEST_SIDE + _SIZE_NOISE
        return self.color == OBSTACLE or too_long or min(self.extent) > WIDEST_GRASP + _SIZE_NOISE

    @cached_property
    def row(self) -> Array:
        """Position, yaw and size. A side that is not given is taken to be the middle one."""
        sides = [side or sorted(self.extent)[1] or DEFAULT_SIZE for side in self.extent]
        return np.array([*self.position, self.yaw, *sides])

    @property
    def is_nameless(self) -> bool:
        """Whether it is an everyday object of which only the shape is known."""
        return bool(self.item and self.item.label in (self.item.shape, NAMELESS))

    def coincides(self, other: "Detection") -> bool:
        """Whether the two are too close to be two solid things."""
        bowls = [bool(one.item and one.item.shape == "bowl") for one in (self, other)]
        if bowls[0] != bowls[1]:
            return False
        thinnest = min(*self.row[Box.SIZE], *other.row[Box.SIZE])
        return bool(math.dist(self.position, other.position) < 0.6 * thinnest)

    def placed(self, position: Array, rotation: Array) -> "Detection":
        """The same box, with its centre and its (3, 3) axes in the base frame."""
        sides = np.array(self.extent, float)
        if np.abs(rotation[2]).max() > _UPRIGHT:
            row = upright(position[None], rotation[None], sides[None])[0]
            return replace(self, position=position, extent=row[Box.SIZE].tolist(), yaw=row[Box.YAW])
        # A box along a tilted camera's axes says nothing of how the thing is turned.
        sides = np.abs(rotation) @ sides if self.is_obstacle else np.full(3, np.median(sides))
        return replace(self, position=position, extent=sides.tolist(), yaw=0.0)


def envelope(cell: Workcell) -> Box:
    """The space that the skills work in."""
    solids = [box.bounds() for parts in cell.solids.values() for box in parts.values()]
    low, high = np.min([b.low for b in solids], axis=0), np.max([b.high for b in solids], axis=0)
    return Box(low - _BESIDE, high + [_BESIDE, _BESIDE, _ABOVE])


def relevant(detections: Sequence[Detection], cell: Workcell, space: Box) -> list[Detection]:
    """Those in the cell's `envelope`, and obstacles that the arm could hit, the surest first."""
    if not all(np.isfinite([*d.position, *d.extent, d.score, d.yaw]).all() for d in detections):
        raise PerceptionError("a detection holds NaN or infinite values")
    kept = []
    for detection in sorted(detections, key=lambda d: -d.score):
        half = np.array([*half_extents(detection.row), detection.extent[2] / 2])
        low, high = detection.position - half, detection.position + half
        furniture = max(detection.extent[:2]) > 0.3 and high[2] < cell.table.z + _FLAT / 2
        inside = (high >= space.low).all() and (low <= space.high).all()
        if not inside and detection.is_obstacle and high[2] > cell.table.z + _FLAT / 2:
            reach = Reach.of(cell)
            inside = reach.covers(np.clip(reach.shoulder, low, high))
        if inside and not furniture:
            kept.append(detection)
    if len(kept) > 2 * MAX_BLOCKS:
        raise PerceptionError(f"{len(kept)} detections, but the limit is {MAX_BLOCKS} blocks")
    return kept
