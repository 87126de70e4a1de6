"""From a planner's question to a plan in the model's own predictions, or to why there is none."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sem_core.goals.task import ConditionTask
from sem_core.models.effect import EffectModel, Query
from sem_core.models.experience import BannedStep
from sem_core.rules.atoms import AtomSet
from sem_core.rules.predicting import Failure, failure_of
from sem_core.search.budget import Budget
from sem_core.search.discrete.goal import goal_of
from sem_core.search.discrete.grounding import Problem
from sem_core.search.discrete.obstacles import obstacle
from sem_core.search.discrete.searches import Path
from sem_core.search.discrete.solving import solve
from sem_core.search.incumbent import Refusal
from sem_core.search.plan import Plan, Step
from sem_core.search.settings import Settings
from sem_core.skill import BaseSkill, argument_texts
from sem_core.state import ObjectState


@dataclass(eq=False)
class DiscreteSearch:
    """One search over skills whose rules are complete.

    Attributes:
        refusal: The world's own check of a step, if it has one.
        plan: The best valid plan so far.
    """

    start: ObjectState
    task: ConditionTask
    skills: Sequence[BaseSkill]
    model: EffectModel
    refusal: Refusal | None
    on_plan: Callable[[Plan], None]
    plan: Plan | None = field(default=None, init=False)
    _refused: list[Failure] = field(default_factory=list, init=False)
    _last_refusal: str = field(default="", init=False)

    def run(self, settings: Settings, budget: Budget, banned: Sequence[BannedStep]) -> str:
        """Search, and return why there is no `plan`, or else the empty string."""
        atoms, rules = AtomSet(self.start), self.model.rules
        failed = [
            failure_of(skill.name, rules[skill.name], skill.parameters, one.state, one.params)
            for one in banned
            for skill in self.skills
            if skill.name == one.skill and one.state.ids == self.start.ids
        ]
        while True:
            failures, known = [*filter(None, failed), *self._refused], len(self._refused)
            problem = Problem(atoms, goal_of(self.task, atoms), self.skills, rules, failures)
            found = solve(problem, settings, budget, self._offer)
            if not (found or budget.reason) and any(failure.loads for failure in failures):
                solve(replace(problem, for_want_of_room=True), settings, budget, self._offer)
            if self.plan:
                return ""
            if budget.reason:
                unmet = self.task.describe_unmet(self.start)
                return f"{budget.reason}, and there may well be a plan; at the start, {unmet}"
            if len(self._refused) == known:
                break
        if self._last_refusal:
            return f"it is impossible as far as the models know: {self._last_refusal}"
        if settings.max_depth:
            return f"none was found within the depth limit of {settings.max_depth} steps"
        return f"it is impossible as far as the models know: {obstacle(problem, self.task, budget)}"

    def _offer(self, path: Path) -> None:
        state, steps = self.start, []
        for ground in (action.step for action in path.actions):
            skill, params = self.skills[ground.skill], np.array(ground.instance.params, float)
            (found,) = self.model.predict([Query(skill.name, state.repeated(1), params[None])])
            chance = 1.0 if found.chance is None else float(found.chance[0])
            confidence = chance * (1.0 if found.trust is None else float(found.trust[0]))
            after, arguments = state.as_in(found).rows(0), argument_texts(skill, state, params)
            cost = float(found.costs[0])
            step = Step(skill.name, params, after, cost, confidence, arguments, 1 - chance)
            if why := self._why_not(skill, state, step):
                self._refused.append(Failure(skill.name, tuple(ground.instance.binding), {}))
                self._last_refusal = f"it would take {step.call}, but {why}"
                return
            steps.append(step)
            state = after
        self.plan = Plan(self.start, tuple(steps))
        self.on_plan(self.plan)

    def _why_not(self, skill: BaseSkill, state: ObjectState, step: Step) -> str:
        if not skill.precondition(state.repeated(1), step.params[None])[0]:
            return "its precondition does not hold"
        if not np.isfinite(step.predicted_cost):
            return "nothing shows that it would work"
        return self.refusal(state, step) if self.refusal else ""
