"""From a policy's commands to the one motion that both the simulator and the arm carry out.

Lines stay straight wherever they are clear. Otherwise the arm leaves along its first line and
arrives along its last, in whichever configuration the IK offers, and the way between is a
straight line in joint space or else a sampled path.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby, islice

import numpy as np

from sem_core import Array
from sem_core.errors import UnsafeMotionError
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.commands import (
    MAX_OPENING,
    Command,
    Grasp,
    Open,
    UseTool,
    Waypoint,
)
from sem_tabletop.motion.free_paths import Curve, find_path
from sem_tabletop.motion.lines import (
    Line,
    Piece,
    angles_of,
    blended,
    check_waypoint,
    hand_rotation,
    joint_line,
    line_between,
    lines_from,
    settling,
    usual_lines,
)
from sem_tabletop.motion.sweep import Sweep
from sem_tabletop.motion.trajectory import Motion, Trajectory
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

# What is kept of a leaving or arriving line that is not clear as a whole.
_STUB, _STUB_BLEND = 0.05, 0.015
_SOLUTIONS, _ARRIVALS = 14, 4
# The iterations of each search. A level load leaves only narrow passages, and trees that go on
# growing find those sooner than new ones do.
_SEARCHES = (7000, 1200, 1200)
# Metres; about half a turn at full stretch. On a longer detour, a load slips in the fingers.
_LONGEST_CARRY = 3.0
_SAME_ANGLES, _ONWARD = 2e-3, 3.0
_RETREAT, _RETREAT_SPEED = 0.12, 0.8


@dataclass(frozen=True, eq=False)
class Stance:
    """Where a motion begins or ends: the hand's last waypoint, and the arm's (J,) angles.

    It is `clear` if a skill has ended there in the open, short of home. The fingers are then
    `opening` metres apart.
    """

    hand: Waypoint
    angles: Array
    clear: bool = False
    opening: float = MAX_OPENING

    @classmethod
    def home(cls, cell: Workcell) -> "Stance":
        """Where the arm waits."""
        return cls(Waypoint(cell.home), Arm.of(cell).home)


class NotClearError(UnsafeMotionError):
    """A motion cannot end in the open, although all before its last move is possible."""


def plan_motion(
    cell: Workcell,
    commands: Sequence[Command],
    state: State,
    start: Stance | None = None,
    ends_clear: bool = False,
) -> tuple[Motion, Stance]:
    """Return the motion for some commands, and where it ends. It starts at home by default.

    The same commands and state give the same motion. Only the ways through `free` waypoints are
    checked here; `MotionChecker` checks the whole. With `ends_clear`, the last move must be free
    of collisions too, and end with room around the hand.

    Raises:
        UnsafeMotionError: A line is out of reach, or no way leads to a waypoint.
    """
    planner, motion = _Planner(cell, state, start or Stance.home(cell)), Motion()
    groups = [list(g) for _, g in groupby(commands, lambda command: isinstance(command, Waypoint))]
    moves = [[c for c in group if isinstance(c, Waypoint)] for group in groups]
    for number, group in enumerate(groups):
        if moves[number]:
            then = next((later[-1] for later in moves[number + 1 :] if later), None)
            try:
                motion.append(planner.move(moves[number], then))
            except UnsafeMotionError as error:
                raise NotClearError(str(error)) if ends_clear and not then else error from None
            continue
        for command in (c for c in group if not isinstance(c, Waypoint)):
            planner.sweep.apply(command, planner.stance.angles)
            motion.append(command)
    end = replace(planner.stance, clear=ends_clear)
    if ends_clear:
        widths = [command.width for command in motion if isinstance(command, Open)]
        end = replace(end, opening=widths[-1] if widths else (start or end).opening)
        assert isinstance(last := motion[-1], Trajectory)
        sweep, home = planner.sweep, Arm.of(cell).home
        if hit := sweep.first_hit(last.path()) or sweep.first_hit(last.positions[-1:], [home]):
            raise NotClearError(hit)
    following = [*motion[1:], None]
    return list(map(_waiting_if_alone, motion, following)), end


def can_arrive(cell: Workcell, commands: Sequence[Command], state: State) -> bool:
    """Return whether some posture gets the arm along the last lines to the commands' first stop."""
    planner, waypoints = _Planner(cell, state, Stance.home(cell)), list[Waypoint]()
    for command in commands:
        if isinstance(command, Waypoint):
            waypoints.append(command)
        elif waypoints:
            break
        else:
            planner.sweep.apply(command, planner.stance.angles)
    hints, fixed = next(_legs(waypoints), ([], []))
    return not hints or any(planner.arrivals(hints[-1], fixed, planner.stance.angles))


