"""A skill execution to simulate, and what came of it."""

from dataclasses import dataclass

from sem_core.skill import BaseSkill
from sem_core.state import Array, ObjectState


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one execution of a skill did.

    Attributes:
        state: The state that it ended in.
        cost: What it cost, in the world's own unit. It is above zero unless the skill was refused.
        failure: Why the skill gave up, or the empty string.
    """

    state: ObjectState
    cost: float
    failure: str = ""


@dataclass(frozen=True, eq=False)
class Trial:
    """One execution of a skill to simulate.

    Attributes:
        skill: The skill.
        params: Its (P,) parameters.
        state: The state that it starts from.
        after: The outcome that led to `state`, if one did. A simulator may keep more in its own
            subclass of `Outcome` than a state holds, and go on from there.
        seed: In a stochastic world, what to draw the outcome from.
    """

    skill: BaseSkill
    params: Array
    state: ObjectState
    after: Outcome | None = None
    seed: int = 0
