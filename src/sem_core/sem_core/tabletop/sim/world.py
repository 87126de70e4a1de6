"""One simulated cell that skills act on, one after another."""

import numpy as np

from sem_core import registry
from sem_core.errors import GraspError, InputError, RobotError, UnsafeMotionError
from sem_core.execution import World
from sem_core.search.plan import Step
from sem_core.skill import Skill, check_start
from sem_core.state import Array, State
from sem_core.tabletop.motion.commands import MAX_OPENING, Grasp
from sem_core.tabletop.motion.paths import Motion
from sem_core.tabletop.motion.safety import MotionChecker
from sem_core.tabletop.sim.faults import SLIP_OPENING, Faults, move_a_block
from sem_core.tabletop.sim.simulator import Simulator, Supervisor, Trial
from sem_core.tabletop.sim.snapshot import ARM, FINGERS, block_poses, snapshot_of


class SimulatedWorld(World):
    """Physics from `start`, with the same checks before each motion as on a robot.

    Observations are single noisy frames. `frames` collects snapshots of everything that happened.
    """

    def __init__(
        self,
        simulator: Simulator,
        start: State,
        skills: list[Skill] | None = None,
        faults: Faults | None = None,
        seed: int = 0,
    ) -> None:
        self._simulator, self._cell, self._start = simulator, simulator.cell, start
        self._skills = {skill.name: skill for skill in skills or []}
        self._checker = MotionChecker(self._cell)
        self._faults, self._rng = faults or Faults(), np.random.default_rng([seed, 1])
        if others := self._faults.twin_only():
            raise InputError(f"{', '.join(others)}: these are faults of the twin; use `sem up sim`")
        self._mishap = self._faults.draw(self._rng)
        self.struck = ""
        """The fault that has happened, if any."""
        self.frames = snapshot_of(start, self._cell)[None]

    @property
    def truth(self) -> State:
        """Where the blocks really are."""
        return self._start.at(block_poses(self.frames[-1])[:, :3].copy())

    def observe(self) -> State:
        """See `World.observe`."""
        positions = self.truth.positions
        return self._start.at(positions + self._rng.normal(0, self._faults.noise, positions.shape))

    def execute(self, step: Step, state: State) -> float:
        """See `World.execute`."""
        skill = self._skills.get(step.skill) or registry.load_skills([step.skill], self._cell)[0]
        check_start(skill, state, step.params)
        trial = Trial(skill, step.params, state, self.frames[-1])
        (outcome,) = self._simulator.run([trial], self._supervisor(state))
        if not outcome.stable:
            raise RobotError(f"the simulation became unstable during {step.skill}")
        self.frames = np.vstack([self.frames, outcome.frames[1:]])
        if outcome.refusal:
            raise UnsafeMotionError(outcome.refusal)
        if self._mishap == "move" and move_a_block(
            self.frames[-1], state.size, self._cell, self._rng
        ):
            self.struck, self._mishap = self._mishap, ""
        if not outcome.grasps_held:
            raise GraspError(f"{step.skill} missed its grasp")
        return outcome.cost

    def _supervisor(self, state: State) -> Supervisor:
        def supervise(motion: Motion, now: Array, targets: Array, ends: list[int]) -> None:
            self._checker.check(motion, now[ARM], state, now[FINGERS].sum())
            for i, part in enumerate(motion[:-1]):
                on_block = isinstance(part, Grasp) and part.width == state.size
                if on_block and self._mishap in ("drop", "miss"):
                    carry = ends[i + 1] - ends[i]
                    slip = ends[i] + int(self._rng.uniform(0.1, 0.9) * carry)
                    first = slip if self._mishap == "drop" else ends[i - 1]
                    width = min(state.size + SLIP_OPENING, MAX_OPENING)
                    targets[first : ends[i + 1], FINGERS] = width / 2
                    self.struck, self._mishap = self._mishap, ""

        return supervise
