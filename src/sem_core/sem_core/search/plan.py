"""What a search returns."""

from dataclasses import dataclass

import numpy as np

from sem_core.layout import Layout
from sem_core.state import Array, ObjectState

MAX_STEPS = 256
UNKNOWN_STATE = ObjectState(Layout([]), (), (), np.empty((0, 0)))
"""What a step that was written by hand predicts."""


@dataclass(frozen=True, eq=False)
class Step:
    """One skill execution in a plan.

    Attributes:
        skill: The skill's name.
        params: Its (P,) parameters.
        predicted: The state that it is predicted to end in.
        predicted_cost: Its predicted cost, in the world's own unit.
        confidence: The models' probability that nothing that matters ends otherwise.
        arguments: The parameters as text, with objects and choices by their names.
        miss_chance: In a stochastic world, the probability that the step ends in another way by
            chance alone. `confidence` includes it.
        description: What it is predicted to do, in words, such as `soup to rack`.
        bystanders: The objects that it is predicted to change, and that the goal does not name.
    """

    skill: str
    params: Array
    predicted: ObjectState
    predicted_cost: float
    confidence: float = 1.0
    arguments: tuple[str, ...] = ()
    miss_chance: float = 0.0
    description: str = ""
    bystanders: tuple[str, ...] = ()

    @property
    def call(self) -> str:
        """The step for people to read, such as `navigate(fridge)`."""
        return f"{self.skill}({', '.join(self.arguments)})"

    def summary(self) -> dict[str, object]:
        """Return the step, without its state, as JSON data."""
        params = [int(v) if v % 1 == 0 else round(float(v), 5) for v in self.params]
        return {
            "skill": self.skill,
            "params": params,
            "arguments": list(self.arguments),
            "predicted_cost": round(self.predicted_cost, 4),
            "confidence": round(self.confidence, 4),
            "miss_chance": round(self.miss_chance, 4),
            "description": self.description or self.call,
            "bystanders": list(self.bystanders),
        }


@dataclass(frozen=True, eq=False)
class Plan:
    """Steps that lead to the goal, as far as the models know.

    Attributes:
        start: The state that they begin in.
        steps: The steps, in order; none if the goal already holds.
        plan_time_s: How long the search took, in seconds.
        expansions: How many expansions it made.
        goal: The goal that it is for, in words.
    """

    start: ObjectState
    steps: tuple[Step, ...] = ()
    plan_time_s: float = 0.0
    expansions: int = 0
    goal: str = ""

    @property
    def predicted_cost(self) -> float:
        """The sum of the steps' predicted costs."""
        return float(sum(step.predicted_cost for step in self.steps))

    @property
    def confidence(self) -> float:
        """The product of the steps' confidences."""
        return float(np.prod([step.confidence for step in self.steps]))
