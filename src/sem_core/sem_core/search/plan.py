"""What a search returns."""

from dataclasses import dataclass

import numpy as np

from sem_core.state import Array, ObjectState

MAX_STEPS = 256


@dataclass(frozen=True, eq=False)
class Step:
    """One skill execution, with the state it is predicted to end in.

    `confidence` is the models' probability that nothing that matters ends otherwise than predicted.
    """

    skill: str
    params: Array
    predicted: ObjectState
    predicted_cost: float
    confidence: float = 1.0

    def summary(self) -> dict[str, object]:
        """The step as plain data."""
        params = [int(v) if v % 1 == 0 else round(float(v), 5) for v in self.params]
        return {
            "skill": self.skill,
            "params": params,
            "predicted_cost": round(self.predicted_cost, 4),
            "confidence": round(self.confidence, 4),
        }


@dataclass(frozen=True, eq=False)
class Plan:
    """Steps that lead from `start` to the goal, as far as the models know."""

    start: ObjectState
    steps: tuple[Step, ...] = ()
    plan_time_s: float = 0.0
    expansions: int = 0

    @property
    def predicted_cost(self) -> float:
        """The sum of the steps' predicted costs."""
        return float(sum(step.predicted_cost for step in self.steps))

    @property
    def confidence(self) -> float:
        """The product of the steps' confidences."""
        return float(np.prod([step.confidence for step in self.steps]))
