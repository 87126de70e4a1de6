"""How blocks and workcells are stored, and which networks read them."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from sem_core import Array, Representation
from sem_core.extensions.representation import JsonObject
from sem_core.models.encoding import Encoding
from sem_tabletop.models import encodings
from sem_tabletop.state import DEFAULT_SIZE, State
from sem_tabletop.workcell import Workcell

if TYPE_CHECKING:
    from sem_tabletop.world import Tabletop  # noqa: F401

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

    def header(self, state: State) -> dict[str, object]:
        """Return the blocks' ids and colours, and the obstacles if there are any."""
        header: dict[str, object] = {"ids": state.ids, "colors": state.colors, "size": state.size}
        return header | ({"obstacles": state.obstacles.tolist()} if len(state.obstacles) else {})

    def restore(self, header: JsonObject, values: Array) -> State:
        """Rebuild the blocks from (K, 7) rows or, in format 1, from (K, 3) positions."""
        ids, size = tuple(header["ids"]), header.get("size", DEFAULT_SIZE)
        rows = values.reshape(len(ids), -1)
        state = State(ids, tuple(header.get("colors", ["red"] * len(ids))), rows[:, :3], size)
        state = state if rows.shape[1] == 3 else state.with_values(rows)
        return state.among(np.array(header.get("obstacles", [])))

    def encoding(self, architecture: str) -> Encoding:
        """Return one of the architectures in docs/training.md."""
        if architecture in _FOR_EQUAL_CUBES:
            return _FOR_EQUAL_CUBES[architecture](self.world.cell)
        return encodings.BlockEncoding(self.world, self.world.cell)

    def planner_key(self) -> Hashable:
        """Tell worlds apart by their camera too, since it changes what skills sample."""
        return super().planner_key(), self.world.camera
