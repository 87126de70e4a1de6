"""One simulated cell that skills act on, one after another."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from sem_core import Arena, Array, BaseTask
from sem_core.errors import (
    GoalNotReachedError,
    GraspError,
    InputError,
    ReflexError,
    RobotError,
    UnsafeMotionError,
    costing,
)
from sem_core.toolkit import NO_POSTURE, holds
from sem_tabletop import registry
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.chaining import way_home
from sem_tabletop.motion.commands import MAX_OPENING, Grasp
from sem_tabletop.motion.paths import Stance
from sem_tabletop.motion.safety import MotionChecker
from sem_tabletop.motion.sweep import in_hand
from sem_tabletop.motion.trajectory import Motion
from sem_tabletop.shapes import UPRIGHT
from sem_tabletop.sim.backend import STRIDE
from sem_tabletop.sim.contacts import Contact, in_words
from sem_tabletop.sim.faults import SLIP_OPENING, Faults, move_a_block, varied_bodies
from sem_tabletop.sim.render import render
from sem_tabletop.sim.simulator import Attempt, Result, Simulator, Supervisor
from sem_tabletop.sim.snapshot import (
    ARM_TARGETS,
    FINGER_TARGETS,
    TIMESTEP,
    Bodies,
    snapshot_of,
    state_in,
    tray_position,
)
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

MOST_TRAY_SHIFT = 0.01


class TabletopArena(Arena[State]):
    """Physics in the `true` cell, with the same checks before each motion as on a robot.

    Observations are single noisy frames. `frames` collects snapshots of everything that happened.
    """

    def __init__(
        self, simulator: Simulator, true: Workcell, start: State, faults: Faults, seed: int
    ) -> None:
        if others := faults.twin_only():
            raise InputError(f"{', '.join(others)}: these are faults of the twin; use `sem up sim`")
        self._simulator, self._cell, self._true, self._start = (
            simulator,
            simulator.cell,
            true,
            start.with_posture(NO_POSTURE),
        )
        self._checker, self._arm = MotionChecker(self._cell), Arm.of(self._cell)
        self._faults, self._rng = faults, np.random.default_rng([seed, 1])
        self._pending_fault = faults.draw(self._rng)
        self._bodies = varied_bodies(start, faults.vary, np.random.default_rng([seed, 5]))
        self.struck = ""
        """The fault that has happened, if any."""
        self._contacts: list[list[Contact]] = []
        self._reflexes: list[str] = []
        # What is touched while looking round before the first step counts for that step.
        self._executed = False
        # The last step, if it has left the arm away from home.
        self._away: Result | None = None
        self.frames = snapshot_of(start, true)[None]
        self.frames[0, self._arm.joints] = self._arm.home

    @property
    def truth(self) -> State:
        """Where the blocks really are."""
        return state_in(self.frames[-1], self._bodies, self._start)

    def observe(self) -> State:
        """The truth, with noise on the positions."""
        truth = self.truth
        noise = self._rng.normal(0, self._faults.noise, truth.positions.shape)
        seen = truth.at(truth.positions + noise)
        return seen.with_posture(self._away.state.posture) if self._away else seen

    def execute(self, skill: str, params: Array, state: State) -> float:
        """In physics, from wherever the last skill left everything."""
        (loaded,) = registry.load_skills([skill], self._cell)
        self.check_precondition(loaded, state, params)
        if not (stays := self.expected is not None and self.expected.posture.size):
            self.rest()
        stance = self._away.stance if self._away else Stance.home(self._cell)
        state = state.as_limited_in(self.expected)
        state = state.with_posture(np.array(stance.hand.position if stays else ()))
        attempt = Attempt(loaded, params, state, self.frames[-1], self._bodies, self.truth, stance)
        (result,) = self._simulator.run([attempt], self._supervisor(state))
        self._contacts += [[]] * bool(self._executed or not self._contacts)
        self._executed = True
        with costing(lambda: result.cost):
            self._take_in(skill, result)
            if self._pending_fault == "move" and move_a_block(
                self.frames[-1], self._bodies, self._true, self._rng
            ):
                self.struck, self._pending_fault = self._pending_fault, ""
            self._check_left_in_order(skill, result)
            if not result.grasps_held:
                raise GraspError(f"{skill} missed its grasp")
        return result.cost

    def rest(self) -> None:
        """Go home."""
        if self._away:
            state = self.observe()
            way = way_home(self._cell, state, self._away.stance)
            self._move("the way home", way, self._supervisor(state))

    def _move(self, what: str, motion: Motion, supervisor: Supervisor | None = None) -> None:
        there = self.frames[-1], self._bodies, self.truth
        self._contacts = self._contacts or [[]]
        self._take_in(what, self._simulator.move(motion, *there, supervisor))

    def _take_in(self, what: str, result: Result) -> None:
        if not result.stable:
            raise RobotError(f"the simulation became unstable during {what}")
        self.frames = np.vstack([self.frames, result.frames[1:]])
        self._contacts[-1] += result.contacts
        self._away = result if result.stance.clear and not result.reflex else None
        if result.refusal:
            raise UnsafeMotionError(result.refusal)
        if result.reflex:
            self._reflexes.append(result.reflex)
            raise ReflexError(f"a reflex stopped {what}: the load was {result.reflex}")

    def confirm(self, task: BaseTask, state: State) -> State:
        """Success is the simulator's truth, and not a noisy view."""
        if not holds(task, self.truth):
            raise GoalNotReachedError(task.describe_unmet(self.truth))
        if touched := self._obstacle_contact():
            raise RobotError(f"an obstacle was touched: {touched}")
        return self.truth

    def details(self) -> dict[str, Any]:
        """The true `final` state, the arm's time, the fault, reflexes and unplanned contacts.

        Among everyday objects, also the ids of those that tipped.
        """
        return self._tipped() | {
            "final": self.truth.objects(),
            "motion_s": round((len(self.frames) - 1) * STRIDE * TIMESTEP, 2),
            "fault": self.struck,
            "obstacle_contact": self._obstacle_contact(),
            "unplanned_contact": next(iter(in_words(self._contacts)), ""),
            "reflexes": self._reflexes,
        }

    def pictures(self) -> Callable[[], Iterable[Array]]:
        """Drawn from the snapshots."""
        return partial(render, self._true, self._bodies, self._start.colors, self.frames)

    def _check_left_in_order(self, skill: str, result: Result) -> None:
        first, last = (tray_position(self.frames[i], self._bodies) for i in (0, -1))
        shift = np.linalg.norm(last - first)
        if shift > MOST_TRAY_SHIFT:
            raise RobotError(
                f"{skill} left the tray {1000 * shift:.0f} mm out of place; put it back"
            )
        if in_hand(result.state, self._arm.position(result.frames[-1, self._arm.joints])).any():
            raise RobotError(f"a block is still in the hand after {skill}")

    def _tipped(self) -> dict[str, Any]:
        if not self._start.items:
            return {}
        fallen = (self._start.tilts < UPRIGHT) & (self.truth.tilts >= UPRIGHT)
        return {"tipped": [self._start.ids[k] for k in np.flatnonzero(fallen)]}

    def _obstacle_contact(self) -> str:
        contacts = (contact for step in self._contacts for contact in step)
        return next((str(contact) for contact in contacts if contact.with_obstacle), "")

    def _supervisor(self, state: State) -> Supervisor:
        def supervise(motion: Motion, now: Array, targets: Array, ends: list[int]) -> None:
            self._checker.check(motion, now[self._arm.joints], state, self._arm.opening(now))
            for i, part in enumerate(motion[:-1]):
                if not (isinstance(part, Grasp) and self._pending_fault in ("drop", "miss")):
                    continue
                if in_hand(state, self._arm.position(targets[ends[i] - 1, ARM_TARGETS])).any():
                    slip = ends[i] + int(self._rng.uniform(0.1, 0.9) * (ends[i + 1] - ends[i]))
                    first = slip if self._pending_fault == "drop" else ends[i - 1]
                    width = min(max(1.5 * part.width, part.width + SLIP_OPENING), MAX_OPENING)
                    targets[first : ends[i + 1], FINGER_TARGETS] = width / 2
                    self.struck, self._pending_fault = self._pending_fault, ""

        return supervise


def check_clear_of_the_arm(cell: Workcell, start: State) -> None:
    """Raise `InputError` for an obstacle that stands where the arm is as an episode begins."""
    from sem_tabletop.sim.collisions import collisions_in

    if len(start.obstacles):
        world, scene = collisions_in(cell, Bodies.of(start), 0.0), snapshot_of(start, cell)
        for number, row in enumerate(start.obstacles, start=len(cell.obstacle_rows)):
            own = np.equal(world.names, f"obstacle{number}")
            if world.are_within(scene, world.robot & ~world.base, own, 0.0):
                place = row[:3].round(3).tolist()
                raise InputError(f"the obstacle at {place} is inside the arm at home; move it")
