"""Carries out skills on a robot, checking every motion before any of it is sent."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial

import numpy as np

from sem_core import Array
from sem_core.errors import (
    GraspError,
    PerceptionError,
    RobotError,
    UnsafeMotionError,
    costing,
)
from sem_core.toolkit import check_start
from sem_tabletop.fixtures import HANDLE_SIZE, Shift
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.chaining import plan_stage, way_home
from sem_tabletop.motion.commands import MAX_OPENING, Grasp, Open, UseTool, Waypoint, as_simulated
from sem_tabletop.motion.cost import motion_cost
from sem_tabletop.motion.following import Follower, Robot
from sem_tabletop.motion.guarding import ROOM, InTheWayError, Lookout, grown
from sem_tabletop.motion.lines import angles_of, blended, check_waypoint, hand_rotation, joint_line
from sem_tabletop.motion.loads import Load
from sem_tabletop.motion.paths import Stance, plan_way_home
from sem_tabletop.motion.safety import START_TOLERANCE_RAD, MotionChecker
from sem_tabletop.motion.sweep import in_hand
from sem_tabletop.motion.trajectory import Motion, Trajectory
from sem_tabletop.perception.sight import Sight
from sem_tabletop.relations import containers
from sem_tabletop.shapes import BOWL_WALL
from sem_tabletop.skill import MAX_STAGES, Skill
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

_SNUG = 0.005
_RELEASE_GAP = 0.01
_WITHIN_REACH = 0.06
_HOMING_SCALE = 0.5
# How far from where they were planned for a camera may see things, and things that are pushed.
_SEEN_OFF, _PUSHED = ROOM + 0.015, ROOM + 0.07
# On the way back, only what is right in the path is a reason to stop.
_TOUCHING = 0.005


_Done = Trajectory | Open | None
"""What undoes a part of a motion; None if nothing does."""


class SkillRunner:
    """Runs motions at `speed_scale()` times the speed the models were trained at.

    `handled` collects the ids of the blocks that they may have moved.
    """

    def __init__(
        self,
        robot: Robot,
        cell: Workcell,
        speed_scale: Callable[[], float],
        simulated: bool = False,
        lookout: Lookout | None = None,
    ) -> None:
        self._speed_scale = speed_scale
        self.handled: set[int] = set()
        self._robot, self._cell, self._simulated = robot, cell, simulated
        self._checker, self._arm = MotionChecker(cell), Arm.of(cell)
        self._released = np.empty((0, 7))
        self._filed, self._lookout = cell, lookout
        self._follower = Follower(robot, cell, speed_scale, lookout)
        self._stance = Stance.home(cell)

    def at_home(self) -> bool:
        """Whether the arm is where it waits."""
        return self._is_at(self._arm.home)

    def stays_out(self) -> bool:
        """Whether the arm still is where a skill has left it in the open, ready for the next."""
        return self._stance.clear and self._is_at(self._stance.angles)

    def with_hand(self, state: State) -> State:
        """The state, with the place from which the hand would begin a skill."""
        place = self._stance.hand.position if self.stays_out() else self._cell.home
        return state.with_posture(np.array(place, float))

    def heed(self, sight: Sight) -> None:
        """Take the fixtures and the things to be where the cameras have seen them."""
        self._among(sight.shifts, np.vstack([sight.objects, sight.obstacles]))

    def move_to_look(self, way: Trajectory) -> None:
        """Follow a checked way that is no part of a skill. If it stays blocked, turn back."""
        traces, self._follower.traces = self._follower.traces, []
        try:
            self._follow(way)
        except InTheWayError:
            self._undo([])
            raise
        finally:
            self._follower.traces = traces

    @contextmanager
    def unguarded(self) -> Iterator[None]:
        """Take no notice of what is seen, as is needed while a camera's pose is being found."""
        self._follower.lookout = None
        try:
            yield
        finally:
            self._follower.lookout = self._lookout

    def hover(self, at: Waypoint) -> None:
        """Take the empty hand to a place in the open, in a cell that holds nothing high."""
        check_waypoint(at)
        here, place = self._robot.angles(), np.array([at.position], float)
        (angles,), (reached,) = self._arm.inverse(place, hand_rotation(angles_of(at))[None])
        if not reached:
            raise UnsafeMotionError(f"{place[0].round(3).tolist()} is out of the arm's reach")
        way = blended(self._arm, [joint_line(self._arm, here, angles, at.speed, detour=True)])
        self._check([way], State((), (), np.empty((0, 3))))
        self._follow(way)

    def _among(self, shifts: tuple[Shift, ...], things: Array) -> None:
        self._cell = self._follower.cell = self._filed.shifted(shifts)
        self._checker, self._follower.known = MotionChecker(self._cell), grown(things, _SEEN_OFF)

    def execute(
        self, skill: Skill, params: Array, state: State, observe: Callable[[], State]
    ) -> tuple[float, State]:
        """Run a skill from `state`; returns its measured cost and the state it ended in.

        It goes from home to home, unless the state has a hand. An error carries the cost up to
        the moment at which it was raised.
        """
        check_start(skill, state, params)
        if not ((stays := bool(state.posture.size)) and self.stays_out()):
            self.go_home(state)
        self._follower.traces, self._follower.load = [self._robot.angles()[None]], None
        with costing(self._cost):
            final = self._run_stages(skill, params, state, observe, stays)
        return self._cost(), self.with_hand(final) if stays else final

    def _is_at(self, angles: Array) -> bool:
        return bool(np.abs(self._robot.angles() - angles).max() < 0.8 * START_TOLERANCE_RAD)

    def _cost(self) -> float:
        return motion_cost(np.vstack(self._follower.traces), self._cell)

    def _run_stages(
        self, skill: Skill, params: Array, state: State, observe: Callable[[], State], stays: bool
    ) -> State:
        done: list[_Done] = []
        ids, start = state.ids, self._stance
        for stage in range(MAX_STAGES + 1):
            if skill.terminated(state, params, stage):
                if self._in_hand(state).any():
                    raise RobotError(
                        f"a block is still in the hand after {skill.name}; support it, then run "
                        "`sem home --release`"
                    )
                return state
            if stage == MAX_STAGES:
                break
            if state.ids != ids:
                raise PerceptionError(f"the blocks changed to {list(state.ids)} in {skill.name}")
            commands = skill.policy(state, params, stage)
            commands = as_simulated(commands) if self._simulated else commands
            if self._stance.clear or self.at_home():
                done, start = [], self._stance
            self._among(state.shifts, np.vstack([state.boxes, state.obstacles]))
            check = partial(self._check, state=state)
            motion, end = plan_stage(self._cell, commands, state, self._stance, stays, check)
            self._stance = Stance.home(self._cell)
            try:
                self._run_motion(skill, motion, state, done, start)
            except InTheWayError as error:
                end = self._get_clear(error, state, done, start, motion)
            self._stance = end
            state = observe()
        raise UnsafeMotionError(f"{skill.name} did not terminate in {MAX_STAGES} stages")

    def _run_motion(
        self, skill: Skill, motion: Motion, state: State, done: list[_Done], start: Stance
    ) -> None:
        """Add to `done` what undoes each part."""
        untouched, follower = set(self.handled), self._follower
        near = _within_reach(self._arm, motion, state)
        self.handled |= near
        pushed = grown(state.boxes[np.isin(state.ids, list(near))], _PUSHED)
        follower.known = np.vstack([follower.known, pushed])
        self._hold(follower.load)
        for number, part in enumerate(motion):
            if isinstance(part, Trajectory):
                self._follow(part)
                done.append(part.reversed())
            elif isinstance(part, UseTool):
                self._robot.use(part)
                done.append(None)
            elif isinstance(part, Open):
                self._open(part, motion[number + 1 :], done)
            else:
                before = Open(min(self._robot.opening(), MAX_OPENING))
                self._hold(Load.grasped(self._cell, state, self._robot.angles()))
                held = self._robot.grip(part)
                done.append(before)
                if held:
                    continue
                if not any(isinstance(p, Grasp | UseTool) for p in motion[:number]):
                    # The hand has carried nothing off, so a block that is gone was taken.
                    self.handled = untouched
                missed, follower.left = self._handle_at_hand(), []
                self._undo([*(way for way in done if isinstance(way, Trajectory)), before])
                self._stance = start
                if missed:
                    raise RobotError(
                        f"{skill.name} did not find the {missed}'s handle where it belongs; put "
                        f"the {missed} back in its place"
                    )
                raise GraspError(f"{skill.name} missed its grasp")

    def _open(self, part: Open, then: Motion, done: list[_Done]) -> None:
        follower = self._follower
        if load := follower.load:
            # What sits askew in the hand is wider than the skill thinks.
            part = Open(min(MAX_OPENING, max(part.width, self._robot.opening() + _RELEASE_GAP)))
        if part.wait:
            self._robot.grip(part)
        else:
            assert isinstance(move := then[0], Trajectory)
            self._robot.begin_opening(part, move.fingers_due(self._arm) / self._speed_scale())
        if load:
            self._released = load.around(self._arm, self._robot.angles())
            follower.known = np.vstack([follower.known, grown(self._released, _SEEN_OFF)])
            self._hold(None)
            done.append(None)

    def _hold(self, load: Load | None) -> None:
        self._follower.load = load
        if load and load.spills:
            bins = [name for name, one in self._cell.surfaces.items() if one.kind == "bin"]
            rows = np.reshape([self._cell.regions[name].row() for name in bins], (-1, 7))
            self._follower.known = np.vstack([self._follower.known, grown(rows, _SEEN_OFF)])
        if self._lookout:
            self._lookout.note_busy(load)

    def _get_clear(
        self, error: InTheWayError, state: State, done: list[_Done], start: Stance, motion: Motion
    ) -> Stance:
        """Go home another way if only that is left to do; or else undo the skill, and raise."""
        assert self._lookout
        if None not in done:
            self._undo(done)
            self._stance = start
            raise InTheWayError(f"{error}, and stays there")
        if self._follower.load or not isinstance(motion[-1], Trajectory):
            raise RobotError(
                f"{error}; take it away, support the load, and run `sem home --release`"
            )
        obstacles = np.vstack([state.obstacles, self._released, self._lookout.newcomers()])
        self._move_home(state.among(obstacles), released=True)
        return Stance.home(self._cell)

    def _undo(self, done: Sequence[_Done]) -> None:
        for part in [*self._follower.left, *reversed(done)]:
            if isinstance(part, Trajectory):
                # A lift that is played backwards would slam its load down.
                pace = _HOMING_SCALE if self._follower.load else 1.0
                self._follower.follow(part.slowed(pace), _TOUCHING)
            elif part:
                self._robot.grip(part)
                self._hold(None)

    def release_and_go_home(self, observe: Callable[[], State]) -> None:
        """Open the hand, whether or not the blocks can be observed, and then go home."""
        self._robot.prepare_hand()
        self._stance, self._follower.load = Stance.home(self._cell), None
        self._robot.grip(Open(min(MAX_OPENING, self._robot.opening() + 0.015)))
        try:
            if not self.at_home():
                self._move_home(observe(), released=True)
        except (PerceptionError, UnsafeMotionError) as error:
            raise type(error)(f"the hand is open, but the arm cannot go home: {error}") from None

    def go_home(self, state: State) -> None:
        """Reach home with an empty hand, by a motion that touches nothing, or refuse."""
        self._among(state.shifts, np.vstack([state.boxes, state.obstacles]))
        stays_out, stance, self._stance = self.stays_out(), self._stance, Stance.home(self._cell)
        if stays_out:
            way: Motion = []
            with suppress(UnsafeMotionError):
                self._check(found := way_home(self._cell, state, stance), state, avoid_blocks=True)
                way = found
            for part in way:
                assert isinstance(part, Trajectory)
                self._follow(part)
        elif held := self._held(state):
            raise UnsafeMotionError(
                f"the hand seems to hold {held}; support it, then run `sem home --release`"
            )
        if not self.at_home():
            self._move_home(state, released=False)
        self._robot.prepare_hand()

    def _move_home(self, state: State, released: bool) -> None:
        # What was just let go of is no longer where it was seen, nor is what closed fingers fill.
        unreal = self._in_hand(state) & (
            released or self._robot.opening() < state.sizes.min(initial=1) / 2
        )
        seen = state.at(state.positions - np.outer(unreal, [0, 0, 10]))
        self._among(state.shifts, np.vstack([state.boxes, state.obstacles]))
        try:
            way = plan_way_home(self._cell, seen, self._robot.angles(), self._robot.opening())
            self._check([way], seen, avoid_blocks=True)
        except UnsafeMotionError as error:
            raise UnsafeMotionError(
                f"there is no safe way home: {error}; guide the arm clear"
            ) from None
        self._follow(way.slowed(_HOMING_SCALE))

    def _check(self, motion: Motion, state: State, avoid_blocks: bool = False) -> None:
        # At full speed, which is the harder test and samples the path as finely.
        robot = self._robot
        self._checker.check(motion, robot.angles(), state, robot.opening(), avoid_blocks)

    def _follow(self, trajectory: Trajectory) -> None:
        self._follower.follow(trajectory)

    def _in_hand(self, state: State) -> Array:
        return in_hand(state, self._arm.position(self._robot.angles()))

    def _handle_at_hand(self) -> str:
        cell, tool = self._cell, self._arm.position(self._robot.angles())
        names = cell.movable.values()
        return next((name for name in names if cell.solids[name]["handle"].contains(tool)), "")

    def _held(self, state: State) -> str:
        """The driver does not say, so judge by the gap. A held block is often hidden."""
        opening, away = self._robot.opening(), not self.at_home()
        widths = np.where(state.stands_as("bowl")[:, None], BOWL_WALL + 0.001, state.sizes[:, :2])
        there = self._in_hand(state)
        # A mesh may be held by a part of any width.
        gripped = (widths.min(axis=1) / 2 * ~state.is_mesh < opening) & (
            opening < widths.max(axis=1) + _SNUG
        )
        if (there & gripped).any() or (away and (abs(opening - widths) < _SNUG / 2).any()):
            return "a block"
        return "the tray or the bin" if away and abs(opening - HANDLE_SIZE) < _SNUG / 2 else ""


def _within_reach(arm: Arm, motion: Motion, state: State) -> set[int]:
    """The blocks near the hand's path, or all of them if it works a tool, the tray or the bin."""
    path, near = np.empty((0, 3)), np.zeros(len(state.ids), bool)
    for part in motion:
        if isinstance(part, Trajectory):
            path = arm.pose(part.positions)[0]
            reach = _WITHIN_REACH + (state.sizes.max(axis=1) / 2 - 0.04).clip(0) * 2
            near |= (np.linalg.norm(path[:, None] - state.positions, axis=2) < reach).any(0)
        elif isinstance(part, Grasp | UseTool):
            near |= isinstance(part, UseTool) or not (len(path) and in_hand(state, path[-1]).any())
    bowls = containers(state)
    near |= (bowls >= 0) & near[bowls]
    return {id_ for id_, reached in zip(state.ids, near, strict=True) if reached}
