"""The workcell: the one source of geometry."""

from collections.abc import Iterator, Mapping
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import ConfigDict, model_validator

from sem_core import Array
from sem_core.errors import InputError
from sem_core.toolkit import documents
from sem_tabletop.fixtures import Bin, Obstacle, Shelf, Shift, Surface, Table, Tray
from sem_tabletop.geometry import Box
from sem_tabletop.resources import CONFIG_DIR, KITCHEN
from sem_tabletop.robots.files import UrdfArm
from sem_tabletop.workcell_files import OUTSIDE, Format1, Format4

_HEADROOM, _HEADROOM_IN_BINS = 0.4, 0.13
_WIDEST_GAP_TO_BIN = 0.03


class Workcell(Format4):
    """Fixtures and regions in the robot's base frame. See docs/own-cell.md.

    Zones split space without overlap: one for each table, tray, bin and shelf, the bin called
    `bin` in two halves, and then `outside`. A region is one or two zones, or a named part of one.
    """

    model_config = ConfigDict(serialize_by_alias=True)

    @classmethod
    def load(cls, path: Path | str | None = None) -> "Workcell":
        """Read a workcell file, the shipped `kitchen`, or by default the paper's cell."""

        def schema(data: object) -> Any:
            given = data if isinstance(data, dict) else {}
            return cls if "fixtures" in given or given.get("format") in ("2", "3", "4") else Format1

        path = path or CONFIG_DIR / "workcell.yaml"
        path = KITCHEN if str(path) == "kitchen" and not Path(path).is_file() else path
        found = documents.load(path, schema)
        if not isinstance(found, cls):
            return documents.validate(found.upgraded(), cls, str(path))
        if isinstance(arm := found.robot.arm, UrdfArm):
            robot = found.robot.model_dump() | {"arm": arm.beside(Path(path).parent).model_dump()}
            found = found.model_copy(update={"robot": robot})
        if not found.robot.is_default:
            _check_robot(found, path)
        return found

    @model_validator(mode="before")
    @classmethod
    def _upgrade(cls, data: Any) -> Any:
        is_old = isinstance(data, dict) and "table" in data and "fixtures" not in data
        return Format1.model_validate(data).upgraded() if is_old else data

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Return a checked copy with some settings replaced. `update` may name a fixture."""
        data = self.model_dump()
        for name, value in (update or {}).items():
            (data["fixtures"] if name in self.fixtures else data)[name] = value
        return self.model_validate(data)

    def shifted(self, shifts: tuple[Shift, ...]) -> "Workcell":
        """Return the cell with some fixtures moved. Their regions and handles go along."""
        return _shifted(self.key, shifts) if shifts else self

    @cached_property
    def surfaces(self) -> dict[str, Surface]:
        """The tables, then the trays, the bins and the shelves."""
        fixtures, kinds = self.fixtures.items(), (Table, Tray, Bin, Shelf)
        return {n: f for kind in kinds for n, f in fixtures if isinstance(f, kind)}

    @cached_property
    def shelves(self) -> dict[int, Shelf]:
        """The shelves, each by the index of its zone."""
        fixtures = self.surfaces.items()
        return {self.zone_names.index(n): f for n, f in fixtures if isinstance(f, Shelf)}

    @property
    def table(self) -> Table:
        """The first table."""
        return self._first(Table)  # type: ignore[no-any-return]

    @property
    def tray(self) -> Tray:
        """The tray that can be carried, or else the first."""
        return self._first(Tray)  # type: ignore[no-any-return]

    @property
    def bin(self) -> Bin:
        """The bin that can be tilted, or else the first."""
        return self._first(Bin)  # type: ignore[no-any-return]

    def _first(self, kind: type) -> Any:
        own = [fixture for fixture in self.surfaces.values() if isinstance(fixture, kind)]
        if not own:
            raise InputError(f"this workcell has no {kind.__name__.lower()}")
        return min(own, key=lambda fixture: getattr(fixture, "handle", None) is None)

    @cached_property
    def movable(self) -> dict[str, str]:
        """The names of the `tray` that can be carried and the `bin` that can be tilted, if any."""
        with_handles = [n for n, f in self.surfaces.items() if getattr(f, "handle", None)]
        return {self.surfaces[name].kind: name for name in reversed(with_handles)}

    @property
    def is_compliant(self) -> bool:
        """Whether the arm yields to contact. A position-controlled one does not."""
        return self.robot.arm_file().impedance is not None

    @cached_property
    def bin_below_edge(self) -> bool:
        """Whether the bin lies just beyond the table's low-y edge, and no higher."""
        if not any(isinstance(fixture, Bin) for fixture in self.surfaces.values()):
            return False
        if self.table.yaw or self.bin.yaw:
            return False
        gap = self.table.y[0] - self.bin.y[1]
        return 0 <= gap <= _WIDEST_GAP_TO_BIN and self.bin.z[1] <= self.table.z

    @cached_property
    def regions(self) -> dict[str, Box]:
        """Boxes that hold the centres of the blocks in each named region."""
        regions = {name: self._space_over(fixture) for name, fixture in self.surfaces.items()}
        for name, table in self.surfaces.items():
            if isinstance(table, Table):
                # The zone is the whole top. A box can at best leave out a tray behind `work_y`.
                regions[name].low[1], regions[name].high[1] = table.work_y
        regions |= self._halves()
        for name, region in self.named_regions.items():
            regions[name] = box = self._space_over(self.surfaces[region.of])
            for axis, span in enumerate((region.x, region.y)):
                if span:
                    box.low[axis], box.high[axis] = np.clip(span, box.low[axis], box.high[axis])
        return regions

    def region_summary(self) -> dict[str, dict[str, Any]]:
        """Return each region's `min` and `max` corner, and any `yaw` about its centre, as JSON."""
        summary: dict[str, dict[str, Any]] = {}
        for name, box in self.regions.items():
            shift = box.center - (box.low + box.high) / 2
            summary[name] = {"min": (box.low + shift).tolist(), "max": (box.high + shift).tolist()}
            summary[name] |= {"yaw": box.yaw} if box.yaw else {}
        return summary

    def surface_of(self, region: str) -> str:
        """Return the name of the fixture that a region or a zone belongs to."""
        if region in self.named_regions:
            return self.named_regions[region].of
        return region if region in self.surfaces else "bin"

    def surfaces_at(self, point: tuple[float, float], region: str | None = None) -> list[str]:
        """Return the surfaces at an (x, y), of all or of one region. A tray hides its table."""
        found = []
        for name in [region] if region else self.surfaces:
            spot = np.array([[*point, self.floor(name) + 0.02]])
            zone = self.zone_names[self.zones(spot)[0]]
            if zone != OUTSIDE and self.surface_of(zone) == self.surface_of(name):
                found += [self.surface_of(name)] * int(
                    not region or self.regions[name].contains(spot)[0]
                )
        return found

    def floor(self, region: str) -> float:
        """Return the height, in metres, of the surface that blocks rest on in a region."""
        return self.surfaces[self.surface_of(region)].floor

    @cached_property
    def zone_names(self) -> tuple[str, ...]:
        """Each zone's name, by index."""
        return (*self.zone_boxes, OUTSIDE)

    def zones_of(self, region: str) -> list[int]:
        """Return the indices of the zones that a region lies in."""
        if region in self.zone_boxes:
            return [self.zone_names.index(region)]
        names = list(self.zone_boxes)
        return [
            i for i, name in enumerate(names) if self.surface_of(name) == self.surface_of(region)
        ]

    def zones_on(self, *kinds: str) -> Array:
        """Return a boolean for each zone: whether its fixture is of one of these kinds."""
        fixtures = (self.surfaces[self.surface_of(name)] for name in self.zone_boxes)
        return np.array([*(fixture.kind in kinds for fixture in fixtures), False])

    def zones(self, points: Array) -> Array:
        """Return the zones of (..., 3) points, as (...) indices into `zone_names`."""
        # Comparing along contiguous rows of one coordinate is several times quicker.
        columns = np.ascontiguousarray(points.reshape(-1, 3).T, np.float32)
        low, high, ranks, by_rank = self._zone_lookup
        inside = np.asarray(((columns >= low) & (columns <= high)).all(axis=1))
        for zone, box in enumerate(self.zone_boxes.values()):
            if box.yaw:
                inside[zone] = box.contains(columns.T)
        return np.asarray(by_rank[(inside * ranks).max(axis=0)]).reshape(points.shape[:-1])

    @cached_property
    def zone_boxes(self) -> dict[str, Box]:
        """The space of each zone but `outside`, by name."""
        boxes: dict[str, Box] = {}
        for name, fixture in self.surfaces.items():
            boxes |= (name == "bin" and self._halves()) or {name: self._space_over(fixture)}
        return boxes

    @cached_property
    def _zone_lookup(self) -> tuple[Array, Array, Array, Array]:
        """Where spaces overlap, the higher floor wins: a tray's over its table's."""
        names, boxes = list(self.zone_boxes), self.zone_boxes.values()
        order = sorted(range(len(names)), key=lambda i: (self.floor(names[i]), i))
        ranks = (np.argsort(order) + 1).astype(np.int8)[:, None]
        corners = [[box.low for box in boxes], [box.high for box in boxes]]
        low, high = np.array(corners, np.float32)[..., None]
        return low, high, ranks, np.array([len(names), *order])

    def _space_over(self, fixture: Surface) -> Box:
        if isinstance(fixture, Bin):
            heights = fixture.floor, max(fixture.z[1], fixture.floor + _HEADROOM_IN_BINS)
        else:
            heights = (
                fixture.z if isinstance(fixture, Shelf) else (fixture.z, fixture.z + _HEADROOM)
            )
        return fixture.placed(Box.spanning(fixture.x, fixture.y, heights))

    def _halves(self) -> dict[str, Box]:
        if not isinstance(whole := self.surfaces.get("bin"), Bin):
            return {}
        low, high, middle = self._space_over(whole), self._space_over(whole), sum(whole.y) / 2
        low.high[1] = high.low[1] = middle
        near, far = (high, low) if middle < sum(self.table.y) / 2 else (low, high)
        return {"near_bin": near, "far_bin": far}

    @property
    def hinge(self) -> Array:
        """A point on the bin's hinge, which runs along x."""
        return np.array([sum(self.bin.x) / 2, self.bin.y[0], self.bin.z[0]])

    @cached_property
    def solids(self) -> dict[str, dict[str, Box]]:
        """The boxes each fixture is made of, at rest: fixture name to part name to box."""
        solids = {
            name: {part: fixture.placed(box) for part, box in fixture.parts().items()}
            for name, fixture in self.fixtures.items()
        }
        if "tray" in self.movable:
            solids[next(iter(self.surfaces))] |= self.tray.stops()
        return solids

    @cached_property
    def solid_rows(self) -> Array:
        """(M, 7): all those boxes."""
        return np.array([box.row() for parts in self.solids.values() for box in parts.values()])

    @cached_property
    def obstacle_rows(self) -> Array:
        """(M, 7): the cell's own obstacles."""
        own = [
            self.solids[n]["body"].row()
            for n, f in self.fixtures.items()
            if isinstance(f, Obstacle)
        ]
        return np.reshape(own, (-1, 7))

    @cached_property
    def key(self) -> str:
        """All its settings as text, for caches."""
        return self.model_dump_json()

    def differences(self, other: "Workcell") -> list[str]:
        """Return the settings that differ and matter to the models, such as `bin.friction`."""
        if list(self.surfaces) != list(other.surfaces):
            return ["the tables, trays and bins"]
        theirs = dict(_modelled(other))
        return [name for name, value in _modelled(self) if value != theirs.get(name)]


