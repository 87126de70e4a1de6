"""What a skill of the tabletop is."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sem_core import Array, BaseSkill, ObjectParameter
from sem_tabletop.motion.commands import Command
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

MAX_STAGES = 20
START_TOLERANCE = 0.003
_NUDGES = 64


@dataclass(frozen=True)
class BlockParameter(ObjectParameter):
    """A parameter that chooses a block, by its index in the state. Give it only a name."""

    recorded_kind: ClassVar[str] = "block"


class Skill(BaseSkill[State]):
    """A parameterized motion that starts and ends at home and leaves tray and bin in place.

    Its `name` is set from the entry point under which it is registered in `sem.skills`.

    Attributes:
        cell: The workcell that it works in.
        under_camera: Whether blocks are observed by a camera, which cannot see a covered one.
        for_everyday_objects: Whether it has no use among plain blocks, so that `sem learn` leaves
            it out of models for those.
    """

    under_camera = False
    for_everyday_objects = False

    def __init__(self, cell: Workcell) -> None:
        self.cell = cell

    @classmethod
    def lacks(cls, cell: Workcell) -> str:
        """Say what the skill needs that this cell does not have, or return the empty string."""
        return ""

    @abstractmethod
    def precondition(self, states: State, params: Array) -> Array:
        """Return (N,) booleans, true where the skill may start with its row of (N, P) `params`."""

    @abstractmethod
    def policy(self, state: State, params: Array, stage: int) -> Sequence[Command]:
        """Return the commands of one stage.

        Args:
            state: The blocks as they were observed when this stage began.
            params: The (P,) parameters.
            stage: How many stages have run before this one.
        """

    def terminated(self, state: State, params: Array, stage: int) -> bool:
        """Return whether the skill is over after `stage` stages; by default it has one."""
        return stage >= 1

    def may_start(self, state: State, params: Array) -> bool:
        """Return whether the precondition holds with the blocks up to 3 mm from where they seem.

        Cheap plans use all the room that a precondition allows, so noise would else refuse them.
        """
        return bool(self.precondition(nudged(state), np.tile(params, (_NUDGES, 1))).any())


def nudged(state: State) -> State:
    """A batch of `state` itself, then copies with blocks up to `START_TOLERANCE` off in x and y.

    No two are shifted further than that from each other, or the hand's room would be used up.
    """
    draws = np.random.default_rng(0).uniform(-0.5, 0.5, (_NUDGES, len(state.ids) + 1, 3))
    nudges = draws[:, :1] + draws[:, 1:]
    nudges[0] = nudges[..., 2] = 0
    return state.at(state.positions + START_TOLERANCE * nudges)
