"""What a skill is. It knows how to move, and nothing about its effects."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sem_core.errors import InputError, PreconditionError
from sem_core.state import Array, State
from sem_core.tabletop.motion.commands import Command
from sem_core.tabletop.workcell import Workcell

MAX_STAGES = 20
START_TOLERANCE = 0.003


@dataclass(frozen=True)
class Parameter:
    """One number in a skill's parameter vector, between `low` and `high`.

    Set `axis` (0, 1 or 2) if it is a coordinate in the base frame: models then also see it
    relative to each block. Set `discrete` if it takes whole numbers only.
    """

    name: str
    low: float
    high: float
    axis: int | None = None
    discrete: bool = False


@dataclass(frozen=True)
class BlockParameter(Parameter):
    """Chooses a block by its index in the state."""

    low: float = 0
    high: float = float("inf")
    discrete: bool = True


class Skill(ABC):
    """A parameterized motion that starts and ends at home and leaves tray and bin in place.

    `sample` and `precondition` work on batches: N states, one row of P parameters for each.
    """

    name: str = ""
    """Set from the entry point under which the skill is registered."""
    branching: int = 6
    """How many parameter samples a search tries per state."""

    def __init__(self, cell: Workcell) -> None:
        self.cell = cell

    @abstractmethod
    def parameter_space(self) -> Sequence[Parameter]:
        """The P parameters, in order."""

    @abstractmethod
    def sample(self, states: State, rng: np.random.Generator) -> Array:
        """Propose (N, P) parameters. Rows that fail the precondition are dropped afterwards."""

    @abstractmethod
    def precondition(self, states: State, params: Array) -> Array:
        """(N,) booleans: whether the skill may start."""

    @abstractmethod
    def policy(self, state: State, params: Array, stage: int) -> Sequence[Command]:
        """The commands of one stage, given the state observed when it begins."""

    def terminated(self, state: State, params: Array, stage: int) -> bool:
        """Whether the skill is over after `stage` stages. Override it to react to observations."""
        return stage >= 1

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """`parameter_space`, computed once."""
        return tuple(self.parameter_space())


def check_parameters(skill: Skill, state: State, params: Array) -> None:
    """Refuse parameters from outside that are not in the skill's parameter space."""
    if len(params) != len(skill.parameters):
        names = ", ".join(p.name for p in skill.parameters)
        raise InputError(f"{skill.name} takes ({names}), but got {len(params)} numbers")
    for parameter, value in zip(skill.parameters, params, strict=True):
        high = len(state.ids) - 1 if isinstance(parameter, BlockParameter) else parameter.high
        if not parameter.low - 1e-6 <= value <= high + 1e-6 or (parameter.discrete and value % 1):
            kind = "a whole number " if parameter.discrete else ""
            raise InputError(
                f"{skill.name}: {parameter.name} must be {kind}between {parameter.low:g} and "
                f"{high:g}, not {value:g}"
            )


def applies(skill: Skill, state: State, params: Array) -> bool:
    """Whether the precondition holds for an observed state, give or take `START_TOLERANCE`.

    Cheap plans use all the room a precondition allows, and no prediction or camera is exact.
    """
    nudges = np.random.default_rng(0).uniform(-1, 1, (64, *state.positions.shape))
    nudges[0] = nudges[..., 2] = 0
    states = state.at(state.positions + START_TOLERANCE * nudges)
    return bool(skill.precondition(states, np.tile(params, (len(nudges), 1))).any())


def check_start(skill: Skill, state: State, params: Array) -> None:
    """Refuse to start a skill with bad parameters or where its precondition fails."""
    check_parameters(skill, state, params)
    if not applies(skill, state, params):
        shown = np.round(params, 3).tolist()
        raise PreconditionError(f"the precondition of {skill.name} {shown} does not hold here")
