"""How blocks and workcells are stored, and which networks read them."""

import json
from collections.abc import Hashable
from dataclasses import asdict, replace
from typing import TYPE_CHECKING

import numpy as np

from sem_core import Array, Representation
from sem_core.toolkit import NO_POSTURE, Encoding, JsonObject
from sem_tabletop.furniture import Fixtures, circumstances
from sem_tabletop.models import encodings
from sem_tabletop.models.cells import CellEncoding
from sem_tabletop.models.everyday import EverydayEncoding
from sem_tabletop.shapes import Item
from sem_tabletop.solids import as_corners
from sem_tabletop.state import DEFAULT_SIZE, TILT, State
from sem_tabletop.workcell import Workcell

if TYPE_CHECKING:
    from sem_tabletop.world import Tabletop

_FOR_EQUAL_CUBES = {"cubes": encodings.Cubes, "paper": encodings.Paper, "latent": encodings.Latent}
_FOR_ANY_BOXES = {
    "default": CellEncoding,
    "blocks": encodings.BlockEncoding,
    "objects": EverydayEncoding,
}


class TabletopRepresentation(Representation["Tabletop", State]):
    """A stored state keeps its colours, its obstacles and its workcell."""

    def setup(self) -> dict[str, object]:
        """Return the workcell."""
        return self.world.cell.model_dump(mode="json")

    def mismatch(self, recorded: JsonObject) -> str:
        """For models of one workcell, name its settings that differ and that effects depend on."""
        if self.world.in_any_cell:
            return ""
        try:
            changed = Workcell.model_validate(recorded).differences(self.world.cell)
        except ValueError:
            return "a workcell that cannot be read"
        return f"another workcell ({', '.join(changed)} differ)" if changed else ""

    def circumstances(self, state: State | None = None) -> dict[str, float]:
        """Return the friction and the heights of each fixture, and so on."""
        cell = state and state.fixtures and state.fixtures.cell
        return circumstances(cell or self.world.cell) if self.world.in_any_cell else {}

    def as_found(self, state: State) -> "Tabletop":
        """Return the world with its fixtures where the camera has found them."""
        world, filed = self.world, self.world.filed_cell or self.world.cell
        cell = filed.shifted(state.shifts)
        return world if cell.key == world.cell.key else replace(world, cell=cell, filed_cell=filed)

    def for_planning(self, state: State) -> State:
        """Add the fixtures. The arm may stay out between steps, unless a camera needs the view."""
        world = self.world
        state = state.within(Fixtures.of(world.cell))
        if world.has_camera or not world.in_any_cell:
            return state.with_posture(NO_POSTURE)
        return state if state.posture.size else state.with_posture(np.array(world.cell.home))

    def work_per_object(self) -> float:
        """Return more for everyday objects, which have 12 numbers where blocks have 7."""
        return 12 / 7 if self.world.everyday else 1.0

    def header(self, state: State) -> dict[str, object]:
        """Return the objects' ids and colours, the workcell, and any items and obstacles."""
        header: dict[str, object] = {"ids": state.ids, "colors": state.colors, "size": state.size}
        cell = (state.fixtures and state.fixtures.cell) or self.as_found(state).cell
        header["workcell"] = json.loads(cell.key)
        if any(state.items):
            header["items"] = [item and asdict(item) for item in state.items]
        return header | ({"obstacles": state.obstacles.tolist()} if len(state.obstacles) else {})

    def restore(self, header: JsonObject, values: Array) -> State:
        """Rebuild a state, with the columns that this world's models read.

        Rows have 7 or 12 numbers or, in format 1, the 3 of a position.
        """
        ids, size = tuple(header["ids"]), header.get("size", DEFAULT_SIZE)
        rows = values.reshape(len(ids), -1)
        state = State(ids, tuple(header.get("colors", ["red"] * len(ids))), rows[:, :3], size)
        state = state if rows.shape[1] == 3 else state.with_values(rows[:, :TILT])
        if (self.world.everyday or self.world.in_any_cell) and rows.shape[1] > TILT:
            items = header.get("items", [None] * len(ids))
            state = state.holding(tuple(item and _item(item) for item in items), rows[:, TILT:])
        state = state.among(np.array(header.get("obstacles", [])))
        # Before format 4, a run folder held the states of one workcell.
        if cell := header.get("workcell") or header.get("setup"):
            state = state.within(Fixtures.of(json.dumps(cell)))
        return self.world.as_learned(state)

    def with_models(self, architecture: str) -> "Tabletop":
        """Models of one workcell decide whether the facts are those of everyday objects."""
        everyday = self.world.everyday if architecture == "default" else architecture == "objects"
        if (self.world.architecture, self.world.everyday) == (architecture, everyday):
            return self.world
        return replace(self.world, architecture=architecture, everyday=everyday)

    def encoding(self, architecture: str) -> Encoding:
        """Return one of the architectures in examples/learning.yaml."""
        world = self.with_models(architecture)
        if architecture in _FOR_EQUAL_CUBES:
            return _FOR_EQUAL_CUBES[architecture](world.cell)
        return _FOR_ANY_BOXES[architecture](world, world.cell)

    def planner_key(self) -> Hashable:
        """Tell worlds apart by their camera too, since it changes what skills sample."""
        return super().planner_key(), self.world.has_camera, self.world.everyday


def _item(data: JsonObject) -> Item:
    parts = tuple(map(as_corners, data.get("parts", ())))
    shape = as_corners(data["hull"]), parts, data.get("max_tilt", 0.0)
    return Item(data["label"], data["shape"], tuple(data["size"]), data["mass"], *shape)
