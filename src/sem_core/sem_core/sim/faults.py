"""Things that go wrong in a real cell, drawn from a seed."""

from typing import Self

import numpy as np
from pydantic import Field

from sem_core import documents
from sem_core.documents import Schema
from sem_core.sim.snapshot import block_poses
from sem_core.state import Array
from sem_core.workcell import Workcell

SLIP_OPENING = 0.02


class Faults(Schema):
    """`noise` is in metres; `dropout` is a chance per block and frame; the rest, per episode."""

    noise: float = Field(default=0.0, ge=0, le=0.05)
    dropout: float = Field(default=0.0, ge=0, le=1)
    move: float = Field(default=0.0, ge=0, le=1)
    drop: float = Field(default=0.0, ge=0, le=1)
    miss: float = Field(default=0.0, ge=0, le=1)
    abort: float = Field(default=0.0, ge=0, le=1)
    silence: float = Field(default=0.0, ge=0, le=1)

    @classmethod
    def parse(cls, text: str) -> Self:
        """From text such as `noise=0.003,drop=1`."""
        return documents.validate(documents.pairs(text, "faults"), cls, "faults")

    def draw(self, rng: np.random.Generator) -> str:
        """The one mishap of an episode, or the empty string. The chances share one draw."""
        chances = self.model_dump(exclude={"noise", "dropout"})
        bounds = np.cumsum(list(chances.values()))
        index = np.searchsorted(bounds, rng.random() * max(1.0, bounds[-1]), side="right")
        return str([*chances, ""][index])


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
