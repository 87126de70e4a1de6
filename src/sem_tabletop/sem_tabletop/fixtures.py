"""The furniture of a workcell, and the boxes that each piece is made of."""

from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from sem_core import Array, Schema
from sem_core.toolkit import PlacedError
from sem_tabletop.geometry import Box

HANDLE_SIZE = 0.03
_TABLE_THICKNESS, _BIN_FLOOR = 0.04, 0.02
_SIDES = ("-x", "-y", "floor", "+x", "+y", "roof")


def _metres(value: float) -> float:
    if abs(value) > 5:
        raise ValueError(
            f"{value:g} looks like millimetres or centimetres; write metres "
            f"({value / 1000:g} or {value / 100:g})"
        )
    return value


def _radians(angle: float) -> float:
    if abs(angle) > 2 * np.pi + 0.01:
        raise ValueError(f"{angle:g} looks like degrees; write radians ({np.radians(angle):.3f})")
    return angle


def _no_degrees(text: Any) -> Any:
    if isinstance(text, str) and text.rstrip().endswith(("°", "deg", "degrees")):
        raise ValueError(f"{text!r} is in degrees; write radians (90 degrees are 1.571)")
    return text


def _signed(side: Any) -> Any:
    side = side.strip().lower() if isinstance(side, str) else side
    return f"+{side}" if side in ("x", "y") else side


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
Yaw = Annotated[float, BeforeValidator(_no_degrees), AfterValidator(_radians)]


class Shift(NamedTuple):
    """How far the fixture of this `name` has been moved, and then turned about its centre."""

    name: str
    x: float
    y: float
    yaw: float

    @property
    def is_slight(self) -> bool:
        """Whether a camera's noise would explain it."""
        return bool(np.hypot(self.x, self.y) < 0.003 and abs(self.yaw) < 0.01)

    def __str__(self) -> str:
        centimetres, degrees = 100 * np.hypot(self.x, self.y), abs(np.degrees(self.yaw))
        turned = f", and turned by {degrees:.0f} degrees" if degrees >= 1 else ""
        return f"the {self.name} is {centimetres:.0f} cm from where its file puts it{turned}"


class _Placed(Schema):
    """A fixture spans `x` and `y`, and is then turned by `yaw` about its centre."""

    kind: str
    x: Span
    y: Span
    yaw: Yaw = 0.0

    @model_validator(mode="after")
    def _check_turn(self) -> Self:
        if self.yaw and getattr(self, "handle", None):
            raise PlacedError("a fixture with a `handle` must be square to the base", "yaw")
        return self

    def placed(self, box: Box) -> Box:
        """Return a box, given as `x` and `y` are, turned along with the fixture."""
        return box.turned(self.yaw, (sum(self.x) / 2, sum(self.y) / 2))


class Table(_Placed):
    """A level surface at height `z`. Blocks are put down within `work_x` and `work_y`."""

    kind: Literal["table"] = "table"
    z: Metres
    work_x: Span = (0.0, 0.0)
    work_y: Span = (0.0, 0.0)
    friction: Friction = 0.4

    @model_validator(mode="after")
    def _check_work_area(self) -> Self:
        for axis in "xy":
            (low, high), name = getattr(self, axis), f"work_{axis}"
            if name not in self.model_fields_set:
                vars(self)[name] = low, high
            if getattr(self, name)[0] < low or getattr(self, name)[1] > high:
                raise PlacedError(f"must lie within the table's {axis}", name)
        return self

    @property
    def floor(self) -> float:
        """The height that blocks rest at, in metres."""
        return self.z

    def parts(self) -> dict[str, Box]:
        """Return the boxes that it is made of, by name: just the top."""
        return {"top": Box.spanning(self.x, self.y, (self.z - _TABLE_THICKNESS, self.z))}


class Tray(_Placed):
    """A shallow tray that lies at height `z`. One with a `handle` has no rim at its low-y edge."""

    kind: Literal["tray"] = "tray"
    z: Metres
    thickness: Thickness = 0.005
    rim: Thickness = 0.01
    handle: Point | None = None
    mass: Mass = 0.15
    friction: Friction = 0.35

    @property
    def floor(self) -> float:
        """The height that blocks rest at, in metres."""
        return self.z + self.thickness

    def parts(self) -> dict[str, Box]:
        """Return the boxes that it is made of, by name: the floor, the rims and any handle."""
        (left, right), (front, back), wall = self.x, self.y, self.thickness
        rim = (self.floor, self.floor + self.rim)
        parts = {
            "floor": Box.spanning(self.x, self.y, (self.z, self.floor)),
            "left": Box.spanning((left, left + wall), self.y, rim),
            "right": Box.spanning((right - wall, right), self.y, rim),
            "back": Box.spanning(self.x, (back - wall, back), rim),
        }
        if self.handle is None:
            return parts | {"front": Box.spanning(self.x, (front, front + wall), rim)}
        grip = _handle(self.handle)
        stem = Box(np.array([grip.low[0], back, self.floor]), grip.high - [0, 0, HANDLE_SIZE])
        return parts | {"stem": stem, "handle": grip}

    def stops(self) -> dict[str, Box]:
        """Return the boxes, behind its corners, that it is put back against."""
        (left, right), back = self.x, self.y[1]
        behind = (back + 0.0005, back + 0.015), (self.z, self.z + 0.01)
        return {
            "left_stop": Box.spanning((left, left + 0.05), *behind),
            "right_stop": Box.spanning((right - 0.05, right), *behind),
        }


