"""The best plan so far, which is announced only once it is known to be valid."""

import math
from collections.abc import Callable, Sequence

from sem_core.models.experience import BannedStep
from sem_core.search.plan import Plan, Step
from sem_core.state import ObjectState

Refusal = Callable[[ObjectState, Step], str]
"""Says why a step cannot start from a state, or returns the empty string."""
Culprits = Callable[[ObjectState, Step], Sequence[int]]
"""See `PlanValidator.culprits`."""


class Incumbent:
    """Takes ever cheaper plans. Validation is slow, so with a `refusal` it is put off until asked.

    Attributes:
        plan: The best plan that is known to be valid.
        banned: The steps that were refused.
        last_refusal: Why the last of them was.
        underpriced: The last plan that was dropped because `dearer` found it dearer than it seemed.
    """

    def __init__(
        self,
        refusal: Refusal | None,
        announce: Callable[[Plan], None],
        dearer: Callable[[Plan], bool] = lambda _: False,
        culprits: Culprits = lambda *_: (),
    ) -> None:
        self.plan: Plan | None = None
        self.underpriced: Plan | None = None
        self._dearer, self._culprits = dearer, culprits
        self.banned: list[BannedStep] = []
        self.last_refusal = ""
        self._refusal, self._announce, self._cost = refusal, announce, math.inf
        self._newest: tuple[float, Plan] | None = None
        self._passed_over: list[tuple[float, Plan]] = []

    @property
    def bound(self) -> float:
        """The cost, with its risk, that another plan has to beat."""
        return self._newest[0] if self._newest else self._cost

    def offer(self, plan: Plan, cost: float) -> None:
        """Take a plan whose cost is below `bound`."""
        if self._newest:
            self._passed_over.append(self._newest)
        self._newest = cost, plan
        if not (self._refusal or any(step.miss_chance for step in plan.steps)):
            self.validate()

    def validate(self) -> bool:
        """Check the last plan that was offered. Return False if it is refused, and so dropped."""
        newest, self._newest = self._newest, None
        return newest is None or self._accept(*newest)

    def fall_back(self, most: int) -> None:
        """When the search is over, take the best valid one of the `most` best unchecked plans."""
        self.validate()
        for cost, plan in sorted(self._passed_over, key=lambda pair: pair[0])[:most]:
            if cost >= self._cost or self._accept(cost, plan):
                break
        if not self.plan and self.underpriced:
            self.plan = self.underpriced
            self._announce(self.plan)

    def _accept(self, cost: float, plan: Plan) -> bool:
        state = plan.start
        for step in plan.steps:
            if self._refusal and (why := self._refusal(state, step)):
                known = step.predicted, self._culprits(state, step)
                self.banned.append(BannedStep(step.skill, state, step.params, True, *known))
                self.last_refusal = why
                return False
            state = step.predicted
        if self._dearer(plan):
            self.underpriced, self._passed_over = plan, []
            return False
        self.plan, self._cost = plan, cost
        self._announce(plan)
        return True
