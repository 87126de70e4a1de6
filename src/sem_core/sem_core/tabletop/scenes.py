"""Start states: generated from a seed, or read from a scene file and checked."""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from sem_core.errors import InputError
from sem_core.files import documents
from sem_core.files.documents import FormatVersion, PlacedError, Schema
from sem_core.state import DEFAULT_SIZE, MAX_BLOCKS, State, normal_name
from sem_core.tabletop.workcell import OUTSIDE, ZONES, Metres, Point, Workcell

DEFAULT_BLOCKS = {"red": 3, "green": 3}
# Room for measurement noise in a scene typed up from a real table.
_SLACK = 0.006


def _name(text: str) -> str:
    if text[-1] in ".,;":
        raise ValueError(f"remove the {text[-1]!r} after {text[:-1]!r}")
    return normal_name(text)


def _graspable(size: float) -> float:
    if not 0.015 <= size <= 0.05:
        raise ValueError(f"a block's edge must be between 0.015 and 0.05 m, not {size:g}")
    return size


Name = Annotated[str, Field(min_length=1, max_length=64), AfterValidator(_name)]
BlockId = Annotated[int, Field(ge=0, lt=2**31)]
Size = Annotated[Metres, AfterValidator(_graspable)]


class _Block(Schema):
    id: BlockId
    color: Name
    position: Point


class Blocks(Schema):
    """Blocks as a file or message lists them, wherever they are."""

    format: FormatVersion = 1
    size: Size = DEFAULT_SIZE
    blocks: list[_Block] = Field(min_length=1, max_length=MAX_BLOCKS)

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
        return State(ids, colors, np.array([b.position for b in self.blocks]), self.size)


class _Counts(Schema):
    blocks: dict[Name, Annotated[int, Field(ge=0, le=MAX_BLOCKS)]]
    size: Size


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
    """Read a scene file."""
    return documents.load(path, scene_schema(cell)).state()


def outside_problem(state: State, i: int, cell: Workcell) -> str:
    """Why block `i` is outside the workcell, or the empty string."""
    position = state.positions[i]
    if cell.zones(position[None])[0] != OUTSIDE:
        return ""
    name = min(("table", "tray", "bin"), key=lambda n: float(cell.regions[n].distance(position)))
    box = cell.regions[name]
    return (
        f"block {state.ids[i]} at {position.round(3).tolist()} is outside the workcell; the "
        f"nearest region, {name}, spans {box.low.round(3).tolist()} to {box.high.round(3).tolist()}"
    )


def _rest_problem(state: State, i: int, cell: Workcell) -> str:
    position, size = state.positions[i], state.size
    offsets = state.positions - position
    for j in np.flatnonzero(np.abs(offsets[:i]).max(axis=1, initial=0) < size - _SLACK):
        return f"block {state.ids[i]} overlaps block {state.ids[j]}; keep them {size:g} m apart"
    zone = ZONES[cell.zones(position[None])[0]]
    resting = cell.floor(zone) + size / 2
    below = (np.abs(offsets[:, :2]).max(axis=1) < size) & (offsets[:, 2] < -size / 4)
    supported = (offsets[below, 2] > -size - _SLACK).any()
    if position[2] < resting - _SLACK or (position[2] > resting + _SLACK and not supported):
        how = "floats above" if position[2] > resting else "is sunk into"
        return f"block {state.ids[i]} {how} the {zone}; resting there, its z is {resting:g}"
    if zone != "table":
        box = cell.regions["tray" if zone == "tray" else "bin"]
        room = np.concatenate([position[:2] - box.low[:2], box.high[:2] - position[:2]])
        walls = room[[0, 2, 3]] if zone == "tray" else room
        if walls.min() < size / 2 - _SLACK:
            return f"block {state.ids[i]} is in a wall of the {zone}; keep {size / 2:g} m from it"
    return ""


def grid_scene(
    cell: Workcell,
    rng: np.random.Generator,
    blocks: Mapping[str, int | str] = DEFAULT_BLOCKS,
    size: float = DEFAULT_SIZE,
) -> State:
    """Blocks shuffled over the table's noisy grid; `blocks` maps colour to count."""
    counts = documents.validate({"blocks": dict(blocks), "size": size}, _Counts, "scene")
    colors = tuple(color for color, count in counts.blocks.items() for _ in range(count))
    spots = np.array([(x, y) for x in cell.grid.x for y in cell.grid.y])
    if not 1 <= len(colors) <= min(len(spots), MAX_BLOCKS):
        raise InputError(
            f"{len(colors)} blocks asked for, but the workcell's grid holds 1 to {len(spots)} "
            f"(a scene file may list up to the limit of {MAX_BLOCKS})"
        )
    xy = rng.permutation(spots)[: len(colors)]
    xy = xy + rng.uniform(-cell.grid.noise, cell.grid.noise, xy.shape)
    z = np.full(len(colors), cell.floor("table") + size / 2)
    return State(tuple(range(len(colors))), colors, np.column_stack([xy, z]), size)


def scattered_scene(cell: Workcell, rng: np.random.Generator, like: State) -> State:
    """The blocks of `like` spread over table, tray and bin, as in the middle of some task.

    Skills that need a loaded tray or bin never apply to a grid scene, so they start from these.
    """
    names = ZONES[:OUTSIDE]
    shares = rng.dirichlet([1.0, 0.4, 0.4, 0.15])
    margin = like.size / 2 + cell.tray.thickness + 0.002
    placed: list[list[float]] = []
    for attempt in range(10_000):
        name = names[rng.choice(len(names), p=shares if attempt < 200 else None)]
        box = cell.regions[name]
        x, y = rng.uniform(box.low[:2] + margin, box.high[:2] - margin)
        if all(max(abs(x - p[0]), abs(y - p[1])) > like.size + 0.002 for p in placed):
            placed.append([x, y, cell.floor(name) + like.size / 2])
        if len(placed) == len(like.ids):
            return like.at(np.array(placed))
    raise InputError(f"the workcell has no room for {len(like.ids)} blocks")
