"""What a physics engine must do for us: follow joint set points from a snapshot."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sem_core import Array
from sem_tabletop.sim.snapshot import Bodies

STRIDE = 10
Touch = tuple[str, str]
"""The names of two geoms that touch."""


@dataclass(frozen=True, eq=False)
class Rollout:
    """A start `snapshot` at rest, its `bodies`, and (T, J + 2) set points, one per step."""

    snapshot: Array
    bodies: Bodies
    targets: Array


@dataclass(frozen=True, eq=False)
class Trace:
    """What came of a rollout of T steps.

    `frames` holds its snapshots after every `STRIDE` steps and after the last; one that became
    unstable ends in a snapshot of NaN. `sensed` is (T, 2 J): the arm's joint angles and external
    joint torques after each step. It has no rows if the engine cannot measure those torques.
    `touches` has the step at which each pair of geoms first touched, in that order. If the engine
    does not tell, it is None, and they are looked for in the frames.
    """

    frames: Array
    sensed: Array
    touches: Mapping[Touch, int] | None = None


class Backend(ABC):
    """A physics engine loaded with one workcell."""

    @abstractmethod
    def run(self, rollouts: Sequence[Rollout]) -> list[Trace]:
        """Simulate each rollout."""

    def close(self) -> None:  # noqa: B027
        """Release whatever the engine holds."""
