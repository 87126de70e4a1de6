"""Scene files and messages, and the checks that what they say could be so."""

from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from sem_core.files import documents
from sem_core.files.documents import FormatVersion, Name, PlacedError, Schema
from sem_tabletop.fixtures import Metres, Point
from sem_tabletop.geometry import bottom, separation, top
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


def _radians(angle: float) -> float:
    if abs(angle) > 2 * np.pi + 0.01:
        raise ValueError(f"{angle:g} looks like degrees; write radians ({np.radians(angle):.3f})")
    return angle


def _no_degrees(text: Any) -> Any:
    if isinstance(text, str) and text.rstrip().endswith(("°", "deg", "degrees")):
        raise ValueError(f"{text!r} is in degrees; write radians (90 degrees are 1.571)")
    return text


def _three(size: Any) -> Any:
    return size if isinstance(size, list | tuple) else [size] * 3


BlockId = Annotated[int, Field(ge=0, lt=2**31)]
Yaw = Annotated[float, BeforeValidator(_no_degrees), AfterValidator(_radians)]
_Side = Annotated[Metres, AfterValidator(_side)]
_Length = Annotated[Metres, Field(gt=0)]
Size = Annotated[_Side, AfterValidator(_spannable)]
_Sides = Annotated[tuple[_Side, _Side, _Side], BeforeValidator(_three), AfterValidator(_spannable)]


class _Block(Schema):
    id: BlockId
    color: Name
    position: Point
    yaw: Yaw = 0.0
    size: _Sides | None = None


class _Obstacle(Schema):
    position: Point
    size: Annotated[tuple[_Length, _Length, _Length], BeforeValidator(_three)]
    yaw: Yaw = 0.0


class Blocks(Schema):
    """Blocks as a file or message lists them, wherever they are."""

    format: FormatVersion = 1
    size: Size = DEFAULT_SIZE
    blocks: list[_Block] = Field(min_length=1, max_length=MAX_BLOCKS)
    obstacles: list[_Obstacle] = Field(default=[], max_length=MAX_BLOCKS)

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
        obstacles = [[*o.position, o.yaw, *o.size] for o in self.obstacles]
        return State.of(ids, colors, np.array(rows), np.array(obstacles))


def scene_data(state: State) -> dict[str, Any]:
    """A state as the content of a scene file."""
    content = {"format": 1, "size": min(state.size, WIDEST_GRASP), "blocks": state.blocks()}
    obstacles = list(map(box_data, state.obstacles))
    return content | ({"obstacles": obstacles} if obstacles else {})


def scene_schema(cell: Workcell) -> type[Blocks]:
    """The schema of blocks that really could be standing like that in `cell`."""
    return _scene_schema(cell.model_dump_json())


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
    """Return the state in a scene file. See docs/files.md.

    Raises:
        InputError: The file cannot be read, or its blocks could not stand so in this cell.
    """
    return documents.load(path, scene_schema(cell)).state()


def outside_problem(state: State, i: int, cell: Workcell) -> str:
    """Why block `i` is outside the workcell, or the empty string."""
    position = state.positions[i]
    if cell.zones(position[None])[0] < len(cell.zone_names) - 1:
        return ""
    name = min(cell.surfaces, key=lambda n: float(cell.regions[n].distance(position)))
    box = cell.regions[name]
    return (
        f"block {state.ids[i]} at {position.round(3).tolist()} is outside the workcell; the "
        f"nearest region, {name}, spans {box.low.round(3).tolist()} to {box.high.round(3).tolist()}"
    )


def _rest_problem(state: State, i: int, cell: Workcell) -> str:
    block, name = state.values[i], f"block {state.ids[i]}"

    def inside(boxes: Any) -> Any:
        shared = np.minimum(top(boxes), top(block)) - np.maximum(bottom(boxes), bottom(block))
        return np.flatnonzero((separation(block, boxes) < -_SLACK) & (shared > _SLACK))

    for j in inside(state.values[:i]):
        return f"{name} overlaps block {state.ids[j]}; move them apart"
    zone = cell.zone_names[cell.zones(block[None, :3])[0]]
    resting = cell.floor(zone) + block[6] / 2
    under = (separation(block, state.values) < 0) & (
        abs(top(state.values) - bottom(block)) < _SLACK
    )
    if block[2] < resting - _SLACK or (block[2] > resting + _SLACK and not under.any()):
        how = "floats above" if block[2] > resting else "is sunk into"
        return f"{name} {how} the {zone}; resting there, its z is {resting:g}"
    for fixture, parts in cell.solids.items():
        if len(inside(np.array([box.row() for box in parts.values()]))):
            return f"{name} is in a wall of the {fixture}; move it clear"
    return f"{name} is inside an obstacle" if len(inside(state.obstacles)) else ""
