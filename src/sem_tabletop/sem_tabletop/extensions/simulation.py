"""Skills in physics, in batches, for learning."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sem_core import BatchSimulator, Outcome, Trial
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.chaining import stance_near
from sem_tabletop.sim.arena import MOST_TRAY_SHIFT
from sem_tabletop.sim.backends import shared_backend
from sem_tabletop.sim.faults import varied_bodies
from sem_tabletop.sim.simulator import Attempt, Result, Simulator
from sem_tabletop.sim.snapshot import snapshot_of
from sem_tabletop.skill import Skill
from sem_tabletop.state import State

if TYPE_CHECKING:
    from sem_tabletop.world import Tabletop  # noqa: F401

_PLACEMENT_ERROR = np.array([0.001, 0.001, 0, 0.02, 0, 0, 0])


@dataclass(frozen=True, eq=False)
class _Physical(Outcome):
    """An outcome with all that physics knows, so that the next skill can go on from there."""

    result: Result | None = None


class PhysicsBatches(BatchSimulator["Tabletop"]):
    """Hands a whole batch to the back end, with the variation that the learning config asks for."""

    def simulate(self, trials: Sequence[Trial]) -> list[Outcome]:
        """Run the trials with no check of their motions."""
        world, attempts = self.world, list(map(self._attempt, trials))
        simulator = Simulator(world.cell, shared_backend(world.backend, world.cell, world.threads))
        return list(map(_outcome, attempts, simulator.run(attempts)))

    def _attempt(self, trial: Trial) -> Attempt:
        skill, state, scale = trial.skill, trial.state, self.world.training.variation
        assert isinstance(skill, Skill)
        assert isinstance(state, State)
        cell = self.world.cell
        if isinstance(trial.after, _Physical) and (last := trial.after.result):
            return Attempt(
                skill, trial.params, state, last.frames[-1], last.bodies, None, last.stance
            )
        # Seeded by the state, so that all its trials share one model of the physics.
        rng = np.random.default_rng(state.values.view(np.uint32).ravel())
        errors = scale * _PLACEMENT_ERROR * rng.standard_normal(state.boxes.shape)
        errors = np.pad(errors, ((0, 0), (0, state.values.shape[1] - errors.shape[1])))
        snapshot, stance = snapshot_of(state.with_values(state.values + errors), cell), None
        if state.posture.size and not np.allclose(state.posture, cell.home):
            stance = stance_near(cell, state, state.posture)
            snapshot[Arm.of(cell).joints] = stance.angles
        bodies = varied_bodies(state, scale, rng)
        return Attempt(skill, trial.params, state, snapshot, bodies, None, stance)


def _outcome(attempt: Attempt, result: Result) -> Outcome:
    if result.refusal or not result.stable:
        return Outcome(result.state, 0.0, result.refusal or "the simulation became unstable")
    if result.reflex:
        # Nothing can follow a reflex, so what it had moved by then is of no use to a plan.
        return Outcome(attempt.state, result.cost, f"a reflex stopped it, {result.reflex}")
    # A block that was not touched is still where it was thought to be.
    shifts = np.abs(result.frames[-1] - result.frames[0])[-7 * len(result.state.ids) :]
    untouched = shifts.reshape(-1, 7).max(axis=1, keepdims=True) < 0.003
    state = result.state.with_values(np.where(untouched, attempt.state.values, result.state.values))
    failure = "it left the tray out of place" if result.tray_shift > MOST_TRAY_SHIFT else ""
    failure = f"an unplanned contact, of {result.contacts[0]}" if result.contacts else failure
    failure = failure if result.grasps_held else "it missed its grasp"
    return _Physical(state, result.cost, failure, result)