def is_home(cell: Workcell, waypoint: Waypoint) -> bool:
    """Return whether the hand is at home there, and points straight down."""
    away = np.abs(np.subtract(waypoint.position, cell.home)).max()
    return bool(away < 1e-6 and not angles_of(waypoint).any())


def plan_way_home(cell: Workcell, state: State, angles: Array, opening: float) -> Trajectory:
    """Return a motion from any angles that draws the hand back, goes home and touches nothing."""
    from scipy.spatial.transform import Rotation

    (position,), (rotation,) = Arm.of(cell).pose(angles[None])
    roll, pitch, yaw = Rotation.from_matrix(rotation @ Arm.DOWN.T).as_euler("XYZ")
    hand = Waypoint(position, roll, pitch, yaw, _RETREAT_SPEED)
    back = replace(hand, position=position - _RETREAT * rotation[:, 2], free=True)
    planner = _Planner(cell, state, Stance(hand, angles))
    planner.sweep = Sweep(cell, state, opening, avoid_objects=True)
    return planner.move([back, Waypoint(cell.home, speed=_RETREAT_SPEED)])


class _Planner:
    def __init__(self, cell: Workcell, state: State, stance: Stance) -> None:
        self.stance, self.sweep = stance, Sweep(cell, state, stance.opening, start=stance.angles)
        self._arm, self._is_home = Arm.of(cell), partial(is_home, cell)
        self._problem = ""
        self._then: Waypoint | None = None

    def move(self, waypoints: list[Waypoint], then: Waypoint | None = None) -> Trajectory:
        """Plan from one stop to the next, and go there. `then` is the stop after that."""
        self._then = then
        pieces: list[Piece] = []
        for waypoint in waypoints:
            check_waypoint(waypoint)
        waypoints[-1] = replace(waypoints[-1], free=False)
        for hints, fixed in _legs(waypoints):
            pieces += self._leg(hints, fixed) if hints or self.stance.clear else self._fixed(fixed)
            self.stance = Stance(fixed[-1], pieces[-1].at(np.array([pieces[-1].duration]))[0, 0])
        if waypoints[-1].settle:
            pieces += settling(self._arm, self.stance.angles)
        return blended(self._arm, pieces)

    def _fixed(self, waypoints: list[Waypoint]) -> Sequence[Piece]:
        if lines := self._straight(waypoints):
            return lines
        usual = usual_lines(self._arm, [self.stance.hand, *waypoints])
        if all(usual) and usual[0] and _same(usual[0].nodes[0], self.stance.angles):
            # The checker says which joint cannot follow.
            return [line for line in usual if line]
        missed = next((w for w, line in zip(waypoints, usual, strict=True) if not line), None)
        raise UnsafeMotionError(
            f"the line to {_place(missed or waypoints[-1])} is out of the arm's reach"
        )

    def _straight(self, waypoints: list[Waypoint]) -> list[Line]:
        """The lines from the stance through all the waypoints, or none."""
        arm, hand, angles = self._arm, self.stance.hand, self.stance.angles
        usual = usual_lines(arm, [hand, *waypoints])
        lines = [line for line in usual if line and line.is_followable(arm)]
        if len(lines) < len(usual) or not _same(lines[0].nodes[0], angles):
            (lines,) = self._continued(angles[None], [hand, *waypoints])
        if lines and self._is_home(waypoints[-1]) and not _same(lines[-1].nodes[-1], arm.home):
            lines.append(joint_line(arm, lines[-1].nodes[-1], arm.home, waypoints[-1].speed))
        return lines

    def _continued(self, starts: Array, waypoints: Sequence[Waypoint]) -> list[list[Line]]:
        """For each of (C, J) angles at the first waypoint, the lines through the rest, or none."""
        chains: list[list[Line]] = [[] for _ in starts]
        alive, ends = list(range(len(starts))), np.array(starts)
        for a, b in zip(waypoints, waypoints[1:], strict=False):
            lines = lines_from(self._arm, ends[alive], a, b) if alive else []
            for row, line in zip(alive, lines, strict=True):
                chains[row] = [*chains[row], line] if line else []
                ends[row] = line.nodes[-1] if line else 0
            alive = [row for row in alive if chains[row]]
        return chains

    def _leg(self, hints: list[Waypoint], fixed: list[Waypoint]) -> Sequence[Piece]:
        self._problem = "it is out of the arm's reach"
        leaves = not (self.stance.clear or self._is_home(self.stance.hand))
        arrives = not self._is_home(fixed[0])
        lines = self._straight([*hints, *fixed])
        if len(lines) == len(hints) + len(fixed):
            first, last = int(leaves), max(int(leaves), len(hints) + (not arrives))
            if self._are_clear([*lines[:first], *lines[last:]]) and self._is_roomy(
                lines[first:last]
            ):
                return lines
        hints = hints or fixed[:1]
        departure = self._departure(hints[0]) if leaves else []
        start = departure[-1].nodes[-1] if departure else self.stance.angles
        speed, goals = min(hint.speed for hint in hints), []
        for arrival, goal in islice(self.arrivals(hints[-1], fixed, start), _ARRIVALS):
            blend = _blend(arrival, hints[-1])
            end = replace(hints[-1] if arrival else fixed[0], speed=speed, blend=blend)
            for line in (
                line_between(self._arm, start, goal, self.stance.hand, end),
                joint_line(self._arm, start, goal, speed, blend, detour=True),
            ):
                if (
                    line
                    and self._is_roomy([line])
                    and (way := self._joined(departure, line, arrival))
                ):
                    return way
            goals.append((arrival, goal))
        for seed, iterations in enumerate(_SEARCHES if goals else ()):
            arrival, goal = goals[seed % len(goals)]
            is_free = self.sweep.roomy([start, goal])
            corners = find_path(self._arm, start, goal, is_free, seed, iterations)
            blend = _blend(arrival, hints[-1])
            curve = None if corners is None else Curve.along(self._arm, corners, speed, blend)
            if curve and curve.travelled.sum() > _LONGEST_CARRY and self.sweep.is_loaded:
                self._problem = "the load would have to be swung far around the arm"
            elif curve and (pieces := self._joined(departure, curve, arrival)):
                return pieces
        raise UnsafeMotionError(f"no way leads to {_place(fixed[0])}: {self._problem}")

    def _departure(self, hint: Waypoint) -> list[Line]:
        hand, angles = self.stance.hand, self.stance.angles
        for end in (hint, _stub(hand, hint)):
            (line,) = lines_from(self._arm, angles[None], hand, end)
            if line and self._are_clear([line]):
                return [line]
        return []

    def arrivals(
        self, hint: Waypoint, fixed: list[Waypoint], start: Array
    ) -> Iterator[tuple[list[Line], Array]]:
        """Clear lines to and through the fixed waypoints, each with its first angles."""
        arm, target = self._arm, fixed[0]
        at_home = self._is_home(target)
        options = arm.home[None] if at_home else self._configurations(target, start)
        onward = self._continued(options, fixed)
        rows = [i for i, lines in enumerate(onward) if lines or len(fixed) == 1]
        found = False
        for entry in [] if at_home or not rows else (hint, _stub(target, hint)):
            lines = lines_from(arm, options[rows], entry, target, backwards=True)
            for row, line in zip(rows, lines, strict=True):
                if not (line and self._are_clear([line, *onward[row]])):
                    continue
                # The way there is too quick to thread the fingers past an object.
                if entry is hint or self.sweep.is_loaded or self._has_room(line.nodes[0]):
                    found = True
                    yield [line, *onward[row]], line.nodes[0]
            if found:
                return
        if at_home and rows and self._are_clear(onward[0]):
            yield onward[0], options[0]

    def _configurations(self, target: Waypoint, start: Array) -> Array:
        """Angles at the target that collide with nothing, the quickest to get to first."""
        options, onward = self._solutions(target, start), self._arm.home[None]
        if self._then and not self._is_home(self._then):
            onward = found if len(found := self._solutions(self._then, start)) else onward
        # The way on counts more, since a load may keep the arm from changing its branch of the IK.
        further = np.square(options[:, None] - onward).sum(axis=2).min(axis=1)
        ordered = options[np.argsort(np.square(options - start).sum(axis=1) + _ONWARD * further)]
        free = (q for q in ordered if self._passes(self.sweep.first_hit(q[None])))
        return np.reshape(list(islice(free, _SOLUTIONS)), (-1, self._arm.count))

    def _solutions(self, target: Waypoint, near: Array) -> Array:
        position, rotation = np.array(target.position, float), hand_rotation(angles_of(target))
        usual, reached = self._arm.inverse(position[None], rotation[None])
        others = self._arm.solutions(position, rotation, near)
        return np.vstack([usual[reached & self._arm.allows(usual)], others])

    def _joined(self, departure: list[Line], middle: Piece, arrival: list[Line]) -> list[Piece]:
        """The pieces, if their timed trajectory is still clear."""
        pieces = [*departure, middle, *arrival]
        return (
            pieces if self._passes(self.sweep.first_hit(blended(self._arm, pieces).path())) else []
        )

    def _are_clear(self, lines: Sequence[Line]) -> bool:
        return all(self._passes(self.sweep.first_hit(line.path())) for line in lines)

    def _has_room(self, q: Array) -> bool:
        crowded = self.sweep.hit_at_rest(q)
        return self._passes("the fingers have no room to come in straight" if crowded else "")

    def _is_roomy(self, lines: Sequence[Line]) -> bool:
        if not lines:
            return True
        path = np.vstack([line.path() for line in lines])
        return self._passes(self.sweep.first_hit(path, roomy_between=path[[0, -1]]))

    def _passes(self, hit: str) -> bool:
        self._problem = hit or self._problem
        return not hit


