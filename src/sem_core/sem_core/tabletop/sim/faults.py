"""Things that go wrong in a real cell, drawn from a seed."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field

from sem_core.files import documents
from sem_core.files.documents import Schema
from sem_core.state import Array
from sem_core.tabletop.sim.snapshot import block_poses
from sem_core.tabletop.workcell import Workcell

SLIP_OPENING = 0.02
Chance = Annotated[float, Field(ge=0, le=1)]
MISHAPS = (
    "move",
    "drop",
    "miss",
    "abort",
    "silence",
    "take",
    "fumble",
    "jam",
    "reflex",
    "inactive",
)
_WITHOUT_THE_TWIN = ("noise", "move", "drop", "miss")


class Faults(Schema):
    """See docs/interfaces.md. `noise` is in metres, and the rest are chances."""

    noise: float = Field(default=0.0, ge=0, le=0.05)
    # Of the detector, in each frame.
    dropout: Chance = 0.0
    ghost: Chance = 0.0
    duplicate: Chance = 0.0
    miscolor: Chance = 0.0
    mislabel: Chance = 0.0
    misplace: Chance = 0.0
    misscore: Chance = 0.0
    # Of the detector, from some moment of an episode on.
    swap: Chance = 0.0
    recolor: Chance = 0.0
    shift: Chance = 0.0
    faint: Chance = 0.0
    phantom: Chance = 0.0
    chair: Chance = 0.0
    bottle: Chance = 0.0
    # The mishaps, of which an episode has one at most.
    move: Chance = 0.0
    drop: Chance = 0.0
    miss: Chance = 0.0
    abort: Chance = 0.0
    silence: Chance = 0.0
    take: Chance = 0.0
    fumble: Chance = 0.0
    jam: Chance = 0.0
    reflex: Chance = 0.0
    inactive: Chance = 0.0

    @classmethod
    def parse(cls, text: str) -> Self:
        """From text such as `noise=0.003,drop=1`."""
        return documents.validate(documents.pairs(text, "faults"), cls, "faults")

    def draw(self, rng: np.random.Generator) -> str:
        """The one mishap of an episode, or the empty string. The chances share one draw."""
        bounds = np.cumsum([getattr(self, name) for name in MISHAPS])
        index = np.searchsorted(bounds, rng.random() * max(1.0, bounds[-1]), side="right")
        return str([*MISHAPS, ""][index])

    def twin_only(self) -> list[str]:
        """Those that are set and need the twin's detector or driver."""
        return [name for name, value in self if value and name not in _WITHOUT_THE_TWIN]


def move_a_block(snapshot: Array, size: float, cell: Workcell, rng: np.random.Generator) -> bool:
    """Play a bystander who shifts a block on the table to a free spot; False if there is none."""
    poses, table = block_poses(snapshot), cell.regions["table"]
    candidates = np.flatnonzero(table.contains(poses[:, :3]))
    for spot in rng.uniform(table.low + size * 0.75, table.high - size * 0.75, (200, 3)):
        if len(candidates) and np.linalg.norm(poses[:, :2] - spot[:2], axis=1).min() > 1.5 * size:
            yaw = rng.uniform(-0.3, 0.3)
            height = cell.floor("table") + size / 2
            poses[rng.choice(candidates)] = [
                *spot[:2],
                height,
                np.cos(yaw / 2),
                0,
                0,
                np.sin(yaw / 2),
            ]
            return True
    return False


def take_a_block(snapshot: Array, cell: Workcell, rng: np.random.Generator) -> int | None:
    """Play a bystander who carries a block off the table; returns its index, if there is one."""
    poses = block_poses(snapshot)
    if not len(candidates := np.flatnonzero(cell.regions["table"].contains(poses[:, :3]))):
        return None
    index = int(rng.choice(candidates))
    poses[index, :3] = 3.0, 3.0, cell.bin.z[0] - 0.15
    return index
