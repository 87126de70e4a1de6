"""Chooses where the arm goes so that a camera sees more: aside, or with the camera to a view."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from sem_core import Array
from sem_core.errors import PerceptionError, UnsafeMotionError
from sem_tabletop.furniture import local
from sem_tabletop.geometry import Box, inside_any, points_in, rotation_about, top
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.body import Body, crosses, farthest_points
from sem_tabletop.motion.commands import MAX_OPENING
from sem_tabletop.motion.guarding import InTheWayError, grown
from sem_tabletop.motion.lines import blended, joint_line
from sem_tabletop.motion.safety import MotionChecker
from sem_tabletop.motion.trajectory import Trajectory
from sem_tabletop.perception.sight import Sight
from sem_tabletop.shapes import LARGEST_ITEM
from sem_tabletop.space import centres
from sem_tabletop.state import State, no_obstacles
from sem_tabletop.vision.cameras import Mount
from sem_tabletop.workcell import Workcell

_MOST_VIEWS, _SPEED = 20, 0.8
# To move aside, the arm turns about its base by these angles, with the hand so much higher.
_TURNS, _LIFTS = np.outer([-1, 1], [0.12, 0.25, 0.5, 0.9]).ravel(), (0.0, 0.12)
# A camera on the hand looks from this far: straight down, or leaning so much from six sides.
_DISTANCES, _LEANS, _AIMS = (0.45, 0.62), (0.45, 1.0), 7
_AROUND, _SPACING, _MOST_POINTS = 0.03, 0.025, 400
# A view is worth its move if it shows this many points, each of which stands for a few cm.
_WORTHWHILE, _WORTH_OF_A_THING = 4, 12
_SLACK, _PAST_THE_HAND, _FARTHEST_FROM_HAND = 0.015, 0.1, 0.9
# Where it cannot go far, it tilts by these angles about x and y, and rises or steps aside.
_TILTS = (0.0, 0.0), (0.35, 0.0), (-0.35, 0.0), (0.0, 0.35), (0.0, -0.35)
_STEPS = np.vstack(
    [np.outer([0, 0.1, 0.2], [0, 0, 1]), np.kron([[-0.1], [-0.05], [0.05], [0.1]], np.eye(3)[:2])]
)


@dataclass(frozen=True, eq=False)
class Wishes:
    """What is to be seen.

    Attributes:
        things: (N, 7) boxes that are each to be in one picture as a whole.
        places: (N, 7) boxes of hidden space that are to be looked into from any side that helps.
        vacated: (N, 7) boxes that objects have been taken from, which are to be forgotten.
        everything: Whether the surfaces, and the space that the arm hides, are to be seen too.
    """

    things: Array = field(default_factory=no_obstacles)
    places: Array = field(default_factory=no_obstacles)
    vacated: Array = field(default_factory=no_obstacles)
    everything: bool = False

    @classmethod
    def survey(cls) -> "Wishes":
        """All of the cell, as before a goal."""
        return cls(everything=True)

    @classmethod
    def into(cls, places: Sequence[Array]) -> "Wishes":
        """Some hidden places."""
        return cls(places=np.reshape(places, (-1, 7)))

    @classmethod
    def after(cls, before: State, expected: State | None, handled: Array) -> "Wishes":
        """The places that a skill has taken objects from, and those where it should leave them.

        `handled` has (K,) booleans, which count if nothing is `expected`.
        """
        if expected is None or expected.ids != before.ids:
            return cls(vacated=before.boxes[handled], everything=True)
        moved = before.layout.distance(before.values, expected.values[:, : before.values.shape[1]])
        vacated = before.boxes[moved >= 1]
        return cls(np.vstack([vacated, expected.boxes[moved >= 1]]), vacated=vacated)


def look_around(
    filed: Workcell,
    wishes: Wishes,
    angles: Callable[[], Array],
    see: Callable[[], Sight],
    move: Callable[[Trajectory], None],
) -> Sight:
    """Go to one view after another while they show something new, and then back.

    `see` returns what is known once the cameras have shown the arm where it now stands.
    If `move` raises `InTheWayError`, the arm must be back where it began.

    Raises:
        PerceptionError: A camera's pose is wrong. This is found before the next move.
    """
    sight = first = _trusted(see())
    visited, ways, barred = [angles()], list[Trajectory](), list[Array]()
    for _ in range(_MOST_VIEWS):
        cell = filed.shifted(sight.shifts)
        if not (
            way := _next_move(cell, sight, _Targets(cell, sight, first, wishes), visited, barred)
        ):
            break
        try:
            move(way)
            ways.append(way)
            visited.append(angles())
        except InTheWayError:
            barred.append(way.positions[-1])
        sight = _trusted(see())
    cell, state = filed.shifted(sight.shifts), _as_obstacles(cell, sight)
    for way in reversed(ways):
        if direct := _straight_to(cell, state, way.positions[-1], ways[0].positions[0]):
            move(direct)
            break
        move(way.reversed())
    return sight


def _trusted(sight: Sight) -> Sight:
    if sight.problem:
        raise PerceptionError(sight.problem)
    return sight


class _Targets:
    """Points, of which each is to be seen, and boxes, of which each is to be seen whole."""

    def __init__(self, cell: Workcell, sight: Sight, first: Sight, wishes: Wishes) -> None:
        self._cell, self._mounts = cell, sight.mounts
        self._solids = np.vstack([cell.solid_rows, sight.objects, sight.obstacles])
        small = sight.obstacles[sight.obstacles[:, Box.FOOTPRINT].max(axis=1) < LARGEST_ITEM].copy()
        # One that leaves the picture is taken to go on upwards, and may be an object all the same.
        excess = (small[:, Box.HEIGHT] - LARGEST_ITEM / 2).clip(0)
        small[:, 2] -= excess / 2
        small[:, Box.HEIGHT] -= excess
        things = np.vstack([sight.objects, small])
        things = things[cell.zones(things[:, Box.POSITION]) < len(cell.zone_names) - 1]
        if not wishes.everything:
            known = np.vstack([first.objects, first.obstacles])
            things = things[~inside_any(things[:, Box.POSITION], known, 0)]
        self.things = np.vstack([wishes.things, things])
        hidden = sight.hidden if wishes.everything else wishes.places
        lids = [points_in(np.r_[r[:2], top(r), r[3:6], 0], _SPACING) for r in hidden]
        points = np.vstack([np.empty((0, 3)), *lids])
        points = points[inside_any(points, sight.hidden, _SPACING / 4)]
        self.least = 1 if len(wishes.places) else _WORTHWHILE
        self.points, self.weights = _some_of(points)
        fixed = [mount for mount in sight.mounts if not mount.on_hand]
        if wishes.everything and fixed:
            voxels = _some_of(centres()[sight.space.voxels], 5 * _MOST_POINTS)[0]
            shown = np.any([self._in_sight(m, m.pose, voxels) for m in fixed], axis=0)
            voxels, weights = _some_of(voxels[shown])
            self.points, self.weights = (
                np.vstack([self.points, voxels]),
                np.r_[self.weights, weights],
            )
        self._fixed_views: dict[int, tuple[Array, Array]] = {}
        self._outlines = np.reshape([_corners(row) for row in self.things], (-1, 8, 3))

    def drop_seen_from(self, angles: Array) -> None:
        """What a view should have shown and did not, such as glass, no other will."""
        points, things = self.seen_from(angles)
        self.points, self.weights = self.points[~points], self.weights[~points]
        self.things, self._outlines = self.things[~things], self._outlines[~things]
        self._fixed_views = {}

    def gain(self, angles: Array) -> float:
        """How much a view would show."""
        points, things = self.seen_from(angles)
        return float(self.weights @ points + _WORTH_OF_A_THING * things.sum())

    def seen_from(self, angles: Array) -> tuple[Array, Array]:
        """Booleans for the points and for the things that are seen with the arm at these angles."""
        seen, whole = np.zeros(len(self.points), bool), np.zeros(len(self.things), bool)
        outlines = self._outlines
        for number, mount in enumerate(self._mounts):
            pose = mount.pose_at(Arm.of(self._cell), angles)
            points, things = self._fixed_views.get(number) or (
                self._in_sight(mount, pose, self.points),
                mount.shows(pose, outlines).all(axis=1) & self._in_sight(mount, pose, self._tops()),
            )
            if not mount.on_hand:
                self._fixed_views[number] = points, things
            # The hand is behind a camera that it carries, however near the two are.
            hides, eye = (
                Body.of(self._cell).hides,
                pose[:3, 3] + mount.on_hand * _PAST_THE_HAND * pose[:3, 2],
            )
            seen[points] |= ~hides(angles, eye, self.points[points], _SLACK)
            corners = hides(angles, eye, outlines[things].reshape(-1, 3), 0.0)
            whole[things] |= ~corners.reshape(-1, 8).any(axis=1)
        return seen, whole

    def _tops(self) -> Array:
        return np.column_stack([self.things[:, :2], top(self.things) + _SLACK])

    def _in_sight(self, mount: Mount, pose: Array, points: Array) -> Array:
        shown, rows = mount.shows(pose, points), self._solids
        if mount.on_hand:
            shown &= np.linalg.norm(points - pose[:3, 3], axis=1) < _FARTHEST_FROM_HAND
        eye, half = local(pose[:3, 3], rows), rows[:, Box.SIZE] / 2
        ends = local(points[shown, None], rows)
        # A thing does not hide itself, however high it is taken to be.
        hiding = crosses(eye, ends - eye, -half, half) & (np.abs(ends) > half).any(axis=2)
        shown[shown] = ~hiding.any(axis=1)
        return shown


def _next_move(
    cell: Workcell, sight: Sight, targets: _Targets, visited: list[Array], barred: list[Array]
) -> Trajectory | None:
    for angles in visited:
        targets.drop_seen_from(angles)
    if targets.weights.sum() + _WORTH_OF_A_THING * len(targets.things) < targets.least:
        return None
    arm, here, state = Arm.of(cell), visited[-1], _as_obstacles(cell, sight)
    views = np.vstack([_views(arm, mount, targets, here) for mount in sight.mounts])
    for angles in barred:
        views = views[np.abs(views - angles).max(axis=1) > _SLACK]
    gains = np.array([targets.gain(view) for view in views])
    worth = gains / (1 + np.abs(views - here).max(axis=1) / 2)
    for k in (k for k in np.argsort(-worth) if gains[k] >= targets.least):
        if way := _straight_to(cell, state, here, views[k]):
            return way
    return None


def _views(arm: Arm, mount: Mount, targets: _Targets, here: Array) -> Array:
    """(C, joints) angles to choose among."""
    if mount.on_hand:
        places = np.vstack([targets.things[:, Box.POSITION], targets.points])
        aims = farthest_points(places, min(_AIMS, len(places)))
        # Between its nearest targets, so that the picture is filled with them.
        near = np.linalg.norm(aims[:, None] - places, axis=2) < 0.25
        aims = np.vstack([near @ places / near.sum(axis=1)[:, None], aims[: len(targets.things)]])
        hands = np.array([pose for aim in aims for pose in _facing(aim, mount)])
        positions, rotations = hands[:, :3, 3] + arm.offset * hands[:, :3, 2], hands[:, :3, :3]
        (place,), (turn,) = arm.pose(here[None])
        for (roll, pitch), step in product(_TILTS, _STEPS):
            tilted = rotation_about(0, roll) @ rotation_about(1, pitch) @ turn
            positions = np.vstack([positions, place + step])
            rotations = np.vstack([rotations, tilted[None]])
    else:
        (home,), (down,) = arm.pose(arm.home[None])
        turns, lifts = np.transpose(list(product([*_TURNS, 0], _LIFTS)))
        rotations = rotation_about(2, turns) @ down
        positions = rotation_about(2, turns) @ home + np.outer(lifts, [0, 0, 1])
    angles, reached = arm.inverse(positions, rotations)
    return np.asarray(angles[reached & arm.allows(angles, 0.15)])


def _facing(aim: Array, mount: Mount) -> list[Array]:
    """(4, 4) poses of the hand at which its camera faces a point."""
    heading, poses = np.arctan2(aim[1], aim[0]), []
    sides = [(0.0, 0.0), *product(_LEANS, heading + np.arange(6) * np.pi / 3)]
    for (lean, side), distance in product(sides, _DISTANCES):
        swing = rotation_about(2, side) @ rotation_about(1, lean) @ rotation_about(2, -side)
        for yaw in (heading, heading - np.pi / 2)[: 1 if lean else 2]:
            hand = np.eye(4)
            hand[:3, :3] = swing @ rotation_about(2, yaw) @ Arm.DOWN
            camera = hand @ mount.pose
            hand[:3, 3] = aim - distance * camera[:3, 2] - camera[:3, 3]
            poses.append(hand)
    return poses


def _straight_to(cell: Workcell, state: State, start: Array, end: Array) -> Trajectory | None:
    way = blended(Arm.of(cell), [joint_line(Arm.of(cell), start, end, _SPEED, detour=True)])
    try:
        MotionChecker(cell).check([way], start, state, MAX_OPENING)
    except UnsafeMotionError:
        return None
    return way


def _as_obstacles(cell: Workcell, sight: Sight) -> State:
    """While it only looks, the arm keeps well clear of everything."""
    furniture = cell.solid_rows[top(cell.solid_rows) > cell.table.z]
    rows = grown(np.vstack([furniture, sight.objects]), _SLACK)
    nothing = State((), (), np.empty((0, 3)))
    return replace(nothing, space=sight.space).among(np.vstack([sight.obstacles, rows]))


def _corners(row: Array) -> Array:
    return points_in(row + np.array([0, 0, 0, 0, 2, 2, 0]) * _AROUND, np.inf)


def _some_of(points: Array, most: int = _MOST_POINTS) -> tuple[Array, Array]:
    """At most so many of the points, and for how many each stands."""
    some = np.random.default_rng(0).permutation(points)[:most]
    return some, np.full(len(some), len(points) / max(len(some), 1))
