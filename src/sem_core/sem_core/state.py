"""The planner's whole view of the world: the blocks."""

import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
MAX_BLOCKS = 64
DEFAULT_SIZE = 0.04


def normal_name(name: str) -> str:
    """One spelling for names that differ only in case, spacing or Unicode form."""
    return unicodedata.normalize("NFKC", " ".join(name.split()).casefold())


@dataclass(frozen=True, eq=False)
class State:
    """K cubes of one size, in one arrangement or in a batch of N.

    `positions` holds centres in the robot's base frame, in metres: shape (K, 3) for one
    arrangement and (N, K, 3) for a batch.
    """

    ids: tuple[int, ...]
    colors: tuple[str, ...]
    positions: Array
    size: float = DEFAULT_SIZE

    def at(self, positions: Array) -> "State":
        """The same blocks somewhere else."""
        return State(self.ids, self.colors, positions, self.size)

    def repeated(self, count: int) -> "State":
        """A batch of `count` copies of one arrangement."""
        return self.at(np.repeat(self.positions[None], count, axis=0))

    def blocks(self) -> list[dict[str, Any]]:
        """One arrangement as plain data."""
        return [
            {"id": id_, "color": color, "position": [round(float(v), 5) for v in position]}
            for id_, color, position in zip(self.ids, self.colors, self.positions, strict=True)
        ]
