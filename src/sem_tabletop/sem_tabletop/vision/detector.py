"""Everything that a camera of known pose sees in a cell: blocks, and all else as obstacles."""

import numpy as np
from scipy import ndimage

from sem_core.state import Array
from sem_tabletop.geometry import depth_inside, top
from sem_tabletop.motion import kinematics
from sem_tabletop.perception.detection import OBSTACLE, Detection
from sem_tabletop.vision import rectangles
from sem_tabletop.vision.blocks import Suspect, find_blocks
from sem_tabletop.vision.cameras import Frame
from sem_tabletop.vision.grounds import CellGround
from sem_tabletop.vision.palette import Palette
from sem_tabletop.workcell import Workcell

_COARSE = np.s_[::4, ::4]
_LOWEST, _HIGHEST, _BESIDE = 0.02, 0.6, 0.012
_GRID, _LEAST_AREA = 0.015, 3e-4
_BASE_RADIUS, _LINK_RADIUS, _HAND_RADIUS, _HALF_HAND = 0.18, 0.125, 0.06, 0.09
_TABLE_MOVED = 0.004


class CellDetector:
    """`pose` is the camera's (4, 4) transform to the base frame."""

    def __init__(self, cell: Workcell, pose: Array, palette: Palette) -> None:
        self._cell, self._palette = cell, palette
        self._ground, self._wide = CellGround(cell, pose), CellGround(cell, pose, _BESIDE)

    def detect(self, frame: Frame, angles: Array) -> list[Detection]:
        """In the base frame, leaving out the fixtures and the arm at these (7,) angles."""
        blocks = find_blocks(frame, self._ground, self._palette, suspects=True)
        points = self._coarse(frame)
        rise = points[:, 2] - self._wide.under(points, points, points)
        points = points[(rise > _LOWEST) & (rise < _HIGHEST)]
        points = points[~_on_arm(points, angles)]
        for row in (block.row for block in blocks if not isinstance(block, Suspect)):
            points = points[
                (depth_inside(points, row) < -_BESIDE) | (points[:, 2] > top(row) + _BESIDE)
            ]
        pixel = _COARSE[0].step * self._ground.pose[2, 3] / frame.intrinsics.fx
        return [*blocks, *self._obstacles(points, _LEAST_AREA / pixel**2)]

    def misfit(self, frame: Frame) -> str:
        """A warning if the table is not where the camera's pose puts it, or the empty string."""
        points, table = self._coarse(frame), self._cell.table
        rise = points[:, 2] - self._ground.under(points, points, points)
        (x0, x1), (y0, y1) = table.x, table.y
        x, y = points[:, 0], points[:, 1]
        rise = rise[(x > x0) & (x < x1) & (y > y0) & (y < y1) & (rise < 0.1)]
        if len(rise) < 100:
            return "the table is not in view"
        error = float(np.median(np.abs(rise)))
        return f"the table is seen {1000 * error:.0f} mm off" if error > _TABLE_MOVED else ""

    def _coarse(self, frame: Frame) -> Array:
        return np.asarray(self._ground.points(frame, _COARSE)[frame.depth[_COARSE] > 0])

    def _obstacles(self, points: Array, least_points: float) -> list[Detection]:
        """What is under an obstacle cannot be seen, so each reaches down to the ground."""
        if len(points) < least_points:
            return []
        cells = tuple(((points[:, :2] - points[:, :2].min(axis=0)) / _GRID).astype(int).T)
        taken = np.zeros([index.max() + 1 for index in cells], bool)
        taken[cells] = True
        numbers, found = ndimage.label(taken, np.ones((3, 3)))[0][cells], []
        for number in np.flatnonzero(np.bincount(numbers) >= least_points):
            own = points[numbers == number]
            outline, height = rectangles.around(own[:, :2]), float(own[:, 2].max())
            floor = float(self._ground.under(own, own, own).min())
            centre = np.array([*outline[:2], (floor + height) / 2])
            sides = [*(outline[4:6] + 0.005).tolist(), height - floor]
            found.append(Detection(OBSTACLE, centre, sides, yaw=float(outline[3])))
        return found


def _on_arm(points: Array, angles: Array) -> Array:
    """(N,) booleans, with the arm as capsules."""
    (tool,), (turn,), _ = kinematics.forward(angles[None])
    joints, palm = kinematics.joint_origins(angles), tool - 0.045 * turn[:, 2]
    chain = [*joints, tool - 0.17 * turn[:, 2]]
    capsules = [(np.zeros(3), joints[0] / 2, _BASE_RADIUS)]
    capsules += [(a, b, _LINK_RADIUS) for a, b in zip(chain, chain[1:], strict=False)]
    capsules += [
        (palm - _HALF_HAND * turn[:, 1], palm + _HALF_HAND * turn[:, 1], _HAND_RADIUS + 0.01)
    ]
    inside = np.zeros(len(points), bool)
    for a, b, radius in capsules:
        share = ((points - a) @ (b - a) / ((b - a) @ (b - a) + 1e-9)).clip(0, 1)
        inside |= np.square(points - a - np.outer(share, b - a)).sum(axis=1) < radius**2
    return inside
