"""How a goal went, and the same as the plain data that `--json` prints."""

from dataclasses import dataclass, field
from typing import Any

from sem_core.errors import NoPlanError, SemError
from sem_core.search.plan import Plan, Step
from sem_core.state import ObjectState


@dataclass(frozen=True, eq=False)
class Executed:
    """An attempt at a step, what it was observed to cost, and why it failed if it did."""

    step: Step
    cost: float
    as_predicted: bool = True
    failure: str = ""

    def summary(self) -> dict[str, object]:
        """The step as plain data."""
        return {
            **self.step.summary(),
            "cost": round(self.cost, 4),
            "as_predicted": self.as_predicted,
            "failure": self.failure,
        }


@dataclass(eq=False)
class Episode:
    """How a goal went. `predicted_cost` is the first plan's; `final` and `cost` are observed."""

    error: SemError | None = None
    steps: list[Executed] = field(default_factory=list)
    final: ObjectState | None = None
    predicted_cost: float = 0.0
    plan_time_s: float = 0.0
    expansions: int = 0
    replans: int = 0
    details: dict[str, Any] = field(default_factory=dict)
    """What the world and its arena add."""

    @property
    def success(self) -> bool:
        """Whether the observed state met the goal."""
        return self.error is None

    @property
    def cost(self) -> float:
        """The sum of the observed costs of all attempts, failed ones included."""
        return float(sum(done.cost for done in self.steps))

    def summary(self) -> dict[str, Any]:
        """The episode as the plain data that `--json` prints."""
        return {
            **outcome_summary(self.error, self.plan_time_s, self.expansions, self.predicted_cost),
            "replans": self.replans,
            "cost": round(self.cost, 4),
            "steps": [done.summary() for done in self.steps],
            "final": self.final.objects() if self.final else [],
            **self.details,
        }


def outcome_summary(
    error: SemError | None,
    plan_time_s: float = 0.0,
    expansions: int = 0,
    predicted_cost: float = 0.0,
) -> dict[str, Any]:
    """The fields that plans and episodes share."""
    return {
        "success": error is None,
        "error_code": error.code if error else 0,
        "error_msg": str(error or ""),
        "plan_time_s": round(plan_time_s, 4),
        "expansions": expansions,
        "predicted_cost": round(predicted_cost, 4),
    }


def plan_summary(found: Plan | NoPlanError) -> dict[str, Any]:
    """A search's outcome as the plain data that `--json` prints."""
    if isinstance(found, NoPlanError):
        return {**outcome_summary(found, found.plan_time_s, found.expansions), "steps": []}
    outcome = outcome_summary(None, found.plan_time_s, found.expansions, found.predicted_cost)
    return {**outcome, "goal": found.goal, "steps": [step.summary() for step in found.steps]}
