"""The user's own objects, which detections are matched to."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from sem_core import Array, Schema
from sem_core.toolkit import FormatVersion, Name, PlacedError
from sem_tabletop.colors import block_color
from sem_tabletop.scenes import Described, load_with_meshes
from sem_tabletop.shapes import Item
from sem_tabletop.state import State

_Byte = Annotated[int, Field(ge=0, le=255)]
_MOST_ENTRIES = 64


class Known(NamedTuple):
    """An object, the name of its colour, and that colour as the camera sees it, if known."""

    item: Item
    color: str
    rgb: tuple[int, ...] | None = None


class _Entry(Described):
    color: Name | None = None
    rgb: tuple[_Byte, _Byte, _Byte] | None = None

    @model_validator(mode="after")
    def _check_complete(self) -> Self:
        for key in (key for key in ("label", "size") if not getattr(self, key)):
            raise PlacedError(f"give it a `{key}`", key)
        return self

    def known(self) -> Known:
        return Known(self.item(), self.color or "gray", self.rgb or _rgb(self.color))


class CatalogueFile(Schema):
    """See docs/camera.md."""

    format: FormatVersion = 1
    objects: list[_Entry] = Field(min_length=1, max_length=_MOST_ENTRIES)


@dataclass(frozen=True)
class Catalogue:
    """Several entries may share a label."""

    entries: tuple[Known, ...] = ()

    def __len__(self) -> int:
        return len(self.entries)

    @classmethod
    def load(cls, path: Path | str | None) -> Self:
        """Read a file; without one, the catalogue is empty."""
        entries = load_with_meshes(path, CatalogueFile).objects if path else []
        return cls(tuple(entry.known() for entry in entries))

    @classmethod
    def of(cls, state: State) -> Self:
        """The everyday objects of a scene."""
        pairs = zip(state.items, state.colors, strict=False)
        return cls(tuple(dict.fromkeys(Known(i, color, _rgb(color)) for i, color in pairs if i)))

    def labelled(self, label: str, size: Array) -> Known | None:
        """The entry with this label whose sides are nearest to the (3,) `size`, in any order."""
        own = [known for known in self.entries if known.item.label == label]
        return min(
            own, key=lambda k: np.abs(np.sort(k.item.size) - np.sort(size)).max(), default=None
        )


def _rgb(color: str | None) -> tuple[int, ...] | None:
    return tuple(round(255 * part) for part in block_color(color)[:3]) if color else None
