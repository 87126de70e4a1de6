"""What a skill is. It knows how to act, and nothing about its effects."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Generic

import numpy as np

from sem_core.errors import InputError, PreconditionError
from sem_core.layout import type_names
from sem_core.state import Array, ObjectState, StateT
from sem_core.task import BaseTask
from sem_core.values import read_value, show_value

SKILL_NAME = r"[a-z][a-z0-9]*([_-][a-z0-9]+)*"


@dataclass(frozen=True)
class Parameter:
    """One number in a skill's parameter vector, between `low` and `high`.

    Name a `feature` if it is a value of one, or set `axis` (0, 1 or 2) for x, y or z: models then
    also see it relative to each object. Set `relative` if it is a change of that feature instead.
    Set `discrete` if it takes whole numbers only. With `choices`, its values 0, 1, 2 and so on have
    those names, and it needs no `low` and `high`.
    """

    name: str
    low: float = 0.0
    high: float = 1.0
    axis: int | None = None
    discrete: bool = False
    feature: str | None = None
    relative: bool = False
    choices: Sequence[str] = ()

    def __post_init__(self) -> None:
        vars(self)["choices"] = choices = tuple(self.choices)
        if choices:
            vars(self).update(discrete=True, low=0.0, high=len(choices) - 1.0)


@dataclass(frozen=True)
class ObjectParameter(Parameter):
    """A parameter that chooses an object, by its index in the state.

    Give it a name and, unless any object will do, a `type` or a list of types.
    """

    low: float = 0
    high: float = float("inf")
    discrete: bool = True
    type: str | Sequence[str] = field(default=(), kw_only=True)
    recorded_kind: ClassVar[str] = "object"

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["type"] = type_names(self.type)

    def candidates(self, state: ObjectState) -> Array:
        """Return the indices of the objects that it may choose."""
        return state.of_type(*self.type) if self.type else np.arange(len(state.ids))


class BaseSkill(ABC, Generic[StateT]):
    """A parameterized action, which its world knows how to carry out. Its effects are learned.

    `states` is always a batch of N arrangements, with one row of P parameters for each.

    Attributes:
        name: Lower-case words joined by underscores or hyphens.
        branching: How many parameter samples a search tries in each state.
        timeout: Seconds after which a graph stops the skill, which has then failed. If it is None,
            a real robot gets 300. The Franka's skills have deadlines of their own instead.
    """

    name: str = ""
    branching: int = 6
    timeout: float | None = None

    @abstractmethod
    def parameter_space(self) -> Sequence[Parameter]:
        """Return the P parameters, in order."""

    def sample(self, states: StateT, rng: np.random.Generator) -> Array:
        """Propose (N, P) parameters, drawn from `rng` alone; by default, uniformly.

        Rows that fail the precondition are dropped afterwards.
        """
        params = rng.random((len(states.values), len(self.parameters)))
        for column, p in zip(params.T, self.parameters, strict=True):
            if isinstance(p, ObjectParameter):
                objects = p.candidates(states)
                column[:] = objects[(column * len(objects)).astype(int)] if len(objects) else 0
            else:
                column[:] = p.low + column * (p.high - p.low + p.discrete)
                column[:] = np.floor(column) if p.discrete else column
        return params

    def sample_near_goal(
        self, states: StateT, task: BaseTask, rng: np.random.Generator
    ) -> Array | None:
        """Propose (N, P) parameters with the goal in view, for half of a search's draws.

        Return None to leave those draws to `sample`.
        """
        return None

    def precondition(self, states: StateT, params: Array) -> Array:
        """Return (N,) booleans, true where the skill may start with its row of (N, P) `params`.

        Whether it then works is learned.
        """
        return np.ones(len(params), bool)

    def may_start(self, state: StateT, params: Array) -> bool:
        """Return whether the skill may start in one observed state, with (P,) `params`.

        The default is the precondition. Override it to allow for measurement noise.
        """
        return bool(self.precondition(state.repeated(1), params[None])[0])

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """The result of `parameter_space`, computed once."""
        return tuple(self.parameter_space())


def chosen_objects(skill: BaseSkill, params: Array) -> list[int]:
    """Return the indices of the objects that one row of parameters names."""
    pairs = zip(skill.parameters, params, strict=True)
    return [int(value) for parameter, value in pairs if isinstance(parameter, ObjectParameter)]


def has_right_types(skill: BaseSkill, states: ObjectState, params: Array) -> Array:
    """Return (N,) booleans, true where each object in a row of parameters has its type."""
    right = np.ones(len(params), bool)
    for parameter, column in zip(skill.parameters, params.T, strict=True):
        if isinstance(parameter, ObjectParameter) and parameter.type:
            right &= np.isin(column, parameter.candidates(states))
    return right


def named_arguments(skill: BaseSkill, state: ObjectState, params: Array) -> list[str | float]:
    """Return (P,) checked parameters with objects and choices by their names."""
    return [
        str(state.ids[int(value)])
        if isinstance(parameter, ObjectParameter)
        else (parameter.choices[int(value)] if parameter.choices else float(value))
        for parameter, value in zip(skill.parameters, params, strict=True)
    ]


def argument_texts(skill: BaseSkill, state: ObjectState, params: Array) -> tuple[str, ...]:
    """Return `named_arguments` with the numbers in few digits, for people to read."""
    named = named_arguments(skill, state, params)
    return tuple(value if isinstance(value, str) else show_value(value) for value in named)


def read_arguments(skill: BaseSkill, state: ObjectState, given: Sequence[object]) -> Array:
    """Return the (P,) parameters for names and numbers from outside, or raise `InputError`.

    An object is given by its name as text, or by its index as a number.
    """
    params = np.zeros(len(given))
    for i, (parameter, value) in enumerate(zip(skill.parameters, given, strict=False)):
        try:
            if isinstance(parameter, ObjectParameter) and isinstance(value, str):
                params[i] = state.find(value, parameter.type, parameter.name)
            else:
                params[i] = read_value(parameter.name, value, parameter.choices)
        except ValueError as error:
            raise InputError(f"{skill.name}: {error}") from None
    check_parameters(skill, state, params)
    return params


def check_parameters(skill: BaseSkill, state: ObjectState, params: Array) -> None:
    """Refuse parameters from outside that are not in the skill's parameter space."""
    if len(params) != len(skill.parameters):
        names = ", ".join(p.name for p in skill.parameters)
        raise InputError(f"{skill.name} takes ({names}), but got {len(params)} numbers")
    for parameter, value in zip(skill.parameters, params, strict=True):
        high = len(state.ids) - 1 if isinstance(parameter, ObjectParameter) else parameter.high
        if not parameter.low - 1e-5 <= value <= high + 1e-5 or (parameter.discrete and value % 1):
            kind = "a whole number " if parameter.discrete else ""
            raise InputError(
                f"{skill.name}: {parameter.name} must be {kind}between {parameter.low:g} and "
                f"{high:g}, not {value:g}"
            )
        if isinstance(parameter, ObjectParameter) and value not in parameter.candidates(state):
            wanted, name = " or a ".join(parameter.type), state.ids[int(value)]
            raise InputError(f"{skill.name}: {parameter.name} takes a {wanted}, and not {name}")


def check_start(skill: BaseSkill, state: ObjectState, params: Array) -> None:
    """Refuse to start a skill with bad parameters or where its precondition fails."""
    check_parameters(skill, state, params)
    if not skill.may_start(state, params):
        shown = ", ".join(argument_texts(skill, state, params))
        raise PreconditionError(f"the precondition of {skill.name}({shown}) does not hold here")
