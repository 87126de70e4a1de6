"""Which colour a pixel has. Hue decides, since light and shadow change it least."""

from functools import cached_property
from pathlib import Path
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field

from sem_core import Array, Schema
from sem_core.errors import InputError
from sem_core.toolkit import FormatVersion, Name, documents

_PAINTED_WOOD = {"red": 356, "orange": 17, "yellow": 46, "green": 140, "blue": 212, "purple": 292}
_BITS, _LEAST_CHROMA, _WIDEST_HUE_GAP = 6, 20, 45
_SAME_HUE, _BLACK, _WHITE = 18, 60, 150


class Tint(NamedTuple):
    """A thing's commonest colour: its name, its usual RGB, and its share of the thing."""

    name: str
    rgb: tuple[int, ...]
    share: float


def look_alike(seen: tuple[int, ...], known: tuple[int, ...] | None) -> bool:
    """Whether light could turn one RGB colour into the other. Any colour suits an unknown one."""
    if known is None:
        return True
    colors = np.array([seen, known], float)
    hues, saturations, chromas = _hues(colors)
    vivid = (saturations > 0.27) & (chromas > _LEAST_CHROMA)
    if vivid.all():
        return bool(abs((hues[0] - hues[1] + 180) % 360 - 180) < _SAME_HUE)
    values = np.sort(colors.max(axis=1)) + 30
    return bool(np.ptp(saturations) < 0.25 and values[1] < 2.2 * values[0])


class Palette(Schema):
    """Each colour's hue in degrees. Paler pixels than `saturation` have no colour."""

    format: FormatVersion = 1
    hues: dict[Name, Annotated[float, Field(ge=0, le=360)]] = Field(
        default=dict(_PAINTED_WOOD), min_length=1, max_length=32
    )
    saturation: float = Field(default=0.27, gt=0, lt=1)

    @classmethod
    def load(cls, path: Path | str | None = None) -> Self:
        """Read a file; without one, the six colours of common toy blocks."""
        return documents.load(path, cls) if path else cls()

    @classmethod
    def taught(cls, image: Array, pixels: dict[str, tuple[int, int]]) -> Self:
        """From one (column, row) on a block of each colour."""
        hues, least = {}, cls().saturation
        for name, (u, v) in pixels.items():
            if not (0 <= v < image.shape[0] and 0 <= u < image.shape[1]):
                raise InputError(f"{name}: the pixel {u}:{v} is outside the image")
            patch = image[max(v - 3, 0) : v + 4, max(u - 3, 0) : u + 4].reshape(-1, 3)
            hue, saturation, chroma = _hues(np.median(patch, axis=0))
            if chroma < _LEAST_CHROMA or saturation < 0.15:
                raise InputError(f"{name}: the pixel {u}:{v} is too grey to be told by its hue")
            hues[name], least = round(float(hue), 1), min(least, 0.75 * float(saturation))
        return cls(hues=hues, saturation=round(least, 2))

    def are_neighbours(self, a: str, b: str) -> bool:
        """Whether light could make one look like the other."""
        return abs((self.hues[a] - self.hues[b] + 180) % 360 - 180) < 70

    def tint(self, colors: Array) -> Tint:
        """Of (N, 3) pixels. Without a hue, they are white, gray or black."""
        classes = self.classify(colors)
        own = colors[classes == (number := np.bincount(classes).argmax())]
        value = np.percentile(own.max(axis=1), 85)
        plain = "black" if value < _BLACK else "gray" if value < _WHITE else "white"
        rgb = tuple(np.median(own, axis=0).astype(int).tolist())
        return Tint([plain, *self.hues][number], rgb, len(own) / len(colors))

    def classify(self, image: Array) -> Array:
        """(H, W) numbers of the colours, from 1 in the order of `hues`; 0 is none."""
        coarse = image >> (8 - _BITS)
        index = coarse[..., 0].astype(np.uint32) << 2 * _BITS
        index |= coarse[..., 1].astype(np.uint16) << _BITS
        index |= coarse[..., 2]
        return np.asarray(self._table.take(index))

    @cached_property
    def _table(self) -> Array:
        levels = (np.arange(2**_BITS) + 0.5) * 2 ** (8 - _BITS)
        colors = np.stack(np.meshgrid(levels, levels, levels, indexing="ij"), axis=-1)
        hue, saturation, chroma = _hues(colors.reshape(-1, 3))
        gaps = np.abs((hue[:, None] - list(self.hues.values()) + 180) % 360 - 180)
        vivid = (saturation > self.saturation) & (chroma > _LEAST_CHROMA)
        near = gaps.min(axis=1) < _WIDEST_HUE_GAP
        return np.asarray((gaps.argmin(axis=1) + 1) * (vivid & near), np.uint8)


def _hues(colors: Array) -> tuple[Array, Array, Array]:
    """Hue, saturation and chroma of (..., 3) colours."""
    red, green, blue = np.moveaxis(colors, -1, 0)
    hue = np.degrees(np.arctan2(3**0.5 * (green - blue), 2 * red - green - blue)) % 360
    chroma = np.ptp(colors, axis=-1)
    return hue, chroma / np.maximum(colors.max(axis=-1), 1), chroma
