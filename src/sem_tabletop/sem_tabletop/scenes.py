"""Scene files and messages, and the checks that what they say could be so."""

from contextvars import ContextVar
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr, model_validator

from sem_core import Array, Schema
from sem_core.toolkit import FormatVersion, Name, PlacedError, documents, normal_name
from sem_tabletop import relations
from sem_tabletop.fixtures import Metres, Point, Yaw
from sem_tabletop.geometry import Box, bottom, depth_inside, separation, top
from sem_tabletop.meshes import read_parts
from sem_tabletop.shapes import (
    HEAVIEST_ITEM,
    LARGEST_ITEM,
    SMALLEST_ITEM,
    Item,
    Shape,
    attitude,
    orientation,
    usual_mass,
)
from sem_tabletop.solids import MOST_CORNERS, MOST_PARTS, Corners, Parts, as_corners, convex_corners
from sem_tabletop.state import (
    DEFAULT_SIZE,
    LONGEST_SIDE,
    MAX_BLOCKS,
    SHORTEST_SIDE,
    WIDEST_GRASP,
    State,
    box_data,
)
from sem_tabletop.workcell import Workcell

# Set while a scene file is read. A message or a log never makes us open a path.
_MESH_FOLDER: ContextVar[Path | None] = ContextVar("mesh_folder", default=None)
Loaded = TypeVar("Loaded", bound=Schema)
_SMALLEST_BOWL = (0.08, 0.03)
# Room for measurement noise in a scene typed up from a real table.
_SLACK = 0.006


def _side(size: float) -> float:
    if not SHORTEST_SIDE <= size <= LONGEST_SIDE:
        raise ValueError(
            f"a block's side must be between {SHORTEST_SIDE} and {LONGEST_SIDE} m, not {size:g}"
        )
    return size


def _spannable(sides: Any) -> Any:
    if np.min(sides) > WIDEST_GRASP:
        raise ValueError(f"the hand spans {WIDEST_GRASP} m, so a block needs a side no longer")
    return sides


def _three(size: Any) -> Any:
    return size if isinstance(size, list | tuple) else [size] * 3


BlockId = Annotated[int, Field(ge=0, lt=2**31)]
_Side = Annotated[Metres, AfterValidator(_side)]
_Length = Annotated[Metres, Field(gt=0)]
Size = Annotated[_Side, AfterValidator(_spannable)]
_Sides = Annotated[tuple[_Length, _Length, _Length], BeforeValidator(_three)]
_Corners = Annotated[list[Point], Field(max_length=MOST_CORNERS)]
MaxTilt = Annotated[Yaw, Field(ge=0.02, le=np.pi)]


def _kilograms(mass: float) -> float:
    if not 0 < mass <= HEAVIEST_ITEM:
        hint = f"; if these are grams, write {mass / 1000:g}" if mass >= 10 else ""
        raise ValueError(f"the mass must be above 0 and up to {HEAVIEST_ITEM:g} kg{hint}")
    return mass


def _plain(text: Any) -> Any:
    return normal_name(text) if isinstance(text, str) else text


