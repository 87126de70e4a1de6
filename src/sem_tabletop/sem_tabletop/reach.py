"""Where the hand can point straight down, with the arm in its usual posture."""

from functools import lru_cache

import numpy as np

from sem_core import Array
from sem_tabletop.fixtures import Shelf
from sem_tabletop.geometry import Box, bottom, depth_inside
from sem_tabletop.motion.kinematics import Chain
from sem_tabletop.robots.files import RobotChoice
from sem_tabletop.robots.model import RobotModel
from sem_tabletop.workcell import Workcell

# Any nearer to the base, and an arm's elbow is folded against its stop.
NEAREST = 0.32
# An arm that is stretched further than this share of its length has joints that must race.
_STRETCH = 0.945
_FRANKA = RobotChoice()
_FROM_STOP, _LOAD = 0.08, 0.1
# A hand that comes down needs this much room over a surface, and one that reaches in this much.
_HEADROOM, _LOWEST_SHELF = 0.42, 0.13


class Reach:
    """An arm's lengths, between the joints that bend in the upright plane of its usual posture.

    Attributes:
        shoulder: The (3,) place of the first of them.
        radius: How far from there any part of the arm, or its load, can get.
    """

    def __init__(self, model: RobotModel) -> None:
        chain = Chain.of(model)
        frames, (tool,) = (
            chain.frames(chain.posture[None])[:, 0],
            chain.forward(chain.posture[None])[0],
        )
        across = frames[1, :3, 2]
        out = np.cross(across, [0, 0, 1])
        out *= np.sign(out @ tool)
        bending = frames[np.abs(frames[:, :3, 2] @ across) > 0.99, :3, 3]
        points = np.vstack([bending, tool]) @ np.column_stack([out, [0, 0, 1]])
        lengths = np.linalg.norm(np.diff(points, axis=0), axis=1)
        self.shoulder = np.array([0, 0, points[0, 1]], np.float32)
        self.radius = round(float(lengths.sum()) + _LOAD, 2)
        self._aside, self._longest = tool @ across, round(_STRETCH * float(lengths[:-1].sum()), 2)
        self._tool_when_folded = points[0] + points[-1] - points[-2]
        self._widest_heading = min(min(-model.low[0], model.high[0]) - _FROM_STOP, np.pi)

    @staticmethod
    def of(cell: Workcell | None) -> "Reach":
        """Return that of a cell's arm, or of the Franka."""
        return _reach(RobotModel.of(cell.robot if cell else _FRANKA))

    def points_down_at(self, points: Array) -> Array:
        """Return (...) booleans for (..., 3) points."""
        radius, (ahead, up) = np.hypot(points[..., 0], points[..., 1]), self._tool_when_folded
        out = np.sqrt((radius**2 - self._aside**2).clip(0))
        near = np.hypot(out - ahead, points[..., 2] - up) < self._longest
        facing = points[..., 0] >= np.cos(self._widest_heading) * radius
        return np.asarray((radius > NEAREST) & near & facing)

    def covers(self, points: Array) -> Array:
        """Return (...) booleans: whether the arm, or its load, could get to (..., 3) points."""
        return np.asarray(np.square(points - self.shoulder).sum(axis=-1) < self.radius**2)


def reachable(points: Array, cell: Workcell | None = None) -> Array:
    """Return (...) booleans: whether the hand can point down at (..., 3) points. It errs to no.

    Args:
        points: Positions of the tool centre point.
        cell: The workcell, for its arm. Without one, the answer is the Franka's.
    """
    return Reach.of(cell).points_down_at(points)


@lru_cache(maxsize=8)
def _reach(model: RobotModel) -> Reach:
    return Reach(model)


def covered(cell: Workcell, points: Array) -> Array:
    """(N,) booleans: whether a fixture hangs so low over (N, 3) points that no hand comes down."""
    room = bottom(cell.solid_rows) - points[:, 2:]
    over = depth_inside(points[:, None], cell.solid_rows) > -0.03
    return np.asarray((over & (room > 0.03) & (room < _HEADROOM)).any(axis=1))


def spread_over(box: Box, height: float) -> Array:
    """(N, 3) points all over a box's footprint, at this height."""
    x, y = np.meshgrid(*np.linspace(box.low[:2], box.high[:2], 25).T)
    return box.to_base(np.column_stack([x.ravel(), y.ravel(), np.full(x.size, height)]))


def out_of_reach(cell: Workcell) -> list[str]:
    """A sentence for each surface and named region that the hand cannot wholly reach."""
    notes = []
    for name in (*cell.surfaces, *cell.named_regions):
        points, fixture = (
            spread_over(cell.regions[name], cell.floor(name) + 0.02),
            cell.surfaces[cell.surface_of(name)],
        )
        if isinstance(fixture, Shelf):
            notes += _shelf_notes(cell, name, fixture, points)
            continue
        if (share := reachable(points, cell).mean()) < 0.99:
            notes.append(f"{1 - share:.0%} of {name} is out of the arm's reach")
        if (share := covered(cell, points).mean()) > 0.05:
            notes.append(
                f"{share:.0%} of {name} is covered, so the hand cannot come down on it; to reach "
                "it from the side, describe it as a `shelf`"
            )
    return notes


def shelf_in_reach(cell: Workcell, shelf: Shelf, points: Array) -> float:
    """The share of (N, 3) points on a shelf's floor that a leaning hand gets to."""
    from sem_tabletop.manipulation.reaching import COARSE, arm_reaches
    from sem_tabletop.state import State

    nothing, yaw = State((), (), np.empty((0, 3))), shelf.inward - np.pi / 2
    reached = np.zeros(len(points), bool)
    for lean in (1.25, 0.85, 1.5):
        tool = points[~reached] + [0, 0, 0.04]
        reached[~reached] = arm_reaches(cell, nothing, tool, yaw, lean, COARSE)
    return float(reached.mean())


def _shelf_notes(cell: Workcell, name: str, shelf: Shelf, points: Array) -> list[str]:
    if shelf.z[1] - shelf.z[0] < _LOWEST_SHELF:
        return [f"{name} is too low for the hand, which needs {_LOWEST_SHELF} m inside"]
    missed = 1 - shelf_in_reach(cell, shelf, points)
    return [f"{missed:.0%} of {name} is out of the arm's reach from its open side"] * (
        missed > 0.01
    )
