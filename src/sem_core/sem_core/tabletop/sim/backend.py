"""What a physics engine must do for us: follow joint set points from a snapshot."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from sem_core.state import Array
from sem_core.tabletop.sim.snapshot import Bodies

STRIDE = 10


@dataclass(frozen=True, eq=False)
class Rollout:
    """A start `snapshot` at rest, its `bodies`, and (T, 9) set points, one per step."""

    snapshot: Array
    bodies: Bodies
    targets: Array


class Backend(ABC):
    """A physics engine loaded with one workcell."""

    @abstractmethod
    def run(self, rollouts: Sequence[Rollout]) -> list[Array]:
        """For each rollout, its snapshots after every `STRIDE` steps and after the last.

        A rollout that became unstable ends in a snapshot of NaN.
        """

    def close(self) -> None:  # noqa: B027
        """Release whatever the engine holds."""