class Described(Schema):
    """What an object is. With none of these but a block's `size`, it is a plain block."""

    label: Annotated[str, Field(max_length=64), BeforeValidator(_plain)] = ""
    shape: Annotated[Shape, BeforeValidator(_plain)] = "box"
    size: _Sides | None = None
    mass: Annotated[float, AfterValidator(_kilograms)] | None = None
    mesh: str | None = None
    scale: float = Field(default=1.0, gt=0)
    hull: _Corners = []
    parts: list[_Corners] = Field(default=[], max_length=MOST_PARTS)
    max_tilt: MaxTilt | None = None
    _hull: Corners = PrivateAttr(default=())
    _parts: Parts = PrivateAttr(default=())

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if self.mesh is not None or self.hull or self.parts:
            self._read_mesh()
        elif self.shape == "mesh" or "scale" in self.model_fields_set:
            raise ValueError("give the path of its file as `mesh`")
        if self.size is None and self.shape != "box":
            raise ValueError(f"give the {self.shape}'s `size`: its diameter twice, and its height")
        if self.size and (problem := self._size_problem(self.size)):
            raise PlacedError(problem, "size")
        return self

    def _read_mesh(self) -> None:
        try:
            if self.mesh is None:
                parts = [convex_corners(np.array(part)) for part in self.parts or [self.hull]]
            elif folder := _MESH_FOLDER.get():
                size = None if self.size is None else np.array(self.size)
                parts = read_parts(folder / Path(self.mesh).expanduser(), self.scale, size)
            else:
                raise ValueError("only a file can name a mesh; give its corners as `hull`")
        except ValueError as error:
            raise PlacedError(str(error), "hull" if self.mesh is None else "mesh") from None
        corners = convex_corners(np.vstack(parts))
        vars(self)["size"] = tuple((2 * np.abs(corners).max(axis=0)).round(5).tolist())
        if "shape" not in self.model_fields_set or self.shape == "mesh":
            vars(self)["shape"], self._hull = "mesh", as_corners(corners)
            self._parts = tuple(map(as_corners, parts)) if parts[1:] else ()

    def _size_problem(self, size: tuple[float, float, float]) -> str:
        least = SMALLEST_ITEM if self.is_everyday else SHORTEST_SIDE
        for side in (side for side in size if not least <= side <= LARGEST_ITEM):
            return f"a side must be between {least} and {LARGEST_ITEM} m, not {side:g}"
        if self.shape in ("cylinder", "bowl") and abs(size[0] - size[1]) > 0.05 * size[0]:
            return f"a {self.shape} is round about its own z, so its x and y must be equal"
        if self.shape == "bowl" and (size[0] < _SMALLEST_BOWL[0] or size[2] < _SMALLEST_BOWL[1]):
            return "a bowl must be at least {} m wide and {} m high".format(*_SMALLEST_BOWL)
        return ""

    @property
    def is_everyday(self) -> bool:
        """Whether it is more than a plain block."""
        large = self.size and (max(self.size) > LONGEST_SIDE or min(self.size) > WIDEST_GRASP)
        return bool(self.label or self.shape != "box" or self.mass or self.max_tilt or large)

    def item(self, side: float = DEFAULT_SIZE) -> Item:
        """Return it as an item. Without a size it is a cube of this `side`."""
        x, y, z = self.size or (side, side, side)
        size = (max(x, y), max(x, y), z) if self.shape in ("cylinder", "bowl") else (x, y, z)
        mass = self.mass or usual_mass(self.shape, size)
        return Item(
            self.label or self.shape,
            self.shape,
            size,
            mass,
            self._hull,
            self._parts,
            self.max_tilt or 0.0,
        )


class _Block(Described):
    id: BlockId
    color: Name = "gray"
    position: Point
    yaw: Yaw = 0.0
    tilt: Yaw = 0.0
    spin: Yaw = 0.0

    @model_validator(mode="after")
    def _check_color(self) -> Self:
        if not (self.is_everyday or "color" in self.model_fields_set):
            raise PlacedError("give it a `color`, or a `label`", "color")
        if self.mesh and self.shape == "mesh":
            self._settle()
        return self

    def _settle(self) -> None:
        """A file's axes need not be those of a rest, so it tips into the nearest one."""
        item, given = self.item(), orientation(self.yaw, self.tilt, self.spin)
        before, after = (item.solid.box(turn) for turn in (given, item.solid.settled(given)))
        x, y, z = self.position
        z += bottom(before) - bottom(after)
        yaw, tilt, spin = attitude(item.solid.settled(given))
        vars(self).update(position=(x, y, float(z)), yaw=yaw, tilt=tilt, spin=spin)

    @property
    def is_everyday(self) -> bool:
        return super().is_everyday or bool(self.tilt)


class _Obstacle(Schema):
    position: Point
    size: _Sides
    yaw: Yaw = 0.0