class Bin(_Placed):
    """An open box whose inside spans `x`, `y` and `z`.

    One with a `handle` hinges on its floor's low-y edge. If it `discards`, what lies in it has
    been thrown away, so that no goal depends on the parts of it that a camera cannot see.
    """

    kind: Literal["bin"] = "bin"
    z: Span
    wall: Thickness = 0.008
    handle: Point | None = None
    mass: Mass = 0.6
    friction: Friction = 0.25
    discards: bool = False

    @property
    def floor(self) -> float:
        """The height that blocks rest at, in metres."""
        return self.z[0]

    def parts(self) -> dict[str, Box]:
        """Return the boxes that it is made of, by name: the floor, the walls and any handle."""
        outer_x = (self.x[0] - self.wall, self.x[1] + self.wall)
        outer_y = (self.y[0] - self.wall, self.y[1] + self.wall)
        parts = {
            "floor": Box.spanning(outer_x, outer_y, (self.floor - _BIN_FLOOR, self.floor)),
            "left": Box.spanning((outer_x[0], self.x[0]), outer_y, self.z),
            "right": Box.spanning((self.x[1], outer_x[1]), outer_y, self.z),
            "far": Box.spanning(self.x, (outer_y[0], self.y[0]), self.z),
            "near": Box.spanning(self.x, (self.y[1], outer_y[1]), self.z),
        }
        if self.handle is None:
            return parts
        grip = _handle(self.handle)
        stem = Box(
            grip.low - [0, 0, HANDLE_SIZE], np.array([outer_x[0], grip.high[1], grip.low[2]])
        )
        return parts | {"stem": stem, "handle": grip}


class Shelf(_Placed):
    """A compartment whose inside spans `x`, `y` and `z`, with walls on all sides but the `open`."""

    kind: Literal["shelf"] = "shelf"
    z: Span
    open: Annotated[Literal["-x", "+x", "-y", "+y"], BeforeValidator(_signed)]
    wall: Thickness = 0.015
    friction: Friction = 0.4

    @property
    def floor(self) -> float:
        """The height that objects rest at, in metres."""
        return self.z[0]

    @property
    def inward(self) -> float:
        """The direction in which the hand reaches in, in radians from the base's x axis."""
        return self.yaw + ["-x", "-y", "+x", "+y"].index(self.open) * np.pi / 2

    def depth(self, points: Array) -> Array:
        """Return how many metres (..., 2 or more) points lie behind the open side."""
        span = self.x if "x" in self.open else self.y
        dx, dy = points[..., 0] - sum(self.x) / 2, points[..., 1] - sum(self.y) / 2
        beyond_centre = dx * np.cos(self.inward) + dy * np.sin(self.inward)
        return np.asarray(beyond_centre + (span[1] - span[0]) / 2)

    def parts(self) -> dict[str, Box]:
        """Return the boxes that it is made of, by name: the floor, the roof and three walls."""
        inside = Box.spanning(self.x, self.y, self.z)
        walls = np.reshape([side != self.open for side in _SIDES], (2, 3)) * self.wall
        parts = {}
        for number, side in enumerate(_SIDES):
            low, high, axis = inside.low - walls[0], inside.high + walls[1], number % 3
            if number < 3:
                high[axis] = inside.low[axis]
            else:
                low[axis] = inside.high[axis]
            if axis < 2:
                low[2], high[2] = self.z
            if side != self.open:
                parts[side if axis == 2 else f"{side} wall"] = Box(low, high)
        return parts


class Obstacle(_Placed):
    """Something that nothing may touch."""

    kind: Literal["obstacle"] = "obstacle"
    z: Span

    def parts(self) -> dict[str, Box]:
        """One box."""
        return {"body": Box.spanning(self.x, self.y, self.z)}


def _handle(center: Point) -> Box:
    return Box(np.array(center) - HANDLE_SIZE / 2, np.array(center) + HANDLE_SIZE / 2)


def _tag(entry: Any) -> str:
    kind = entry.get("kind") if isinstance(entry, dict) else getattr(entry, "kind", "")
    return f"<{kind}>"


Surface = Table | Tray | Bin | Shelf
Fixture = Annotated[
    Annotated[Table, Tag("<table>")]
    | Annotated[Tray, Tag("<tray>")]
    | Annotated[Bin, Tag("<bin>")]
    | Annotated[Shelf, Tag("<shelf>")]
    | Annotated[Obstacle, Tag("<obstacle>")],
    Discriminator(
        _tag,
        custom_error_type="kind",
        custom_error_message="give it a `kind`: table, tray, bin, shelf or obstacle",
    ),
]
