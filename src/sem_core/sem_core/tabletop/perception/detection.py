"""One thing in one frame, and which of a frame's things concern the cell."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sem_core.errors import PerceptionError
from sem_core.state import DEFAULT_SIZE, MAX_BLOCKS, Array
from sem_core.tabletop.workcell import Box, Workcell

OBSTACLE = "obstacle"
# The upright box around the largest cube, turned by 45 degrees.
_LONGEST_SIDE = 0.075
_MOST_OBLONG = 1.6
_BESIDE, _ABOVE = 0.05, 0.5
_FLAT = 0.01


@dataclass(frozen=True, eq=False)
class Detection:
    """`extent` is its box's three sides, or zeros; `label` is the detector's own id, or empty."""

    color: str
    position: Array
    extent: Sequence[float] = (0.0, 0.0, 0.0)
    label: str = ""
    score: float = 1.0

    @property
    def edge(self) -> float:
        """Its size as a cube. The middle side is the least spoilt by yaw and by a flat view."""
        return sorted(self.extent)[1]

    @property
    def is_obstacle(self) -> bool:
        """Whether it is too large or too oblong for a block, or was classed as none."""
        longest = max(self.extent)
        oblong = self.edge > 0 and longest > _MOST_OBLONG * self.edge
        return self.color == OBSTACLE or longest > _LONGEST_SIDE or oblong

    def coincides(self, other: "Detection") -> bool:
        """Whether the two are too close to be two solid things."""
        edge = min(self.edge or DEFAULT_SIZE, other.edge or DEFAULT_SIZE)
        return bool(np.linalg.norm(self.position - other.position) < 0.6 * edge)


def envelope(cell: Workcell) -> Box:
    """The space that the skills work in."""
    solids = [box for parts in cell.solids.values() for box in parts.values()]
    low, high = np.min([b.low for b in solids], axis=0), np.max([b.high for b in solids], axis=0)
    return Box(low - _BESIDE, high + [_BESIDE, _BESIDE, _ABOVE])


def relevant(detections: Sequence[Detection], cell: Workcell) -> list[Detection]:
    """Those that reach into the cell and are not the table itself, the surest first."""
    if not all(np.isfinite([*d.position, *d.extent, d.score]).all() for d in detections):
        raise PerceptionError("a detection holds NaN or infinite values")
    space, kept = envelope(cell), []
    for detection in sorted(detections, key=lambda d: -d.score):
        half = np.array(detection.extent) / 2
        low, high = detection.position - half, detection.position + half
        furniture = max(detection.extent[:2]) > 0.3 and high[2] < cell.table.z + _FLAT
        if (high >= space.low).all() and (low <= space.high).all() and not furniture:
            kept.append(detection)
    if len(kept) > 2 * MAX_BLOCKS:
        raise PerceptionError(f"{len(kept)} detections, but the limit is {MAX_BLOCKS} blocks")
    return kept
