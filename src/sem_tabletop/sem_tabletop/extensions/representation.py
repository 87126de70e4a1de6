"""How blocks and workcells are stored, and which networks read them."""

from collections.abc import Hashable
from dataclasses import asdict, replace
from typing import TYPE_CHECKING

import numpy as np

from sem_core import Array, Representation
from sem_core.toolkit import Encoding, JsonObject
from sem_tabletop.models import encodings
from sem_tabletop.models.everyday import EverydayEncoding
from sem_tabletop.shapes import Item
from sem_tabletop.state import DEFAULT_SIZE, TILT, State
from sem_tabletop.workcell import Workcell

if TYPE_CHECKING:
    from sem_tabletop.world import Tabletop

_FOR_EQUAL_CUBES = {"cubes": encodings.Cubes, "paper": encodings.Paper, "latent": encodings.Latent}


class TabletopRepresentation(Representation["Tabletop", State]):
    """Models and run folders record the workcell; stored states keep colours and obstacles."""

    def setup(self) -> dict[str, object]:
        """Return the workcell."""
        return self.world.cell.model_dump(mode="json")

    def mismatch(self, recorded: JsonObject) -> str:
        """Name the settings of the recorded workcell that differ and that effects depend on."""
        try:
            changed = Workcell.model_validate(recorded).differences(self.world.cell)
        except ValueError:
            return "a workcell that cannot be read"
        return f"another workcell ({', '.join(changed)} differ)" if changed else ""

    def work_per_object(self) -> float:
        """Return more for everyday objects, which have 12 numbers where blocks have 7."""
        return 12 / 7 if self.world.everyday else 1.0

    def header(self, state: State) -> dict[str, object]:
        """Return the objects' ids and colours, and any items and obstacles."""
        header: dict[str, object] = {"ids": state.ids, "colors": state.colors, "size": state.size}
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
        if self.world.everyday and rows.shape[1] > TILT:
            items = header.get("items", [None] * len(ids))
            state = state.holding(tuple(item and _item(item) for item in items), rows[:, TILT:])
        state = state.among(np.array(header.get("obstacles", [])))
        return state.widened() if self.world.everyday else state

    def with_models(self, architecture: str) -> "Tabletop":
        """Return the world with the facts of everyday objects if the models are for those."""
        everyday = architecture == "objects"
        return (
            self.world
            if self.world.everyday == everyday
            else replace(self.world, everyday=everyday)
        )

    def encoding(self, architecture: str) -> Encoding:
        """Return one of the architectures in docs/training.md."""
        world = self.with_models(architecture)
        if architecture in _FOR_EQUAL_CUBES:
            return _FOR_EQUAL_CUBES[architecture](world.cell)
        return (EverydayEncoding if world.everyday else encodings.BlockEncoding)(world, world.cell)

    def planner_key(self) -> Hashable:
        """Tell worlds apart by their camera too, since it changes what skills sample."""
        return super().planner_key(), self.world.camera


def _item(data: JsonObject) -> Item:
    hull = tuple(map(tuple, data["hull"]))
    return Item(data["label"], data["shape"], tuple(data["size"]), data["mass"], hull)
