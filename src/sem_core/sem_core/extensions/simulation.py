"""Simulating many skill executions at once."""

from collections.abc import Sequence

from sem_core.chance import simulate
from sem_core.extensions.base import Extension, WorldT
from sem_core.outcome import Outcome, Trial


class BatchSimulator(Extension[WorldT]):
    """Simulates several trials together, as a vectorised or GPU simulator can.

    Learning and `--with-simulator` go through it. The default calls `World.simulate` for each.
    """

    def simulate(self, trials: Sequence[Trial]) -> list[Outcome]:
        """Return one outcome for each trial, in the same order. The trials are independent."""
        return [simulate(self.world, trial) for trial in trials]