def _legs(waypoints: list[Waypoint]) -> Iterator[tuple[list[Waypoint], list[Waypoint]]]:
    """Each run of waypoints that are not free, with the free ones before it."""
    hints: list[Waypoint] = []
    for free, group in groupby(waypoints, lambda waypoint: waypoint.free):
        if free:
            hints = list(group)
        else:
            yield hints, list(group)


def _stub(end: Waypoint, hint: Waypoint) -> Waypoint:
    """A little way from `end` towards the hint, with the hand turned as at `end`."""
    way = np.subtract(hint.position, end.position)
    position = np.add(end.position, way * min(1.0, _STUB / (np.linalg.norm(way) + 1e-9)))
    return replace(end, position=position, pivot=None, duration=hint.duration, blend=_STUB_BLEND)


def _blend(arrival: list[Line], hint: Waypoint) -> float:
    return min(hint.blend, arrival[0].length / 3) if arrival else 0.0


def _same(a: Array, b: Array) -> bool:
    return bool(np.abs(a - b).max() < _SAME_ANGLES)


def _place(waypoint: Waypoint) -> list[float]:
    return list(np.round(np.asarray(waypoint.position, float), 3).tolist())


def _waiting_if_alone(
    part: Trajectory | Open | Grasp | UseTool, after: object
) -> Trajectory | Open | Grasp | UseTool:
    """Fingers can only move beside a move of the arm."""
    return (
        Open(part.width) if isinstance(part, Open) and not isinstance(after, Trajectory) else part
    )
