"""The workcell file: the one source of geometry."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from sem_core.files import documents
from sem_core.files.documents import FormatVersion, PlacedError, Schema
from sem_core.state import Array

# Zones split space without overlap; a named region is one zone or a union of zones.
ZONES = ("table", "tray", "near_bin", "far_bin", "outside")
OUTSIDE = ZONES.index("outside")
REGION_ZONES = {"table": [0], "tray": [1], "bin": [2, 3], "near_bin": [2], "far_bin": [3]}
HANDLE_SIZE = 0.03
_HEADROOM = 0.12


def _metres(value: float) -> float:
    if abs(value) > 5:
        raise ValueError(f"{value:g} looks like millimetres; write metres ({value / 1000:g})")
    return value


def _ascending(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] >= span[1]:
        raise ValueError("write the lower bound first")
    return span


Metres = Annotated[float, AfterValidator(_metres)]
Point = tuple[Metres, Metres, Metres]
Span = Annotated[tuple[Metres, Metres], AfterValidator(_ascending)]
Thickness = Annotated[Metres, Field(gt=0, le=0.05)]
Friction = Annotated[float, Field(gt=0, le=2)]
Mass = Annotated[float, Field(gt=0, le=3)]


@dataclass(frozen=True, eq=False)
class Box:
    """An axis-aligned box between two corners, each of shape (3,)."""

    low: Array
    high: Array

    @classmethod
    def spanning(cls, *spans: tuple[float, float]) -> "Box":
        """The box with these x, y and z extents."""
        low, high = np.array(spans, dtype=float).T
        return cls(low, high)

    @property
    def center(self) -> Array:
        """The middle of the box."""
        return np.asarray((self.low + self.high) / 2)

    def contains(self, points: Array) -> Array:
        """(..., 3) points to (...) booleans."""
        x, y, z = np.ascontiguousarray(points.T)
        (x0, y0, z0), (x1, y1, z1) = self.low.tolist(), self.high.tolist()
        return np.asarray((x >= x0) & (x <= x1) & (y >= y0) & (y <= y1) & (z >= z0) & (z <= z1)).T

    def distance(self, points: Array) -> Array:
        """(..., 3) points to their (...) distances from the box, zero inside."""
        return np.asarray(np.linalg.norm(points - np.clip(points, self.low, self.high), axis=-1))


class _Table(Schema):
    x: Span
    y: Span
    z: Metres
    work_x: Span
    work_y: Span
    friction: Friction


class _Grid(Schema):
    x: list[Metres] = Field(min_length=1, max_length=16)
    y: list[Metres] = Field(min_length=1, max_length=16)
    noise: float = Field(ge=0, le=0.05)


class _Tray(Schema):
    x: Span
    y: Span
    thickness: Thickness
    rim: Thickness
    handle: Point
    mass: Mass
    friction: Friction


class _Bin(Schema):
    x: Span
    y: Span
    z: Span
    wall: Thickness
    handle: Point
    mass: Mass
    friction: Friction


class Workcell(Schema):
    """Table, tray and bin in the robot's base frame. See `config/workcell.yaml`."""

    format: FormatVersion = 1
    home: Point
    bin_penalty: float = Field(ge=0)
    table: _Table
    grid: _Grid
    tray: _Tray
    bin: _Bin

    @classmethod
    def load(cls, path: Path | str | None = None) -> "Workcell":
        """Read a workcell file, or the shipped one."""
        return documents.load(path or documents.CONFIG_DIR / "workcell.yaml", cls)

    @model_validator(mode="after")
    def _check_layout(self) -> Self:
        table = self.table
        for axis, work, top in (("x", table.work_x, table.x), ("y", table.work_y, table.y)):
            if work[0] < top[0] or work[1] > top[1]:
                raise PlacedError(f"must lie within table.{axis}", "table", f"work_{axis}")
            if not all(work[0] <= v <= work[1] for v in getattr(self.grid, axis)):
                raise PlacedError(f"must lie within table.work_{axis}", "grid", axis)
            tray = getattr(self.tray, axis)
            if tray[0] < top[0] or tray[1] > top[1]:
                raise PlacedError(f"must lie within table.{axis}", "tray", axis)
        if self.tray.y[0] < table.work_y[1]:
            raise PlacedError("the tray must start where table.work_y ends, or beyond", "tray", "y")
        if self.bin.y[1] + self.bin.wall > table.y[0] or self.bin.z[1] > table.z:
            raise PlacedError("the bin must lie beyond the table's low-y edge, not above it", "bin")
        return self

    @cached_property
    def regions(self) -> dict[str, Box]:
        """Boxes that hold the centres of the blocks in each named region."""
        table, tray, bin_ = self.table, self.tray, self.bin
        above = (table.z, table.z + _HEADROOM)
        middle = sum(bin_.y) / 2
        return {
            "table": Box.spanning(table.work_x, table.work_y, above),
            "tray": Box.spanning(tray.x, tray.y, above),
            "bin": Box.spanning(bin_.x, bin_.y, bin_.z),
            "near_bin": Box.spanning(bin_.x, (middle, bin_.y[1]), bin_.z),
            "far_bin": Box.spanning(bin_.x, (bin_.y[0], middle), bin_.z),
        }

    def region_summary(self) -> dict[str, dict[str, list[float]]]:
        """The regions as plain data."""
        boxes = self.regions.items()
        return {name: {"min": box.low.tolist(), "max": box.high.tolist()} for name, box in boxes}

    def floor(self, region: str) -> float:
        """Height of the surface that blocks rest on in a region."""
        on_top = {"table": self.table.z, "tray": self.table.z + self.tray.thickness}
        return on_top.get(region, self.bin.z[0])

    def zones(self, points: Array) -> Array:
        """(..., 3) points to (...) indices into `ZONES`."""
        # Comparing along contiguous rows of one coordinate is several times quicker.
        columns = np.ascontiguousarray(points.reshape(-1, 3).T)
        low, high = self._zone_bounds
        inside = np.ones((len(ZONES), columns.shape[1]), bool)
        ((columns >= low) & (columns <= high)).all(axis=1, out=inside[:OUTSIDE])
        ranks = np.arange(len(ZONES), 0, -1, dtype=np.int8)[:, None]
        return np.asarray(len(ZONES) - (inside * ranks).max(axis=0), int).reshape(points.shape[:-1])

    @cached_property
    def _zone_bounds(self) -> Array:
        boxes = [self.regions[name] for name in ZONES[:OUTSIDE]]
        return np.array([[box.low for box in boxes], [box.high for box in boxes]])[..., None]

    @property
    def hinge(self) -> Array:
        """A point on the bin's hinge, which runs along x."""
        return np.array([sum(self.bin.x) / 2, self.bin.y[0], self.bin.z[0]])

    @cached_property
    def solids(self) -> dict[str, dict[str, Box]]:
        """The boxes each fixture is made of, at rest: fixture name to part name to box."""
        table, tray, bin_ = self.table, self.tray, self.bin
        top, wall = table.z + tray.thickness, bin_.wall
        rim = (top, top + tray.rim)
        outer_x = (bin_.x[0] - wall, bin_.x[1] + wall)
        outer_y = (bin_.y[0] - wall, bin_.y[1] + wall)

        def handle(center: Point) -> Box:
            return Box(np.array(center) - HANDLE_SIZE / 2, np.array(center) + HANDLE_SIZE / 2)

        tray_grip, bin_grip = handle(tray.handle), handle(bin_.handle)
        behind_tray = (tray.y[1] + 0.0005, tray.y[1] + 0.015), (table.z, table.z + 0.01)
        return {
            "table": {
                "top": Box.spanning(table.x, table.y, (table.z - 0.04, table.z)),
                "left_stop": Box.spanning((tray.x[0], tray.x[0] + 0.05), *behind_tray),
                "right_stop": Box.spanning((tray.x[1] - 0.05, tray.x[1]), *behind_tray),
            },
            "tray": {
                "floor": Box.spanning(tray.x, tray.y, (table.z, top)),
                "left": Box.spanning((tray.x[0], tray.x[0] + tray.thickness), tray.y, rim),
                "right": Box.spanning((tray.x[1] - tray.thickness, tray.x[1]), tray.y, rim),
                "back": Box.spanning(tray.x, (tray.y[1] - tray.thickness, tray.y[1]), rim),
                "stem": Box(
                    np.array([tray_grip.low[0], tray.y[1], top]),
                    tray_grip.high - [0, 0, HANDLE_SIZE],
                ),
                "handle": tray_grip,
            },
            "bin": {
                "floor": Box.spanning(outer_x, outer_y, (bin_.z[0] - 0.02, bin_.z[0])),
                "left": Box.spanning((outer_x[0], bin_.x[0]), outer_y, bin_.z),
                "right": Box.spanning((bin_.x[1], outer_x[1]), outer_y, bin_.z),
                "far": Box.spanning(bin_.x, (outer_y[0], bin_.y[0]), bin_.z),
                "near": Box.spanning(bin_.x, (bin_.y[1], outer_y[1]), bin_.z),
                "stem": Box(
                    bin_grip.low - [0, 0, HANDLE_SIZE],
                    np.array([outer_x[0], bin_grip.high[1], bin_grip.low[2]]),
                ),
                "handle": bin_grip,
            },
        }

    def differences(self, other: "Workcell") -> list[str]:
        """The settings that matter to effect models and differ, such as `bin.friction`."""
        mine, theirs = self.model_dump(exclude={"grid"}), other.model_dump()
        changed = []
        for key, value in mine.items():
            if isinstance(value, dict):
                changed += [f"{key}.{name}" for name in value if value[name] != theirs[key][name]]
            elif value != theirs[key]:
                changed.append(key)
        return changed