class Blocks(Schema):
    """Blocks as a file or message lists them, wherever they are."""

    format: FormatVersion = 1
    size: Size = DEFAULT_SIZE
    blocks: list[_Block] = Field(min_length=1, max_length=MAX_BLOCKS)
    obstacles: list[_Obstacle] = Field(default=[], max_length=MAX_BLOCKS)
    unseen: list[_Obstacle] = Field(default=[], max_length=MAX_BLOCKS)
    hand: Point | None = None

    @model_validator(mode="before")
    @classmethod
    def _accept_objects(cls, data: Any) -> Any:
        if not (isinstance(data, dict) and "objects" in data):
            return data
        if "blocks" in data:
            raise ValueError("list everything under either `blocks` or `objects`, not both")
        return {"blocks" if key == "objects" else key: value for key, value in data.items()}

    @model_validator(mode="after")
    def _check_ids(self) -> Self:
        ids = [block.id for block in self.blocks]
        for i, id_ in enumerate(ids):
            if id_ in ids[:i]:
                raise PlacedError(f"id {id_} is used twice; give each block its own", "blocks", i)
        return self

    def state(self) -> State:
        """The blocks as a planner state."""
        ids, colors = tuple(b.id for b in self.blocks), tuple(b.color for b in self.blocks)
        rows = [[*b.position, b.yaw, *(b.size or [self.size] * 3)] for b in self.blocks]
        obstacles, unseen = (
            np.array([[*box.position, box.yaw, *box.size] for box in boxes])
            for boxes in (self.obstacles, self.unseen)
        )
        items = [b.item(self.size) if b.is_everyday else None for b in self.blocks]
        turns = orientation(*np.transpose([(b.yaw, b.tilt, b.spin) for b in self.blocks]))
        state = State.posed(ids, colors, items, np.array(rows), turns).among(obstacles, unseen)
        return state.with_posture(np.array(self.hand or (), float))


def scene_data(state: State) -> dict[str, Any]:
    """A state as the content of a scene file."""
    content = {"format": 1, "size": min(state.size, WIDEST_GRASP), "blocks": state.blocks()}
    content |= {"hand": state.posture.round(4).tolist()} if state.posture.size else {}
    obstacles = list(map(box_data, state.obstacles))
    return content | ({"obstacles": obstacles} if obstacles else {})


def scene_schema(cell: Workcell) -> type[Blocks]:
    """The schema of blocks that really could be standing like that in `cell`."""
    return _scene_schema(cell.key)


@lru_cache(maxsize=4)
def _scene_schema(workcell: str) -> type[Blocks]:
    cell = Workcell.model_validate_json(workcell)

    class Scene(Blocks):
        @model_validator(mode="after")
        def _check_places(self) -> Self:
            state = self.state()
            for i in range(len(state.ids)):
                if problem := outside_problem(state, i, cell) or _rest_problem(state, i, cell):
                    raise PlacedError(problem, "blocks", i, "position")
            return self

    return Scene


def load_scene(path: Path | str, cell: Workcell) -> State:
    """Return the state in a scene file. See docs/everyday-objects.md.

    Raises:
        InputError: The file cannot be read, or its blocks could not stand so in this cell.
    """
    return load_with_meshes(path, scene_schema(cell)).state()


def load_with_meshes(path: Path | str, schema: type[Loaded]) -> Loaded:
    """Read a file whose objects may name meshes, by paths that are relative to it."""
    token = _MESH_FOLDER.set(Path(path).expanduser().parent)
    try:
        return documents.load(path, schema)
    finally:
        _MESH_FOLDER.reset(token)


def outside_problem(state: State, i: int, cell: Workcell) -> str:
    """Why block `i` is outside the workcell, or the empty string."""
    position = state.positions[i]
    if cell.zones(position[None])[0] < len(cell.zone_names) - 1:
        return ""
    name = min(cell.surfaces, key=lambda n: float(cell.regions[n].distance(position)))
    box = cell.regions[name].bounds()
    return (
        f"{state.name(i)} at {position.round(3).tolist()} is outside the workcell; the "
        f"nearest region, {name}, spans {box.low.round(3).tolist()} to {box.high.round(3).tolist()}"
    )