def _check_robot(cell: Workcell, path: Path | str) -> None:
    """Build it once, so that whatever is wrong with its URDF is said before anything starts."""
    from sem_tabletop.motion.kinematics import Chain
    from sem_tabletop.robots.model import RobotModel
    from sem_tabletop.sim.robot import check_robot

    try:
        model = RobotModel.of(cell.robot)
        _ = Chain.of(model).posture
        check_robot(model)
    except InputError as error:
        raise InputError(f"{path}: robot: {error}") from None
    for name in cell.joint_limits:
        if int(name[-1]) > (count := len(model.low)):
            raise InputError(f"{path}: joint_limits has {name}, but the arm has {count} joints")


@lru_cache(maxsize=16)
def _shifted(key: str, shifts: tuple[Shift, ...]) -> Workcell:
    data = Workcell.model_validate_json(key).model_dump()
    for name, x, y, yaw in shifts:
        if name not in data["fixtures"]:
            raise InputError(f"the workcell has no fixture {name[:80]!r} that could be shifted")
        fixture = data["fixtures"][name]
        fixture["yaw"] += yaw
        if handle := fixture.get("handle"):
            fixture["handle"] = np.add(handle, [x, y, 0]).tolist()
        for part in (fixture, *(r for r in data["regions"].values() if r["of"] == name)):
            for axis, by in (("x", x), ("y", y)):
                part[axis] = part[axis] and (part[axis][0] + by, part[axis][1] + by)
    return documents.validate(data, Workcell, "the workcell as the camera sees it")


def _modelled(cell: Workcell) -> Iterator[tuple[str, object]]:
    """Obstacles, regions, the robot and the size of a table are left out: no effect needs them."""
    yield from (("home", cell.home), ("bin_penalty", cell.bin_penalty))
    for name, fixture in cell.surfaces.items():
        extents = {"x", "y", "work_x", "work_y"} if isinstance(fixture, Table) else {"discards"}
        for key, value in fixture.model_dump(exclude=extents).items():
            yield f"{name}.{key}", value
    if cell.movable and cell.bin_below_edge:
        yield f"{next(iter(cell.surfaces))}.y", cell.table.y[0]
