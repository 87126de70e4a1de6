"""Carries out skills in physics and reports what happened."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from sem_core import Array
from sem_core.errors import UnsafeMotionError
from sem_core.toolkit import chosen_objects
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.chaining import plan_stage
from sem_tabletop.motion.commands import Grasp, as_simulated
from sem_tabletop.motion.cost import motion_cost
from sem_tabletop.motion.paths import Stance
from sem_tabletop.motion.trajectory import Motion
from sem_tabletop.sim import servo
from sem_tabletop.sim.backend import STRIDE, Backend, Rollout, Touch, Trace
from sem_tabletop.sim.contacts import Contact, Handling, unplanned_contacts
from sem_tabletop.sim.reflex import first_reflex, shipped_limits
from sem_tabletop.sim.snapshot import ARM_TARGETS, Bodies, snapshot_of, state_in, tray_position
from sem_tabletop.skill import MAX_STAGES, Skill
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

# Called with a motion, the snapshot it starts from, its set points and the steps its parts end at.
Supervisor = Callable[[Motion, Array, Array, list[int]], None]


@dataclass(frozen=True, eq=False)
class Attempt:
    """A skill to try. `state` is what its policy sees; `snapshot` and `bodies` are real.

    If a camera has seen other objects than there are, `truth` lists the real ones. The arm
    starts from `stance`, or else from home. It may end away from home if `state` has a posture.
    """

    skill: Skill
    params: Array
    state: State
    snapshot: Array | None = None
    bodies: Bodies | None = None
    truth: State | None = None
    stance: Stance | None = None


@dataclass(eq=False)
class Result:
    """What an attempt did. `frames` holds (T, ...) snapshots, from the first to the last.

    `reflex` names the load at which the robot stopped itself; the frames then end there.
    `contacts` lists the unplanned ones.
    """

    state: State
    frames: Array
    bodies: Bodies
    stance: Stance
    cost: float = 0.0
    grasped: bool = False
    grasps_held: bool = True
    refusal: str = ""
    reflex: str = ""
    contacts: list[Contact] = field(default_factory=list)

    @property
    def tray_shift(self) -> float:
        """How far the tray has ended from where it began."""
        first, last = (tray_position(self.frames[i], self.bodies) for i in (0, -1))
        return float(np.linalg.norm(last - first))

    @property
    def stable(self) -> bool:
        """Whether the physics stayed sane."""
        return bool(np.isfinite(self.frames[-1]).all())


@dataclass(eq=False)
class _Progress:
    attempt: Attempt | None
    outcome: Result
    held: Array
    motion: Motion = field(default_factory=list)
    targets: Array = field(default_factory=lambda: np.empty(0))
    ends: list[int] = field(default_factory=list)
    touches: dict[Touch, int] = field(default_factory=dict)


class Simulator:
    """Runs batches of attempts, stage by stage, on a back end that simulates the `true` cell."""

    def __init__(self, cell: Workcell, backend: Backend, true: Workcell | None = None) -> None:
        self.cell = cell
        self.true = true or cell
        self.backend = backend
        self._arm = Arm.of(cell)

    def run(
        self, attempts: Sequence[Attempt], supervisor: Supervisor | None = None
    ) -> list[Result]:
        """Execute every attempt. `supervisor` may refuse each motion, or spoil its set points."""
        everything = [self._begin(attempt) for attempt in attempts]
        active = everything
        for stage in range(MAX_STAGES + 1):
            staged = [(p, self._next_rollout(p, stage, supervisor)) for p in active]
            active = [progress for progress, rollout in staged if rollout]
            if not active:
                break
            traces = self.backend.run([rollout for _, rollout in staged if rollout])
            for progress, trace in zip(active, traces, strict=True):
                self._absorb(progress, trace)
        for progress in everything:
            outcome = progress.outcome
            if progress.attempt and progress.attempt.state.posture.size:
                outcome.state = outcome.state.with_posture(np.array(outcome.stance.hand.position))
            if progress.outcome.stable:
                progress.outcome.cost = motion_cost(
                    progress.outcome.frames[:, self._arm.joints], self.cell
                )
                progress.outcome.contacts = self._unplanned(progress)
        return [progress.outcome for progress in everything]

    def move(
        self,
        motion: Motion,
        snapshot: Array,
        bodies: Bodies,
        truth: State,
        supervisor: Supervisor | None = None,
    ) -> Result:
        """Move the empty hand from where it rests, with the objects of `truth` about."""
        outcome = Result(truth, snapshot[None], bodies, Stance.home(self.cell))
        progress = _Progress(None, outcome, servo.resting_targets(self._arm, snapshot))
        targets = self._targets(progress, supervisor, motion)
        (trace,) = self.backend.run([Rollout(snapshot, bodies, targets)])
        self._absorb(progress, trace)
        # As a step that has grasped nothing, it may touch nothing.
        step = Handling(snapshot, list(progress.touches), np.empty((0, 3)), grasped=True)
        outcome.contacts = unplanned_contacts(self.true, bodies, truth, step)
        return outcome

    def _unplanned(self, progress: _Progress) -> list[Contact]:
        attempt, outcome = progress.attempt, progress.outcome
        assert attempt
        named = attempt.state.positions[chosen_objects(attempt.skill, attempt.params)]
        step = Handling(outcome.frames[0], list(progress.touches), named, outcome.grasped)
        return unplanned_contacts(self.true, outcome.bodies, attempt.truth or outcome.state, step)

    def _begin(self, attempt: Attempt) -> _Progress:
        start = (
            snapshot_of(attempt.state, self.cell) if attempt.snapshot is None else attempt.snapshot
        )
        bodies, held = (
            attempt.bodies or Bodies.of(attempt.state),
            servo.resting_targets(self._arm, start),
        )
        stance = attempt.stance or Stance.home(self.cell)
        held[ARM_TARGETS] = stance.angles if stance.clear else held[ARM_TARGETS]
        return _Progress(attempt, Result(attempt.state, start[None], bodies, stance), held)

    def _next_rollout(
        self, progress: _Progress, stage: int, supervisor: Supervisor | None
    ) -> Rollout | None:
        assert progress.attempt
        skill, params, outcome = progress.attempt.skill, progress.attempt.params, progress.outcome
        if outcome.reflex or not outcome.stable or skill.terminated(outcome.state, params, stage):
            return None
        try:
            if stage == MAX_STAGES:
                raise UnsafeMotionError(f"{skill.name} did not terminate in {MAX_STAGES} stages")
            commands = as_simulated(skill.policy(outcome.state, params, stage))
            stays = bool(progress.attempt.state.posture.size)
            check = partial(self._targets, progress, supervisor)
            _, outcome.stance = plan_stage(
                self.cell, commands, outcome.state, outcome.stance, stays, check
            )
        except UnsafeMotionError as error:
            outcome.refusal = str(error)
            return None
        progress.held = progress.targets[-1]
        return Rollout(outcome.frames[-1], outcome.bodies, progress.targets)

    def _targets(self, progress: _Progress, supervisor: Supervisor | None, motion: Motion) -> Array:
        progress.motion = motion
        progress.targets, progress.ends = servo.motion_targets(self._arm, motion, progress.held)
        if supervisor:
            supervisor(motion, progress.outcome.frames[-1], progress.targets, progress.ends)
        return progress.targets

    def _absorb(self, progress: _Progress, trace: Trace) -> None:
        outcome, frames = progress.outcome, trace.frames
        sensed = trace.sensed if np.isfinite(frames[-1]).all() else trace.sensed[:0]
        angles, torques = np.hsplit(sensed, 2)
        if reflex := first_reflex(self._arm, angles, torques, shipped_limits(self._arm)):
            outcome.reflex, frames = reflex.cause, frames[: reflex.step // STRIDE + 1]
        for pair, step in self._touches(outcome, trace).items():
            if not reflex or step <= reflex.step:
                progress.touches.setdefault(pair, step)
        outcome.frames = np.vstack([outcome.frames, frames])
        like = (progress.attempt and progress.attempt.truth) or outcome.state
        outcome.state = state_in(frames[-1], outcome.bodies, like)
        for part, end in zip(progress.motion, progress.ends, strict=True):
            if isinstance(part, Grasp) and end // STRIDE <= len(frames):
                gap = self._arm.opening(frames[end // STRIDE - 1])
                outcome.grasped = True
                outcome.grasps_held &= part.holds(gap)

    def _touches(self, before: Result, trace: Trace) -> Mapping[Touch, int]:
        if trace.touches is not None or not np.isfinite(trace.frames).all():
            return trace.touches or {}
        # MuJoCo is loaded only by the processes that check or simulate.
        from sem_tabletop.sim.replay import touches_in

        return touches_in(self.true, before.bodies, np.vstack([before.frames[-1], trace.frames]))
