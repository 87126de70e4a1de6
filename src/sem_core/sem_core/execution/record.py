"""What is kept of each skill that a robot, or its twin, has tried."""

import uuid
from dataclasses import dataclass, field

from sem_core.state import Array, ObjectState


@dataclass(frozen=True, eq=False)
class Execution:
    """One attempt at a skill, however it ended.

    Attributes:
        skill: The skill's name.
        params: Its (P,) parameters.
        start: The state that it began in.
        final: The state that it ended in, whose objects may be others; None if that was not seen.
        cost: What it cost.
        source: `robot` or `twin`.
        failure: Why it did not run to its end, or the empty string.
        interrupted: Whether it was cut short from outside, or its end was not seen. It is then
            kept, but nothing is learned from it.
        id: Tells it from a repetition, and is the same in a bag and in the run folder.
    """

    skill: str
    params: Array
    start: ObjectState
    final: ObjectState | None
    cost: float
    source: str
    failure: str = ""
    interrupted: bool = False
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
