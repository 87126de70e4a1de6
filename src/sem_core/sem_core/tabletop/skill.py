"""What a skill of the tabletop is."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sem_core.skill import BaseSkill, ObjectParameter
from sem_core.state import Array
from sem_core.tabletop.motion.commands import Command
from sem_core.tabletop.state import State
from sem_core.tabletop.workcell import Workcell

MAX_STAGES = 20
START_TOLERANCE = 0.003
_NUDGES = 64


@dataclass(frozen=True)
class BlockParameter(ObjectParameter):
    """Chooses a block by its index in the state."""

    _kind: ClassVar[str] = "block"


class Skill(BaseSkill):
    """A parameterized motion that starts and ends at home and leaves tray and bin in place.

    Its `name` is set from the entry point under which it is registered.
    """

    _under_camera = False

    def __init__(self, cell: Workcell) -> None:
        self.cell = cell

    @classmethod
    def lacks(cls, cell: Workcell) -> str:
        """What the skill needs that this cell does not have, or the empty string."""
        return ""

    @abstractmethod
    def precondition(self, states: State, params: Array) -> Array:
        """(N,) booleans: whether the skill may start."""

    @abstractmethod
    def policy(self, state: State, params: Array, stage: int) -> Sequence[Command]:
        """The commands of one stage, given the state observed when it begins."""

    def terminated(self, state: State, params: Array, stage: int) -> bool:
        """Whether the skill is over after `stage` stages. Override it to react to observations."""
        return stage >= 1

    def _applies(self, state: State, params: Array) -> bool:
        """Give or take `START_TOLERANCE`: cheap plans use all the room a precondition allows."""
        return bool(self.precondition(nudged(state), np.tile(params, (_NUDGES, 1))).any())


def nudged(state: State) -> State:
    """A batch of `state` itself, then copies with blocks up to `START_TOLERANCE` off in x and y."""
    nudges = np.random.default_rng(0).uniform(-1, 1, (_NUDGES, *state.positions.shape))
    nudges[0] = nudges[..., 2] = 0
    return state.at(state.positions + START_TOLERANCE * nudges)
