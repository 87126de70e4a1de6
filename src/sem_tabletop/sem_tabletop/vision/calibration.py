"""Finds a camera's pose, from one cube that the arm puts down in several places.

Each grasp centres the cube across the fingers, and the hand turns it by a quarter. So from the
second move on, the arm's own kinematics say where it is.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from sem_core import Array
from sem_core.errors import InputError, PerceptionError
from sem_tabletop.reach import reachable
from sem_tabletop.vision.blocks import find_blocks
from sem_tabletop.vision.cameras import Frame
from sem_tabletop.vision.cloud import Cloud
from sem_tabletop.vision.grounds import SeenGround
from sem_tabletop.vision.palette import Palette
from sem_tabletop.workcell import Workcell

MOST_RESIDUAL = 0.003
_LEAST_SIGHTINGS, _LEAST_SPREAD = 5, 0.03
_FROM_EDGE = 0.045
# The table's plane fixes the tilt far better than a few points do, as if over this many metres.
_PLANE_LEVER = 1.0
# Where the hand hovers for a camera that it carries: x, y and z from the cube, and its yaw.
_OVER_THE_CUBE = [
    (x, y, z, yaw)
    for z, yaw in ((0.28, 0.0), (0.36, -1.2))
    for x, y in ((0, 0), (0.07, -0.05), (-0.07, -0.05), (-0.07, 0.04), (0.07, 0.04))
]
_COARSE, _NEAR_TABLE, _REFITS = np.s_[::4, ::4], 0.01, 12


def stops(cell: Workcell, size: float) -> Array:
    """(N, 3) places for the cube. It starts at the first; the second is not measured."""
    table = cell.table
    low, high = np.array([table.work_x, table.work_y]).T + [[_FROM_EDGE], [-_FROM_EDGE]]
    shares = [
        (2, 2),
        (2, 1),
        (0, 0),
        (2, 0),
        (4, 0),
        (4, 2),
        (4, 4),
        (2, 4),
        (0, 4),
        (0, 2),
        (2, 2),
    ]
    level = low + np.array(shares) / 4 * (high - low)
    places = np.column_stack([level, np.full(len(level), table.z + size / 2)])
    return np.asarray(places[reachable(places, cell) & reachable(places + [0, 0, 0.15], cell)])


def calibrate(
    places: Array,
    size: float,
    move: Callable[[Array, Array], None],
    look: Callable[[], Frame],
    palette: Palette,
) -> tuple[Array, float]:
    """The camera's (4, 4) pose and the fit's residual. `move` takes the cube between two places."""
    if len(places) < _LEAST_SIGHTINGS + 2:
        raise InputError("too little of the first table is in reach to calibrate on")
    if _sighting(look(), size, palette) is None:
        raise PerceptionError(
            f"the camera must see just one coloured cube of {size:g} m; clear the table but for it"
        )
    known, seen, ups = [], [], []
    for number in range(1, len(places)):
        move(places[number - 1], places[number])
        if number > 1 and (sighting := _sighting(look(), size, palette)):
            known.append(places[number] + [0, 0, size / 2])
            seen.append(sighting[0])
            ups.append(sighting[1])
    return fit(np.array(known), np.array(seen), np.array(ups))


def calibrate_on_hand(
    places: Array,
    size: float,
    move: Callable[[Array, Array], None],
    hover: Callable[[Array, float], Array],
    look: Callable[[], Frame],
    palette: Palette,
) -> tuple[Array, float]:
    """The same in the hand's frame, for a camera that looks roughly along the fingers.

    `hover` has the hand point down at a place with a yaw, and returns its measured (4, 4) pose.
    """
    # Two moves centre the cube, and leave it where it began.
    move(places[0], places[1])
    move(places[1], places[0])
    cube, known, seen, ups, downs = places[0] + [0, 0, size / 2], [], [], [], []
    for *offset, yaw in _OVER_THE_CUBE:
        to_hand = np.linalg.inv(hover(cube + offset, yaw))
        if sighting := _sighting(look(), size, palette):
            known.append(to_hand[:3] @ [*cube, 1])
            seen.append(sighting[0])
            ups.append(sighting[1])
            downs.append(to_hand[:3, 2])
    if len(known) < _LEAST_SIGHTINGS:
        raise PerceptionError(f"the camera saw the cube from only {len(known)} places")
    return fit(np.array(known), np.array(seen), np.array(ups), np.mean(downs, axis=0))


def fit(known: Array, seen: Array, ups: Array, up: ArrayLike = (0, 0, 1)) -> tuple[Array, float]:
    """From (N, 3) points in both frames, and the table's (N, 3) normals as the camera saw them.

    `up` is that normal in the frame of the `known` points.
    """
    if (
        len(known) < _LEAST_SIGHTINGS
        or np.linalg.svd(known - known.mean(axis=0))[1][1] < _LEAST_SPREAD
    ):
        raise PerceptionError(f"the cube was seen in only {len(known)} places, or all in a line")
    ours = np.vstack([known - known.mean(axis=0), _PLANE_LEVER * np.asarray(up)])
    theirs = np.vstack([seen - seen.mean(axis=0), _PLANE_LEVER * ups.mean(axis=0)])
    pose = np.eye(4)
    pose[:3, :3] = Rotation.align_vectors(ours, theirs)[0].as_matrix()
    pose[:3, 3] = known.mean(axis=0) - pose[:3, :3] @ seen.mean(axis=0)
    errors = seen @ pose[:3, :3].T + pose[:3, 3] - known
    residual = float(np.sqrt(np.square(errors).sum(axis=1).mean()))
    if residual > MOST_RESIDUAL:
        raise PerceptionError(
            f"the fit is off by {1000 * residual:.1f} mm, and {1000 * MOST_RESIDUAL:g} mm are "
            "allowed; check the intrinsics, and that neither camera nor table moves"
        )
    return pose, residual


def _sighting(frame: Frame, size: float, palette: Palette) -> tuple[Array, Array] | None:
    """The middle of the one cube's top, and the way up, in the optical frame."""
    cloud = Cloud(frame, ground := SeenGround(frame))
    cubes = [
        block
        for block in find_blocks(cloud, cloud.raised, palette)
        if np.abs(np.array(block.extent) - size).max() < 0.2 * size
    ]
    if len(cubes) != 1:
        return None
    middle = cubes[0].position + [0, 0, cubes[0].extent[2] / 2]
    return (np.linalg.inv(ground.pose) @ [*middle, 1])[:3], _way_up(frame, ground)


def _way_up(frame: Frame, ground: SeenGround) -> Array:
    """The table's normal, without what is too thin for the ground to leave out, such as a tray."""
    points = ground.points(frame, _COARSE)[frame.depth[_COARSE] > 0].astype(float)
    points = points[np.abs(points[:, 2]) < _NEAR_TABLE]
    terms, plane = np.column_stack([points[:, :2], np.ones(len(points))]), np.zeros(3)
    for _ in range(_REFITS):
        gaps = np.abs(terms @ plane - points[:, 2])
        near = gaps <= 2 * np.median(gaps)
        plane = np.linalg.lstsq(terms[near], points[near, 2], rcond=None)[0]
    up = np.append(-plane[:2], 1) @ ground.pose[:3, :3]
    return np.asarray(up / np.linalg.norm(up))
