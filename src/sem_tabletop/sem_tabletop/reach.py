"""Where the hand can point straight down, with the arm in its usual posture."""

import numpy as np

from sem_core import Array
from sem_tabletop.fixtures import Shelf
from sem_tabletop.geometry import Box, bottom, depth_inside
from sem_tabletop.motion.kinematics import POSITION_HIGH
from sem_tabletop.workcell import Workcell

# Any nearer to the base, and the elbow is folded against its stop.
NEAREST = 0.32
_SHOULDER, _WRIST_ABOVE_TOOL, _WRIST_BEHIND_TOOL = 0.333, 0.2104, 0.088
SHOULDER = np.array([0, 0, _SHOULDER], np.float32)
_WHOLE_ARM = 1.05
# Short of the straight arm's 0.72 m, where the joints would have to race.
_LONGEST_ARM = 0.68
# Joint 1 stops here.
_WIDEST_HEADING = POSITION_HIGH[0] - 0.08
# A hand that comes down needs this much room over a surface, and one that reaches in this much.
_HEADROOM, _LOWEST_SHELF = 0.42, 0.13


def _wrist_from_shoulder(points: Array) -> tuple[Array, Array]:
    """(..., 3) tool positions to how far out the wrist is, and how far below."""
    out = np.hypot(points[..., 0], points[..., 1]) - _WRIST_BEHIND_TOOL
    return out, _SHOULDER - _WRIST_ABOVE_TOOL - points[..., 2]


def reachable(points: Array) -> Array:
    """Return (...) booleans: whether the hand can point down at (..., 3) points. It errs to no."""
    out, below = _wrist_from_shoulder(points)
    radius = out + _WRIST_BEHIND_TOOL
    ahead = points[..., 0] > np.cos(_WIDEST_HEADING) * radius
    return np.asarray((radius > NEAREST) & (np.hypot(out, below) < _LONGEST_ARM) & ahead)


def within_reach(points: Array) -> Array:
    """(...) booleans: whether any part of the arm, or its load, could get to (..., 3) points."""
    return np.asarray(np.square(points - SHOULDER).sum(axis=-1) < _WHOLE_ARM**2)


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
        if (share := reachable(points).mean()) < 0.99:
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
