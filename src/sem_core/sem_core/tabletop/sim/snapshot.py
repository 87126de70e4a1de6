"""The whole physical scene at rest as one vector, the same for every back end.

Seven arm joints, two fingers, the bin's angle, then a position and a (w, x, y, z) quaternion for
the tray and for each block.
"""

import numpy as np

from sem_core.state import Array, State
from sem_core.tabletop.motion.commands import MAX_OPENING
from sem_core.tabletop.motion.paths import home_angles
from sem_core.tabletop.workcell import Workcell

TIMESTEP = 0.004
BLOCK_DENSITY = 500.0
BLOCK_FRICTION = 0.4
FINGER_FRICTION = 1.5

ARM = slice(0, 7)
FINGERS = slice(7, 9)
BIN = 9
TRAY = slice(10, 17)
BLOCKS = slice(17, None)


def snapshot_of(state: State, cell: Workcell) -> Array:
    """The arm at home, tray and bin in place, and the blocks square to the base axes."""
    centres = np.vstack([cell.solids["tray"]["floor"].center, state.positions])
    poses = np.column_stack([centres, np.tile([1.0, 0, 0, 0], (len(centres), 1))])
    return np.concatenate([home_angles(cell), [MAX_OPENING / 2] * 2, [0.0], poses.ravel()])


def block_poses(snapshot: Array) -> Array:
    """A (K, 7) view of the blocks' positions and quaternions."""
    return snapshot[BLOCKS].reshape(-1, 7)
