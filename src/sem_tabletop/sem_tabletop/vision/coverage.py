"""Which part of the arm's reach no camera covers, in words."""

from collections.abc import Sequence

import numpy as np

from sem_core import Array
from sem_tabletop.furniture import local
from sem_tabletop.geometry import Box
from sem_tabletop.motion.body import crosses
from sem_tabletop.reach import Reach, reachable, spread_over
from sem_tabletop.space import centres
from sem_tabletop.vision.cameras import Mount
from sem_tabletop.vision.occupancy import HIDDEN_HEIGHTS
from sem_tabletop.workcell import Workcell

_SIDES = "in front of the base (+x)", "to its left (+y)", "behind it (-x)", "to its right (-y)"
_LAYERS = (0.0, 0.3), (0.3, 0.6), (0.6, np.inf)
_EVERY = 37


def blind_spots(cell: Workcell, mounts: Sequence[Mount]) -> list[str]:
    """Lines for the space around the base, and one for each surface that is partly hidden."""
    fixed = [mount for mount in mounts if not mount.on_hand]
    if not fixed:
        return [
            "the camera on the hand covers the surfaces in reach and what stands on them, and no "
            "space above or beside them; put whatever stands there into the workcell"
        ]
    points = centres()[::_EVERY]
    points = points[Reach.of(cell).covers(points) & (points[:, 2] > cell.table.z)]
    missed, rise = ~_seen(cell, fixed, points), points[:, 2] - cell.table.z
    sides = np.rint(np.arctan2(points[:, 1], points[:, 0]) / (np.pi / 2)) % 4
    lines = [
        f"no camera covers {missed.mean():.0%} of the arm's reach; put whatever stands there into "
        "the workcell. Below 0.3 m, from there to 0.6 m, and above, that is"
    ]
    for number, name in enumerate(_SIDES):
        own = ((sides == number) & (rise >= low) & (rise < high) for low, high in _LAYERS)
        lines.append(f"  {', '.join(f'{missed[part].mean():4.0%}' for part in own)} {name}")
    for name, fixture in cell.surfaces.items() if len(fixed) == len(mounts) else ():
        places = spread_over(cell.regions[name], fixture.floor + HIDDEN_HEIGHTS[0])
        places = places[reachable(places, cell) | (fixture.kind == "shelf")]
        if len(places) and (share := 1 - _seen(cell, fixed, places).mean()) > 0.1:
            lines.append(f"no camera sees {share:.0%} of {name}, where an object could hide")
    return lines


def _seen(cell: Workcell, mounts: Sequence[Mount], points: Array) -> Array:
    rows, seen = cell.solid_rows, np.zeros(len(points), bool)
    half, ends = rows[:, Box.SIZE] / 2, local(points[:, None], rows)
    for mount in mounts:
        eye = local(mount.pose[:3, 3], rows)
        hiding = crosses(eye, ends - eye, 1e-3 - half, half - 1e-3)
        seen |= mount.shows(mount.pose, points) & ~hiding.any(axis=1)
    return seen
