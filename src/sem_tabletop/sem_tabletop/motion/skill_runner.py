"""Carries out skills on a robot, checking every motion before any of it is sent."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from sem_core import Array
from sem_core.errors import (
    GraspError,
    PerceptionError,
    RobotError,
    SemError,
    UnsafeMotionError,
    costing,
)
from sem_core.toolkit import check_start
from sem_tabletop.fixtures import HANDLE_SIZE
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.chaining import plan_stage, way_home
from sem_tabletop.motion.commands import MAX_OPENING, Grasp, Open, UseTool, as_simulated
from sem_tabletop.motion.cost import motion_cost, whole_trace
from sem_tabletop.motion.paths import Stance, plan_way_home
from sem_tabletop.motion.safety import START_TOLERANCE_RAD, MotionChecker, check_limits
from sem_tabletop.motion.sweep import in_hand
from sem_tabletop.motion.trajectory import Motion, Trajectory
from sem_tabletop.relations import containers
from sem_tabletop.shapes import BOWL_WALL
from sem_tabletop.skill import MAX_STAGES, Skill
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

_SNUG = 0.005
_RELEASE_GAP = 0.01
_WITHIN_REACH = 0.06
_HOMING_SCALE = 0.5


class Robot(ABC):
    """An arm and a hand. A motion that fails raises, and leaves the arm standing where it is."""

    @abstractmethod
    def angles(self) -> Array:
        """The (7,) measured joint angles."""

    @abstractmethod
    def opening(self) -> float:
        """The measured gap between the fingers."""

    @abstractmethod
    def follow(self, trajectory: Trajectory) -> Array:
        """Move, verify the arrival, and return the (T, 7) angles measured on the way."""

    def interrupted_trace(self) -> Array:
        """The (T, 7) angles measured during a `follow` that has just raised."""
        return np.empty((0, 7))

    def prepare_hand(self) -> None:  # noqa: B027
        """Do what the hand needs before its first command. It may open and close the fingers."""

    @abstractmethod
    def grip(self, command: Open | Grasp) -> bool:
        """Move the fingers; False if a grasp closed on nothing."""

    def begin_opening(self, command: Open, due: float) -> None:
        """Have the fingers there `due` seconds into the next motion or, unwatched, before it."""
        self.grip(command)

    @abstractmethod
    def use(self, tool: UseTool) -> None:
        """Work a skill's real tool."""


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
    ) -> None:
        self._speed_scale = speed_scale
        self.handled: set[int] = set()
        self._robot, self._cell, self._simulated = robot, cell, simulated
        self._checker, self._arm = MotionChecker(cell), Arm.of(cell)
        self._traces: list[Array] = []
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
        self._traces = [self._robot.angles()[None]]
        with costing(self._cost):
            final = self._run_stages(skill, params, state, observe, stays)
        return self._cost(), self.with_hand(final) if stays else final

    def _is_at(self, angles: Array) -> bool:
        return bool(np.abs(self._robot.angles() - angles).max() < 0.8 * START_TOLERANCE_RAD)

    def _cost(self) -> float:
        return motion_cost(np.vstack(self._traces), self._cell)

    def _run_stages(
        self, skill: Skill, params: Array, state: State, observe: Callable[[], State], stays: bool
    ) -> State:
        travelled: list[Trajectory] = []
        ids, holding, start = state.ids, False, self._stance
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
                travelled, start = [], self._stance
            check = partial(self._check, state=state)
            motion, end = plan_stage(self._cell, commands, state, self._stance, stays, check)
            untouched, self._stance = set(self.handled), Stance.home(self._cell)
            self.handled |= _within_reach(self._arm, motion, state)
            for number, part in enumerate(motion):
                if isinstance(part, Trajectory):
                    self._follow(part)
                    travelled.append(part)
                elif isinstance(part, UseTool):
                    self._robot.use(part)
                else:
                    before = self._robot.opening()
                    if holding and isinstance(part, Open):
                        # What sits askew in the hand is wider than the skill thinks.
                        part = Open(min(MAX_OPENING, max(part.width, before + _RELEASE_GAP)))
                    holding = isinstance(part, Grasp)
                    if isinstance(part, Open) and not part.wait:
                        assert isinstance(move := motion[number + 1], Trajectory)
                        self._robot.begin_opening(part, move.fingers_due() / self._speed_scale())
                    elif not self._robot.grip(part):
                        if not any(isinstance(p, Grasp | UseTool) for p in motion[:number]):
                            # The hand has carried nothing off, so a block that is gone was taken.
                            self.handled = untouched
                        missed = self._handle_at_hand()
                        self._back_out(travelled, before)
                        self._stance = start
                        if missed:
                            raise RobotError(
                                f"{skill.name} did not find the {missed}'s handle where it "
                                f"belongs; put the {missed} back in its place"
                            )
                        raise GraspError(f"{skill.name} missed its grasp")
            self._stance = end
            state = observe()
        raise UnsafeMotionError(f"{skill.name} did not terminate in {MAX_STAGES} stages")

    def release_and_go_home(self, observe: Callable[[], State]) -> None:
        """Open the hand, whether or not the blocks can be observed, and then go home."""
        self._robot.prepare_hand()
        self._stance = Stance.home(self._cell)
        self._robot.grip(Open(min(MAX_OPENING, self._robot.opening() + 0.015)))
        try:
            if not self.at_home():
                self._move_home(observe(), released=True)
        except (PerceptionError, UnsafeMotionError) as error:
            raise type(error)(f"the hand is open, but the arm cannot go home: {error}") from None

    def go_home(self, state: State) -> None:
        """Reach home with an empty hand, by a motion that touches nothing, or refuse."""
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
        unreal = self._in_hand(state) & (released or self._robot.opening() < state.sizes.min() / 2)
        seen = state.at(state.positions - np.outer(unreal, [0, 0, 10]))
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
        slowed = trajectory.slowed(self._speed_scale())
        check_limits(slowed, self._robot.angles())
        try:
            self._traces.append(whole_trace(self._robot.follow(slowed), trajectory.positions))
        except SemError:
            self._traces.append(self._robot.interrupted_trace())
            raise

    def _back_out(self, travelled: list[Trajectory], opening: float) -> None:
        self._robot.grip(Open(min(opening, MAX_OPENING)))
        for trajectory in reversed(travelled):
            self._follow(trajectory.reversed())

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
