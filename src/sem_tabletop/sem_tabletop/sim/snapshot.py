"""The whole physical scene at rest as one vector, the same for every back end.

The arm's joints, the gripper's, the bin's angle, then a position and a (w, x, y, z) quaternion for
the tray and for each block.
"""

from dataclasses import dataclass, replace

import numpy as np

from sem_core import Array
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.commands import MAX_OPENING
from sem_tabletop.shapes import Item
from sem_tabletop.state import HEADING, SPIN, TILT, State, upright
from sem_tabletop.workcell import Workcell

TIMESTEP = 0.004
BLOCK_FRICTION = 0.4
FINGER_FRICTION = 1.5

ARM_TARGETS, FINGER_TARGETS = slice(0, -2), slice(-2, None)
"""Set points are the arm's angles, and then half the gap for each finger."""
# Where the tray of a cell that has none to carry is kept.
PARKED = np.array([0.0, 0.0, 5.0])


@dataclass(frozen=True)
class Bodies:
    """What a snapshot leaves out: the objects' shapes, the obstacles, and scales on the physics."""

    sizes: tuple[tuple[float, ...], ...] = ()
    obstacles: tuple[tuple[float, ...], ...] = ()
    friction: float = 1.0
    density: float = 1.0
    items: tuple[Item | None, ...] = ()

    @classmethod
    def of(cls, state: State, friction: float = 1.0, density: float = 1.0) -> "Bodies":
        """For `snapshot_of` the same state."""
        sizes = np.array(state.sizes)
        for k, item in enumerate(state.items):
            sizes[k] = item.size if item else sizes[k]
        return cls(_rows(sizes), _rows(state.obstacles), friction, density, state.items)

    def rounded(self) -> "Bodies":
        """To the millimetre, so that two looks at the same blocks are equal."""
        return replace(self, sizes=_rows(self.sizes, 3), obstacles=_rows(self.obstacles, 3))


def _rows(values: object, digits: int = 6) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, np.round(np.array(values, float), digits).tolist()))


def tray_origin(cell: Workcell) -> Array:
    """Where the tray that can be carried belongs."""
    return cell.solids[cell.movable["tray"]]["floor"].center if "tray" in cell.movable else PARKED


def snapshot_of(state: State, cell: Workcell) -> Array:
    """The arm at home, tray and bin in place, and the blocks as the state has them."""
    heading, tilt, spin = np.zeros((3, len(state.ids) + 1))
    heading[1:] = state.yaws
    for k in (k for k, item in enumerate(state.items) if item):
        heading[k + 1], tilt[k + 1], spin[k + 1] = state.values[k, [HEADING, TILT, SPIN]]
    both, apart, cos, sin = (
        (heading + spin) / 2,
        (spin - heading) / 2,
        np.cos(tilt / 2),
        np.sin(tilt / 2),
    )
    turns = [cos * np.cos(both), sin * np.sin(apart), sin * np.cos(apart), cos * np.sin(both)]
    poses = np.column_stack([np.vstack([tray_origin(cell), state.origins()]), *turns])
    arm = Arm.of(cell)
    return np.concatenate([arm.home, arm.model.finger_angles(MAX_OPENING), [0.0], poses.ravel()])


def state_in(snapshot: Array, bodies: Bodies, like: State) -> State:
    """The blocks of `like` as they lie in a snapshot."""
    poses = block_poses(snapshot, bodies)
    w, x, y, z = poses[:, 3:].T
    rotations = np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)],
            [2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)],
            [2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)],
        ]
    ).transpose(2, 0, 1)
    rows = upright(poses[:, :3], rotations, np.array(bodies.sizes))
    if like.items and np.isfinite(rows).all():
        posed = State.posed(like.ids, like.colors, like.items, rows, rotations)
        return like.with_values(posed.widened().values)
    return like.with_values(np.hstack([rows, like.values[:, TILT:]]))


def block_poses(snapshot: Array, bodies: Bodies) -> Array:
    """A (K, 7) view of the blocks' positions and quaternions."""
    return snapshot[len(snapshot) - 7 * len(bodies.sizes) :].reshape(-1, 7)


def tray_position(snapshot: Array, bodies: Bodies) -> Array:
    """A (3,) view of where the tray is."""
    return snapshot[-7 * (len(bodies.sizes) + 1) :][:3]


def floor_height(cell: Workcell) -> float:
    """Of the room, where whatever falls out of the cell ends up."""
    return min(0.0, *(fixture.floor for fixture in cell.surfaces.values())) - 0.2
