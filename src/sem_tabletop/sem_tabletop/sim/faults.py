"""Things that go wrong in a real cell, drawn from a seed."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field

from sem_core import Array, Schema
from sem_core.toolkit import documents
from sem_tabletop.geometry import depth_inside
from sem_tabletop.sim.snapshot import Bodies, block_poses, floor_height
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

SLIP_OPENING = 0.02
Chance = Annotated[float, Field(ge=0, le=1)]
ONE_TIME_FAULTS = (
    "move",
    "drop",
    "miss",
    "abort",
    "silence",
    "take",
    "fumble",
    "jam",
    "reflex",
    "intrude",
)
DRIVER_STATES = ("inactive", "reloaded", "late", "tripped", "unhomed")
_WITHOUT_THE_TWIN = ("noise", "vary", "move", "drop", "miss", "bump")


class Faults(Schema):
    """What goes wrong in an episode. Without the twin, only those in `_WITHOUT_THE_TWIN` apply."""

    noise: float = Field(default=0.0, ge=0, le=0.05)
    """Metres of Gaussian noise on detections."""
    vary: float = Field(default=0.0, ge=0, le=3)
    """At 1, friction is off by a factor of up to 1.2, and the objects' mass by 1.6."""
    slowed: float = Field(default=0.0, ge=0, le=1)
    """How far a UR's speed slider is turned down."""

    # Chances for each frame of the detector: a block is missing, something is seen that is not
    # there, a block is seen twice, or it has a wrong colour, id, position or score.
    dropout: Chance = 0.0
    ghost: Chance = 0.0
    duplicate: Chance = 0.0
    miscolor: Chance = 0.0
    mislabel: Chance = 0.0
    misplace: Chance = 0.0
    misscore: Chance = 0.0
    framedrop: Chance = 0.0
    """For each of the camera's images, that it is not sent."""

    # The rest are chances for each episode.
    bump: Chance = 0.0
    """The camera has been turned by 1 to 3 degrees since it was calibrated."""
    # From some moment on, the detector swaps two ids, gives a wrong colour, position or score,
    # or sees a false block, something outside the cell, or something tall on the table.
    swap: Chance = 0.0
    recolor: Chance = 0.0
    shift: Chance = 0.0
    faint: Chance = 0.0
    phantom: Chance = 0.0
    chair: Chance = 0.0
    bottle: Chance = 0.0

    # The mishaps share one draw, so `move=0.5,drop=0.5` always gives one of the two.
    move: Chance = 0.0
    """After the first skill, a bystander shifts a block."""
    take: Chance = 0.0
    """Or takes it away."""
    drop: Chance = 0.0
    """The first load slips out on its way."""
    miss: Chance = 0.0
    """The first grasp fails."""
    fumble: Chance = 0.0
    """The same, with the Franka Hand's other message."""
    abort: Chance = 0.0
    """The controller aborts the first motion."""
    silence: Chance = 0.0
    """The driver goes silent during it."""
    jam: Chance = 0.0
    """The Franka's joints are held fast. Another arm's hand is caught on a spring of 2 N/mm."""
    reflex: Chance = 0.0
    """A reflex, or a UR's protective stop. A position-controlled arm also stops itself at 150 N."""
    intrude: Chance = 0.0
    """A box of 8 cm appears 0.5 to 0.8 s ahead of the hand, for 3 s or for good."""

    # The states that the driver may begin in, each drawn by itself.
    inactive: Chance = 0.0
    """The controller has been loaded again, with no clamps; or a UR's program is stopped."""
    reloaded: Chance = 0.0
    """The same, but it is active."""
    late: Chance = 0.0
    """The driver has restarted, and the services that set the limits come 4 s late."""
    tripped: Chance = 0.0
    """It has restarted after a reflex that was not cleared."""
    unhomed: Chance = 0.0
    """The gripper reports a width of zero, and moves only once it is homed."""

    @classmethod
    def parse(cls, text: str) -> Self:
        """From text such as `noise=0.003,drop=1`."""
        return documents.validate(documents.pairs(text, "faults"), cls, "faults")

    def draw(self, rng: np.random.Generator) -> str:
        """The one mishap of an episode, or the empty string. The chances share one draw."""
        bounds = np.cumsum([getattr(self, name) for name in ONE_TIME_FAULTS])
        index = np.searchsorted(bounds, rng.random() * max(1.0, bounds[-1]), side="right")
        return str([*ONE_TIME_FAULTS, ""][index])

    def driver_states(self, rng: np.random.Generator) -> set[str]:
        """Those that an episode begins with."""
        return {name for name in DRIVER_STATES if rng.random() < getattr(self, name)}

    def bumps(self, seed: int) -> bool:
        """Whether the camera has been bumped before this episode."""
        return bool(np.random.default_rng([seed, 11]).random() < self.bump)

    def twin_only(self) -> list[str]:
        """Those that are set and need the twin's detector or driver."""
        return [name for name, value in self if value and name not in _WITHOUT_THE_TWIN]


def varied_bodies(state: State, scale: float, rng: np.random.Generator) -> Bodies:
    """At scale 1, friction varies by a factor of up to 1.2, and the blocks' mass by 1.6."""
    friction, density = np.exp(scale * rng.uniform(-1, 1, 2) * np.log([1.2, 1.6])).round(3).tolist()
    return Bodies.of(state, friction, density)


def _on_a_table(poses: Array, cell: Workcell) -> Array:
    """The blocks that a bystander could lift."""
    near = np.linalg.norm(poses[:, None, :2] - poses[:, :2], axis=2) < 0.03
    covered = (near & (poses[:, 2] > poses[:, None, 2] + 0.01)).any(axis=1)
    return np.flatnonzero(cell.zones_on("table")[cell.zones(poses[:, :3])] & ~covered)


def move_a_block(snapshot: Array, bodies: Bodies, cell: Workcell, rng: np.random.Generator) -> bool:
    """Play a bystander who shifts a block on the table to a free spot; False if there is none."""
    poses, table = block_poses(snapshot, bodies), cell.table
    if not len(candidates := _on_a_table(poses, cell)):
        return False
    index, sides = rng.choice(candidates), np.max(bodies.sizes, axis=1)
    room = 0.75 * (sides[index] + sides) if bodies.items else 1.5 * sides.max()
    obstacles = np.vstack([cell.obstacle_rows, np.reshape(bodies.obstacles, (-1, 7))])
    low, high = np.array([table.work_x, table.work_y]).T
    for spot in rng.uniform(low + np.max(room) / 2, high - np.max(room) / 2, (200, 2)):
        free = (np.linalg.norm(poses[:, :2] - spot, axis=1) > room).all()
        if free and (depth_inside(spot, obstacles) < -0.12).all():
            half, height = rng.uniform(-0.15, 0.15), table.z + bodies.sizes[index][2] / 2
            poses[index] = [*spot, height, np.cos(half), 0, 0, np.sin(half)]
            return True
    return False


def take_a_block(
    snapshot: Array, bodies: Bodies, cell: Workcell, rng: np.random.Generator
) -> int | None:
    """Play a bystander who carries a block off the table; returns its index, if there is one."""
    poses = block_poses(snapshot, bodies)
    if not len(candidates := _on_a_table(poses, cell)):
        return None
    index = int(rng.choice(candidates))
    poses[index, :3] = 3.0, 3.0, floor_height(cell) + 0.05
    return index
