"""The arm's reach as a grid of voxels, and those of them that it must keep out of."""

import zlib
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from sem_core import Array

VOXEL = 0.02
SHAPE = (106, 106, 90)
_CORNER = np.array([-1.06, -1.06, -0.4], np.float32)
_LAST = np.subtract(SHAPE, 1)
_STRIDES = np.array([SHAPE[1] * SHAPE[2], SHAPE[2], 1])


def voxels_at(points: Array) -> Array:
    """Return the (...) flat indices of the voxels that hold (..., 3) points, or the nearest."""
    cells = ((points - _CORNER) / np.float32(VOXEL)).astype(int)
    return np.asarray(np.minimum(np.maximum(cells, 0), _LAST) @ _STRIDES)


@cache
def centres() -> Array:
    """Return the (V, 3) centres of all voxels, by flat index."""
    cells = np.indices(SHAPE, np.float32).reshape(3, -1).T
    return np.asarray(_CORNER + (cells + np.float32(0.5)) * np.float32(VOXEL))


@dataclass(frozen=True, eq=False)
class UnseenSpace:
    """`voxels` holds (V,) booleans, true where something could be that no camera has seen."""

    voxels: Array

    def holds(self, points: Array) -> Array:
        """Return (...) booleans, true for the (..., 3) points in it."""
        return np.asarray(self.voxels[voxels_at(points)])

    def packed(self) -> bytes:
        """Return it as a few kilobytes."""
        return zlib.compress(np.packbits(self.voxels).tobytes(), 1)

    @classmethod
    def unpacked(cls, data: bytes) -> Self:
        """Return what `packed` made. Raises `ValueError` for anything else."""
        count = int(np.prod(SHAPE))
        try:
            bits = zlib.decompressobj().decompress(data, count // 8 + 1)
        except zlib.error as error:
            raise ValueError(f"the map of unseen space is damaged: {error}") from None
        return cls(np.unpackbits(np.frombuffer(bits, np.uint8))[:count].reshape(count).view(bool))