def _rest_problem(state: State, i: int, cell: Workcell) -> str:
    block, name, bowls = state.boxes[i], state.name(i), relations.containers(state)

    def inside(boxes: Array) -> Array:
        shared = np.minimum(top(boxes), top(block)) - np.maximum(bottom(boxes), bottom(block))
        return np.flatnonzero((separation(block, boxes) < -_SLACK) & (shared > _SLACK))

    for j in inside(state.boxes[:i]):
        nested = bowls[i] == j or bowls[j] == i or bowls[i] == bowls[j] >= 0
        # What leans on something fills little of the box around it.
        leans = abs(np.sin(2 * state.tilts[[i, j]])).max() > 0.3
        apart = leans and depth_inside(block[Box.POSITION], state.boxes[j]) < 0
        if not (nested or apart) and _level_gap(state, i, j) < -_SLACK:
            return f"{name} overlaps {state.name(j)}; move them apart"
    zone = cell.zone_names[cell.zones(block[None, Box.POSITION])[0]]
    resting = cell.floor(zone) + block[Box.HEIGHT] / 2
    under = (separation(block, state.boxes) < 0) & (abs(top(state.boxes) - bottom(block)) < _SLACK)
    under |= bowls[i] >= 0
    if block[2] < resting - _SLACK or (block[2] > resting + _SLACK and not under.any()):
        how = "floats above" if block[2] > resting else "is sunk into"
        return f"{name} {how} the {zone}; resting there, its z is {resting:g}"
    for fixture, parts in cell.solids.items():
        if len(inside(np.array([box.row() for box in parts.values()]))):
            return f"{name} is in a wall of the {fixture}; move it clear"
    return f"{name} is inside an obstacle" if len(inside(state.obstacles)) else ""


def _level_gap(state: State, i: int, j: int) -> float:
    """Between two footprints. The box around something round has corners that are not there."""
    pair, is_round = state.boxes[[i, j]], state.stands_as("cylinder", "bowl")[[i, j]]
    circle, other = pair if is_round[0] else pair[::-1]
    if is_round.all():
        return float(
            np.linalg.norm((circle - other)[:2]) - (circle[Box.SIZE_X] + other[Box.SIZE_X]) / 2
        )
    if is_round.any():
        return float(
            relations.corner_gap(circle * [1, 1, 1, 1, 0, 0, 1], other) - circle[Box.SIZE_X] / 2
        )
    return float(separation(circle, other))


def message_data(scene: Any) -> dict[str, object]:
    """Return a `sem_msgs/Scene` as a scene file has it. Older bags lack its later fields."""
    boxes = {
        name: list(map(_box_entry, getattr(scene, name, ()))) for name in ("obstacles", "unseen")
    }
    return {
        "blocks": list(map(_block_entry, scene.blocks)),
        "size": scene.size or DEFAULT_SIZE,
        "hand": next(([p.x, p.y, p.z] for p in getattr(scene, "hand", ())), None),
        **boxes,
    }


def _block_entry(block: Any) -> dict[str, object]:
    later = {
        key: getattr(block, key, None)
        for key in ("label", "shape", "mass", "tilt", "spin", "max_tilt")
    }
    later["hull"] = [[v.x, v.y, v.z] for v in getattr(block, "hull", ())]
    later["parts"] = [[[v.x, v.y, v.z] for v in p.points] for p in getattr(block, "parts", ())]
    entry = {"id": block.id, **_box_entry(block)} | {k: v for k, v in later.items() if v}
    return entry | ({"color": block.color} if block.color or not later["label"] else {})


def _box_entry(box: Any) -> dict[str, object]:
    position, size = ([v.x, v.y, v.z] for v in (box.position, box.size))
    # Rounded, or a side of just 8 cm that has been through float32 would be too long.
    sides = {"size": [round(side, 6) for side in size]} if any(size) else {}
    return {"position": position, "yaw": box.yaw} | sides
