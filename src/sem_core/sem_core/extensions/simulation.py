"""Simulating many skill executions at once."""

from collections.abc import Sequence

from sem_core.extensions.base import Extension, WorldT
from sem_core.outcome import Outcome, Trial


class BatchSimulator(Extension[WorldT]):
    """Simulates several trials together, as a vectorised or GPU simulator can.

    Learning and `--with-simulator` go through it. The default calls `World.simulate` for each.
    """

    def simulate(self, trials: Sequence[Trial]) -> list[Outcome]:
        """Return one outcome for each trial, in the same order. The trials are independent."""
        return [self.world.simulate(trial.skill, trial.state, trial.params) for trial in trials]
