"""Where the hand can point straight down."""

import numpy as np

from sem_core.state import Array
from sem_tabletop.workcell import Workcell

# Any nearer to the base, and the elbow is folded against its stop.
NEAREST = 0.32
_SHOULDER, _WRIST_ABOVE_TOOL, _WRIST_BEHIND_TOOL = 0.333, 0.2104, 0.088
# Short of the straight arm's 0.72 m, where the joints would have to race.
_LONGEST_ARM = 0.68
_WIDEST_HEADING = 2.0
_UPPER_ARM, _FOREARM = 0.3266, 0.3928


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


def forearm_elevation(points: Array) -> Array:
    """(..., 3) tool positions to the (...) angles at which the elbow stands above the wrist."""
    out, below = _wrist_from_shoulder(points)
    stretch = np.hypot(out, below)
    cosine = (_FOREARM**2 + stretch**2 - _UPPER_ARM**2) / (2 * _FOREARM * stretch + 1e-9)
    return np.asarray(np.arctan2(below, out) + np.arccos(cosine.clip(-1, 1)))


def share_in_reach(low: Array, high: Array, height: float) -> float:
    """Of the level rectangle between two corners."""
    x, y = np.meshgrid(*np.linspace(low[:2], high[:2], 25).T)
    return float(reachable(np.stack([x, y, np.full_like(x, height)], axis=-1)).mean())


def out_of_reach(cell: Workcell) -> list[str]:
    """A sentence for each table, tray, bin and named region that the hand cannot cover."""
    notes = []
    for name in (*cell.surfaces, *cell.named_regions):
        box = cell.regions[name]
        if (share := share_in_reach(box.low, box.high, cell.floor(name) + 0.02)) < 0.99:
            notes.append(f"{1 - share:.0%} of {name} is out of the arm's reach")
    return notes
