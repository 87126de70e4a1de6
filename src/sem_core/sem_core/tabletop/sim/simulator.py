"""Carries out skills in physics and reports what happened."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from sem_core.errors import UnsafeMotionError
from sem_core.skill import MAX_STAGES, Skill
from sem_core.state import Array, State
from sem_core.tabletop.motion.commands import Grasp, Waypoint, as_simulated, grasp_window
from sem_core.tabletop.motion.cost import motion_cost
from sem_core.tabletop.motion.paths import Motion, build_motion, last_waypoint
from sem_core.tabletop.sim import servo
from sem_core.tabletop.sim.backend import STRIDE, Backend, Rollout
from sem_core.tabletop.sim.snapshot import ARM, FINGERS, block_poses, snapshot_of
from sem_core.tabletop.workcell import Workcell

# Called with a motion, the snapshot it starts from, its set points and the steps its parts end at.
Supervisor = Callable[[Motion, Array, Array, list[int]], None]


@dataclass(frozen=True, eq=False)
class Trial:
    """A skill to try. `state` is what its policy sees; `snapshot` is what is really there."""

    skill: Skill
    params: Array
    state: State
    snapshot: Array | None = None


@dataclass(eq=False)
class Outcome:
    """What a trial did. `frames` holds (T, ...) snapshots, from the first to the last."""

    state: State
    frames: Array
    cost: float = 0.0
    grasps_held: bool = True
    refusal: str = ""

    @property
    def stable(self) -> bool:
        """Whether the physics stayed sane."""
        return bool(np.isfinite(self.frames[-1]).all())


@dataclass(eq=False)
class _Progress:
    trial: Trial
    outcome: Outcome
    hand: Waypoint
    held: Array
    motion: Motion = field(default_factory=list)
    ends: list[int] = field(default_factory=list)


class Simulator:
    """Runs batches of trials on a back end, stage by stage."""

    def __init__(self, cell: Workcell, backend: Backend) -> None:
        self.cell = cell
        self.backend = backend

    def run(self, trials: Sequence[Trial], supervisor: Supervisor | None = None) -> list[Outcome]:
        """Execute every trial. `supervisor` may refuse each motion, or spoil its set points."""
        everything = [self._begin(trial) for trial in trials]
        active = everything
        for stage in range(MAX_STAGES + 1):
            staged = [(p, self._next_rollout(p, stage, supervisor)) for p in active]
            active = [progress for progress, rollout in staged if rollout]
            if not active:
                break
            traces = self.backend.run([rollout for _, rollout in staged if rollout])
            for progress, frames in zip(active, traces, strict=True):
                self._absorb(progress, frames)
        for progress in everything:
            if progress.outcome.stable:
                progress.outcome.cost = motion_cost(progress.outcome.frames[:, ARM], self.cell)
        return [progress.outcome for progress in everything]

    def _begin(self, trial: Trial) -> _Progress:
        start = snapshot_of(trial.state, self.cell) if trial.snapshot is None else trial.snapshot
        outcome = Outcome(trial.state, start[None])
        return _Progress(trial, outcome, Waypoint(self.cell.home), servo.resting_targets(start))

    def _next_rollout(
        self, progress: _Progress, stage: int, supervisor: Supervisor | None
    ) -> Rollout | None:
        skill, params, outcome = progress.trial.skill, progress.trial.params, progress.outcome
        if not outcome.stable or skill.terminated(outcome.state, params, stage):
            return None
        try:
            if stage == MAX_STAGES:
                raise UnsafeMotionError(f"{skill.name} did not terminate in {MAX_STAGES} stages")
            commands = as_simulated(skill.policy(outcome.state, params, stage))
            progress.motion = build_motion(commands, progress.hand)
            targets, progress.ends = servo.motion_targets(progress.motion, progress.held)
            if supervisor:
                supervisor(progress.motion, outcome.frames[-1], targets, progress.ends)
        except UnsafeMotionError as error:
            outcome.refusal = str(error)
            return None
        progress.hand, progress.held = last_waypoint(commands, progress.hand), targets[-1]
        return Rollout(outcome.frames[-1], outcome.state.size, targets)

    def _absorb(self, progress: _Progress, frames: Array) -> None:
        outcome = progress.outcome
        outcome.frames = np.vstack([outcome.frames, frames])
        outcome.state = outcome.state.at(block_poses(frames[-1])[:, :3].copy())
        for part, end in zip(progress.motion, progress.ends, strict=True):
            if isinstance(part, Grasp):
                inner, outer = grasp_window(part.width)
                gap = frames[end // STRIDE - 1, FINGERS].sum()
                outcome.grasps_held &= bool(part.width - inner < gap < part.width + outer)
