"""The formats of a workcell file."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from sem_core import Schema
from sem_core.toolkit import Name, PlacedError, known_format, normal_name
from sem_tabletop.fixtures import Bin, Fixture, Metres, Obstacle, Point, Span, Table, Tray, Yaw
from sem_tabletop.geometry import Box, separation
from sem_tabletop.robots.files import RobotChoice, ToolBox

OUTSIDE = "outside"


def region_name(name: str) -> str:
    """One spelling for the name of a fixture or a region."""
    return normal_name(name).replace(" ", "_").replace("-", "_")


def _plain_kind(entry: Any) -> Any:
    if isinstance(entry, dict) and isinstance(entry.get("kind"), str):
        return entry | {"kind": normal_name(entry["kind"])}
    return entry


RegionName = Annotated[Name, AfterValidator(region_name)]
Joint = Literal["joint1", "joint2", "joint3", "joint4", "joint5", "joint6", "joint7"]


class Grid(Schema):
    """The start positions of tidy scenes."""

    x: list[Metres] = Field(min_length=1, max_length=16)
    y: list[Metres] = Field(min_length=1, max_length=16)
    noise: float = Field(ge=0, le=0.05)


class Region(Schema):
    """A part of the fixture it is `of`."""

    of: RegionName
    x: Span | None = None
    y: Span | None = None


class Tool(Schema):
    """How much longer the fingers are than the gripper's own, their force, and what is mounted.

    A box's position is from the gripper's own tool centre point.
    """

    offset: Annotated[Metres, Field(ge=0, le=0.15)] = 0.0
    grip_force: float = Field(default=30.0, gt=0, le=70)
    boxes: list[ToolBox] = Field(default=[], max_length=16)


class _TrayOnTheTable(Tray):
    z: Metres = 0.0


class Format1(Schema):
    """One table, and at most one tray and one bin."""

    format: Annotated[int, known_format(4)] = 1
    home: Point
    bin_penalty: float = Field(default=0.0, ge=0)
    table: Table
    grid: Grid | None = None
    tray: _TrayOnTheTable | None = None
    bin: Bin | None = None

    @model_validator(mode="after")
    def _check_layout(self) -> Self:
        for axis in "xy":
            top, work = getattr(self.table, axis), getattr(self.table, f"work_{axis}")
            if self.grid and not all(work[0] <= v <= work[1] for v in getattr(self.grid, axis)):
                raise PlacedError(f"must lie within table.work_{axis}", "grid", axis)
            if self.tray and not _within(getattr(self.tray, axis), top):
                raise PlacedError(f"must lie within table.{axis}", "tray", axis)
        return self

    def upgraded(self) -> dict[str, Any]:
        """The same cell in format 2."""
        data = self.model_dump(exclude_none=True)
        fixtures = {name: data.pop(name) for name in ("table", "tray", "bin") if name in data}
        if self.tray:
            fixtures["tray"]["z"] = self.table.z
        return data | {"format": 2, "fixtures": fixtures}


class Format4(Schema):
    """Any number of fixtures. Files of formats 2 and 3 leave out what came later."""

    format: Annotated[int, known_format(4)] = 2
    home: Point
    bin_penalty: float = Field(default=0.0, ge=0)
    fixtures: dict[RegionName, Annotated[Fixture, BeforeValidator(_plain_kind)]] = Field(
        max_length=32
    )
    named_regions: dict[RegionName, Region] = Field(default={}, alias="regions", max_length=64)
    grid: Grid | None = None
    robot: RobotChoice = RobotChoice()
    tool: Tool = Tool()
    joint_limits: dict[Joint, tuple[Yaw, Yaw]] = {}

    @model_validator(mode="after")
    def _check_layout(self) -> Self:
        fixtures = self.fixtures
        if not any(isinstance(fixture, Table) for fixture in fixtures.values()):
            raise PlacedError("a cell needs at least one table", "fixtures")
        for joint in (name for name, (low, high) in self.joint_limits.items() if low >= high):
            raise PlacedError("write the lower bound first", "joint_limits", joint)
        for name, region in self.named_regions.items():
            self._check_region(name, region)
        for name in {OUTSIDE, "near_bin", "far_bin"} & {*fixtures, *self.named_regions}:
            if name == OUTSIDE or "bin" in fixtures:
                where = "fixtures" if name in fixtures else "regions"
                raise PlacedError("this name is taken; choose another", where, name)
        for name, fixture in fixtures.items():
            for other, inside in fixtures.items():
                if other != name and isinstance(inside, Bin) and _fills(fixture, inside):
                    raise PlacedError(f"it reaches into the bin {other}", "fixtures", name)
        return self

    def _check_region(self, name: str, region: Region) -> None:
        surfaces = {k: v for k, v in self.fixtures.items() if not isinstance(v, Obstacle)}
        if name in self.fixtures:
            raise PlacedError("a fixture has this name; choose another", "regions", name)
        if region.of not in surfaces:
            choices = f"unknown fixture {region.of!r}; choose from: {', '.join(surfaces)}"
            raise PlacedError(choices, "regions", name, "of")
        for axis in "xy":
            span, whole = getattr(region, axis), getattr(surfaces[region.of], axis)
            if span and (span[0] >= whole[1] or span[1] <= whole[0]):
                outside = f"lies outside {region.of}, whose {axis} is {list(whole)}"
                raise PlacedError(outside, "regions", name, axis)


def _within(inner: Span, outer: Span) -> bool:
    return outer[0] <= inner[0] and inner[1] <= outer[1]


def _fills(fixture: Any, inside: Bin) -> bool:
    """Whether a table's top passes through a bin, above its floor."""
    if not isinstance(fixture, Table):
        return False
    top, space = (one.placed(Box.spanning(one.x, one.y, (0, 1))).row() for one in (fixture, inside))
    # A turned bin may have a corner under the table's edge.
    space[Box.FOOTPRINT] *= 0.6 if fixture.yaw != inside.yaw else 1.0
    overlaps = bool(separation(top, space) < -1e-9)
    return overlaps and inside.z[0] + 1e-6 < fixture.z <= inside.z[1] + 0.04
