"""A workcell's surfaces as arrays, which is how a state carries them and the models see them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np

from sem_core import Array
from sem_tabletop.fixtures import Bin, Shelf, Surface, Tray
from sem_tabletop.geometry import Box
from sem_tabletop.workcell import Workcell

KINDS = ("table", "tray", "bin", "near_bin", "far_bin", "shelf", "outside")
"""The kinds of zone. The two halves of a bin that tilts are kinds of their own."""
_OUTSIDE = KINDS.index("outside")


@dataclass(frozen=True, eq=False)
class Fixtures:
    """The Z zones of one cell, in the order of `Workcell.zone_names`, or of N cells.

    A row begins with the box of the space over its fixture, with the parts that `Box` names. A
    shelf's box is turned so that the hand reaches in along its y axis. The last row is `outside`,
    and so are the rows that pad a cell among larger ones.

    Attributes:
        rows: (Z, 15) or (N, Z, 15), with the further columns that are named below.
        settings: (4,) or (N, 4): the home position and the bin penalty.
        cell: The workcell, if there is just one.
    """

    KIND: ClassVar = 7
    FLOOR: ClassVar = 8
    RIM: ClassVar = 9
    FRICTION: ClassVar = 10
    MASS: ClassVar = 11
    """Of a fixture that can be moved, and else zero."""
    HANDLE: ClassVar = slice(12, 15)

    rows: Array
    settings: Array
    cell: Workcell | None = field(default=None, repr=False)

    @staticmethod
    def of(cell: Workcell | str) -> "Fixtures":
        """Return those of a workcell, or of its JSON."""
        return _of(cell if isinstance(cell, str) else cell.key)

    @classmethod
    def joined(cls, several: Sequence["Fixtures"]) -> "Fixtures":
        """Return those of single cells as one batch."""
        if all(one is several[0] for one in several):
            return several[0]
        rows = np.tile(several[0].rows[-1], (len(several), max(len(f.rows) for f in several), 1))
        for own, one in zip(rows, several, strict=True):
            own[: len(one.rows)] = one.rows
        return cls(rows, np.array([one.settings for one in several]))

    def __getitem__(self, rows: Array | slice | int) -> "Fixtures":
        return self if self.rows.ndim == 2 else Fixtures(self.rows[rows], self.settings[rows])

    @cached_property
    def kinds(self) -> Array:
        """(Z,) or (N, Z) indices into `KINDS`."""
        return self.rows[..., self.KIND].astype(int)

    def gaps(self, points: Array) -> Array:
        """Return how far (N, K, 3) points lie outside each zone, as (N, K, Z); inside, zero."""
        rows = self.rows[..., None, :, :]
        beyond = np.abs(local(points[..., None, :], rows)) - rows[..., Box.SIZE] / 2
        return np.asarray(np.maximum(np.maximum(beyond[..., 0], beyond[..., 1]), beyond[..., 2]))

    def zones(self, points: Array) -> Array:
        """Return the zones of (N, K, 3) points, as `Workcell.zones` does."""
        if self.cell:
            return self.cell.zones(points)
        inside = (self.gaps(points) <= 0) & (self.kinds != _OUTSIDE)[..., None, :]
        floors = np.where(inside, self.rows[..., None, :, self.FLOOR], -np.inf)
        return np.asarray(floors.shape[-1] - 1 - floors[..., ::-1].argmax(axis=-1))

    def at(self, zones: Array) -> Array:
        """Return the (N, K, 15) rows of (N, K) zones."""
        own = self.rows.ndim == 2
        return np.asarray(self.rows[zones if own else (np.arange(len(zones))[:, None], zones)])

    def movable(self, *kinds: str) -> Array:
        """Return the (1, 15) or (N, 15) row of the first zone of these kinds that can be moved."""
        rows = self.rows.reshape(-1, *self.rows.shape[-2:])
        wanted = np.array([kind in kinds for kind in KINDS])[self.kinds] & (
            rows[..., self.MASS] > 0
        )
        return np.asarray(rows[np.arange(len(rows)), np.where(wanted.any(1), wanted.argmax(1), -1)])


def local(points: Array, rows: Array) -> Array:
    """Return (..., 3) points in the frames of (..., 7 or more) boxes."""
    apart, cos, sin = (
        points - rows[..., Box.POSITION],
        *(turn(rows[..., Box.YAW]) for turn in (np.cos, np.sin)),
    )
    x, y = apart[..., 0], apart[..., 1]
    return np.stack([cos * x + sin * y, cos * y - sin * x, apart[..., 2]], axis=-1)


@lru_cache(maxsize=4096)
def _of(text: str) -> Fixtures:
    cell = Workcell.model_validate_json(text)
    rows = []
    for name, space in cell.zone_boxes.items():
        fixture = cell.surfaces[own := cell.surface_of(name)]
        tilts = own == cell.movable.get("bin")
        kind = (name if name != own else "near_bin") if tilts else fixture.kind
        rows.append([*_facing(space.row(), fixture), KINDS.index(kind), *_traits(fixture)])
    rows.append([*np.zeros(7), _OUTSIDE, *np.zeros(7)])
    settings = np.array([*cell.home, cell.bin_penalty], np.float32)
    return Fixtures(np.array(rows, np.float32), settings, cell)


def _facing(box: Array, fixture: Surface) -> Array:
    if isinstance(fixture, Shelf):
        box[Box.YAW] = fixture.inward - np.pi / 2
        box[Box.FOOTPRINT] = box[Box.FOOTPRINT][:: -1 if "x" in fixture.open else 1]
    return box


def _traits(fixture: Surface) -> list[float]:
    rim = fixture.z[1] if isinstance(fixture, Bin | Shelf) else fixture.floor
    rim += fixture.rim if isinstance(fixture, Tray) else 0.0
    moved = [0.0] * 4
    if isinstance(fixture, Tray | Bin) and fixture.handle:
        moved = [fixture.mass, *fixture.handle]
    return [fixture.floor, rim, fixture.friction, *moved]


def circumstances(cell: Workcell) -> dict[str, float]:
    """Return what effects depend on and the models cannot extrapolate, by name.

    The extent of a fixed surface is not among that: only what is near an object acts on it.
    """
    found = {"bin penalty": cell.bin_penalty}
    for name, fixture in cell.surfaces.items():
        floor, rim, friction, mass, *_ = _traits(fixture)
        own = {"friction": friction, "height": floor}
        own |= {} if fixture.kind == "table" else {"wall height": rim - floor}
        if mass:
            own |= {"mass": mass, "width": np.ptp(fixture.x), "length": np.ptp(fixture.y)}
        kind = f"movable {fixture.kind}" if mass else fixture.kind
        found |= {f"{kind} {key} of {name}": round(float(x), 3) for key, x in own.items()}
    return found
