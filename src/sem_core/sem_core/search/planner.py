"""Plans for a task with given skills and effect model, or says why it cannot."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from sem_core.errors import InputError, NoPlanError
from sem_core.extensions.appearance import Appearance
from sem_core.extensions.representation import Representation
from sem_core.extensions.validation import PlanValidator
from sem_core.goals.task import ConditionTask
from sem_core.models.effect import EffectModel
from sem_core.models.experience import BannedStep, CorrectedModel, Experience
from sem_core.search import explanation
from sem_core.search.assembly import assemble, choose_heuristic, optimises
from sem_core.search.budget import Budget
from sem_core.search.discrete.goal import is_discrete_goal
from sem_core.search.discrete.heuristic import RelaxedPlanGuide
from sem_core.search.discrete.planning import DiscreteSearch
from sem_core.search.expansion import Edges, Expander
from sem_core.search.heuristics import Heuristic, TaskHeuristic
from sem_core.search.incumbent import Incumbent, Refusal
from sem_core.search.loop import End
from sem_core.search.mishaps import RecoveryCosts
from sem_core.search.one_by_one import search_one_by_one
from sem_core.search.plan import Plan, Step
from sem_core.search.settings import Settings
from sem_core.search.survey import survey_costs, survey_skills
from sem_core.search.tree import Tree
from sem_core.search.tuning import TUNING, Tuning
from sem_core.skill import BaseSkill, check_parameters
from sem_core.state import ObjectState
from sem_core.task import BaseTask, holds
from sem_core.world import World


@dataclass(frozen=True, eq=False)
class Search:
    """A search that is over, with its last tree, and its plan or the reason that there is none."""

    plan: Plan | None
    failure: str
    expander: Expander
    budget: Budget
    refused: Sequence[BannedStep] = ()


class _Problem(NamedTuple):
    start: ObjectState
    task: BaseTask
    heuristic: Heuristic
    settings: Settings
    experience: Experience
    recovery: RecoveryCosts


def _ignore(_: Plan) -> None:
    pass


def _bystanders(task: BaseTask, before: ObjectState, after: ObjectState) -> list[int]:
    """The objects that change although the goal does not name them. The robot is no bystander."""
    if (named := task.named(before)) is None:
        return []
    moved = ~named & (before.layout.distance(before.values, after.values) >= 1)
    linked = (own for _, *own in before.atoms ^ after.atoms)
    moved[[own[0] for own in linked if own and not named[own[0]]]] = True
    return [k for k in np.flatnonzero(moved).tolist() if not before.type_of(k).unique]


class Planner:
    """Searches over an effect model's predictions. `load_planner` builds one over trained models.

    Args:
        world: The world to plan in.
        skills: The skills that plans may use.
        model: Predicts what those do. It is asked about each of them at once, for the heuristic.
        settings: The default settings of each search.

    Raises:
        InputError: There is no skill.
    """

    tuning: Tuning = TUNING

    def __init__(
        self,
        world: World,
        skills: Sequence[BaseSkill],
        model: EffectModel,
        settings: Settings | None = None,
    ) -> None:
        if not skills:
            raise InputError("no skill is allowed; name at least one")
        self.world, self.skills, self.model = world, list(skills), model
        self.settings = settings or Settings()
        self._surveys = (
            None if self._has_rules else survey_skills(world, skills, model, self.tuning)
        )

    @property
    def _has_rules(self) -> bool:
        """Whether rules say all that the skills do."""
        rules = self.model.rules
        return all(skill.name in rules and rules[skill.name].complete for skill in self.skills)

    def plan(
        self,
        state: ObjectState,
        task: BaseTask,
        seed: int = 0,
        settings: Settings | None = None,
        cancelled: Callable[[], bool] = lambda: False,
        on_plan: Callable[[Plan], None] | None = None,
        experience: Experience | None = None,
    ) -> Plan:
        """Return the cheapest valid plan that the search finds.

        Args:
            state: The one arrangement to start from.
            task: The goal.
            seed: The same seed gives the same plan, unless the time limit ends the search.
            settings: Settings for this search alone.
            cancelled: Called often; once it returns True, the search raises `SemError`.
            on_plan: Called with each valid plan that is better than the last.
            experience: What earlier executions have shown the model to get wrong.

        Raises:
            NoPlanError: There is none within the limits; the message says what was missing.
            InputError: The state or the task is not one to plan for.
        """
        in_words = cache(lambda plan: self._in_words(plan, task))

        def announce(plan: Plan) -> None:
            if on_plan:
                on_plan(in_words(plan))

        search = self.search(state, task, seed, settings, cancelled, announce, experience)
        budget = search.budget
        if search.plan is None:
            message = f"no plan for task {task.name}: {search.failure}"
            raise NoPlanError(message, budget.elapsed, budget.expansions)
        plan = Plan(
            search.plan.start, in_words(search.plan).steps, budget.elapsed, budget.expansions
        )
        return replace(plan, goal=task.describe())

    def search(
        self,
        state: ObjectState,
        task: BaseTask,
        seed: int = 0,
        settings: Settings | None = None,
        cancelled: Callable[[], bool] = lambda: False,
        on_plan: Callable[[Plan], None] = lambda _: None,
        experience: Experience | None = None,
    ) -> Search:
        """Do as `plan` does, but return the search itself. That is for learning, and not public."""
        settings, known = settings or self.settings, experience or Experience()
        budget = Budget(settings.timeout, settings.max_expansions, cancelled, settings.max_memory)
        PlanValidator.of(self.world).check_start(state)
        state = Representation.of(self.world).for_planning(state)
        task.check(state)
        state = task.constrained(state)
        if settings.engine == "guided" and self._has_rules and is_discrete_goal(task, state):
            assert isinstance(task, ConditionTask)
            own = DiscreteSearch(
                state, task, self.skills, self.model, self._refusal(state), on_plan
            )
            failure = own.run(settings, budget, known.banned_steps)
            expander = self._expander(state, self._heuristic(state, task, settings), None, settings)
            return Search(own.plan, failure, expander, budget)
        if failure := explanation.immovable_object(
            self.world, self.skills, self._surveys, state, task
        ):
            expander = self._expander(state, self._heuristic(state, task, settings), None, settings)
            return Search(None, failure, expander, budget)
        rng = np.random.default_rng(seed)
        if stricter := task.preferred(state):
            share = self.tuning.preferred_share
            # A move that has often gone wrong is still tried before what should stay is disturbed.
            forgiven = [replace(one, failed=[]) for one in known.observations]
            tries = [known.observations] + ([forgiven] if forgiven != known.observations else [])
            for observations in tries:
                left = budget.max_expansions - budget.expansions
                part = budget.part(max(1, int(share * left)), share)
                heeded = replace(known, observations=observations)
                found = self._search(state, stricter, settings, heeded, rng, part, on_plan)
                budget.expansions += part.expansions
                if found.plan:
                    return replace(found, budget=budget)
                known = replace(known, banned_steps=[*known.banned_steps, *found.refused])
        return self._search(state, task, settings, known, rng, budget, on_plan)

    def _search(
        self,
        state: ObjectState,
        task: BaseTask,
        settings: Settings,
        known: Experience,
        rng: np.random.Generator,
        budget: Budget,
        on_plan: Callable[[Plan], None],
    ) -> Search:
        tuning = self.tuning
        optimised = optimises(self.world, self.skills, self.model, settings)
        heuristic = self._heuristic(state, task.with_margin(), settings, optimised)
        if settings.engine == "guided" and self.model.rules and is_discrete_goal(task, state):
            assert isinstance(task, ConditionTask)
            guide = RelaxedPlanGuide(task, state, self.skills, self.model.rules)
            heuristic.further_steps = guide.steps
        recovery = RecoveryCosts(state, self.skills, self.model, heuristic.dearest_cost, tuning)
        once, allowances = settings.changed(anytime=False), list[int]()

        def way_on(after: ObjectState, guesses: Sequence[Sequence[Step]]) -> Plan | None:
            for steps in guesses:
                if again := self.recheck(after, task, steps):
                    return again
            own = _Problem(after, task, heuristic, once, Experience(), recovery)
            return self._solve(own, rng, budget.part(allowances[0]), Incumbent(None, _ignore)).plan

        def dearer(plan: Plan) -> bool:
            allowances.append(tuning.recovery_expansions + 3 * budget.expansions)
            if (found := recovery.look_into(plan, way_on)) and not settings.anytime:
                # There is a plan to fall back on, so a safer one is not looked for without end.
                budget.limit(10 * allowances[0])
            return found

        problem = _Problem(state, task, heuristic, settings, known, recovery)
        incumbent = Incumbent(self._refusal(state), on_plan, dearer, self._culprits)
        return self._solve(problem, rng, budget, incumbent)

    def _solve(
        self, problem: _Problem, rng: np.random.Generator, budget: Budget, incumbent: Incumbent
    ) -> Search:
        state, task, heuristic, settings, known, recovery = problem
        tuning, expander = self.tuning, self._expander(state, heuristic, known, settings, recovery)
        if holds(task, state):
            incumbent.offer(Plan(state), 0.0)
            incumbent.validate()
            return Search(incumbent.plan, "", expander, budget)
        if failure := explanation.unreachable_goal(expander):
            return Search(None, failure, expander, budget)

        cut_off = False
        while True:
            if settings.engine == "guided":
                loop = assemble(expander, settings, rng, budget, incumbent, tuning)
                end, cut_off = loop.run(), cut_off or loop.cut_off
            else:
                end = search_one_by_one(expander, settings, budget, rng, incumbent)
            hopeless = end is End.EXHAUSTED and not incumbent.plan
            given_up = len(incumbent.banned) >= tuning.most_refusals
            if end is End.FINISHED or hopeless or given_up or budget.spent():
                break
            banned = replace(known, banned_steps=[*known.banned_steps, *incumbent.banned])
            expander = self._expander(state, heuristic, banned, settings, recovery)
        incumbent.fall_back(tuning.most_refusals)

        if given_up and not incumbent.plan:
            failure = (
                f"{tuning.most_refusals} plans each had a step refused: {incumbent.last_refusal}"
            )
        elif not incumbent.plan:
            failure = explanation.failed_search(expander, budget, settings.max_depth, cut_off)
            failure += incumbent.last_refusal and f"; a step was refused: {incumbent.last_refusal}"
        return Search(incumbent.plan, failure, expander, budget, incumbent.banned)

    def recheck(
        self,
        state: ObjectState,
        task: BaseTask,
        steps: Sequence[Step],
        experience: Experience | None = None,
    ) -> Plan | None:
        """Predict some steps afresh from another state.

        Args:
            state: The one arrangement to start from.
            task: The goal.
            steps: The rest of a plan.
            experience: What earlier executions have shown the model to get wrong.

        Returns:
            Those steps with their new predictions, or None if a precondition fails, a step has
            become much less certain, or they no longer reach the goal.

        Raises:
            InputError: A step has an unknown skill, or parameters that are out of range.
        """
        task.check(state)
        state, goal = task.constrained(Representation.of(self.world).for_planning(state)), task
        settings, tuning = self.settings, self.tuning
        # Steps that were to leave the other objects alone must still do so.
        stricter, foreseen = task.preferred(state), [s.predicted.repeated(1) for s in steps]
        if stricter and not any(
            s.ids != state.ids or np.any(stricter.forbidden(s)) for s in foreseen
        ):
            task = stricter
        heuristic = self._heuristic(state, task, settings)
        expander = self._expander(state, heuristic, experience, settings)
        tree, node, names = expander.tree, 0, [skill.name for skill in self.skills]
        for step in steps:
            if step.skill not in names:
                raise InputError(f"the plan uses {step.skill[:80]!r}, which is not among {names}")
            index, here = names.index(step.skill), tree.step(node).predicted
            check_parameters(self.skills[index], here, step.params)
            if not self.skills[index].may_start(here, step.params):
                return None
            like = step.predicted if step.predicted.ids == state.ids else None
            new = expander.successors([Edges(index, np.array([node]), step.params[None])], like)
            if new.confidence[0] < tuning.kept_confidence * step.confidence or np.isinf(new.g[0]):
                return None
            node = int(tree.add(new)[0])
        reached = holds(goal, tree.step(node).predicted)
        return self._in_words(Plan(state, tree.steps(node)), task) if reached else None

    def _in_words(self, plan: Plan, task: BaseTask) -> Plan:
        looks, befores = Appearance.of(self.world), [plan.start, *(s.predicted for s in plan.steps)]
        steps = tuple(
            replace(
                step,
                description=looks.describe_step(before, step),
                bystanders=tuple(map(before.name, _bystanders(task, before, step.predicted))),
            )
            for before, step in zip(befores, plan.steps, strict=False)
        )
        return replace(plan, steps=steps, goal=task.describe())

    def _heuristic(
        self, start: ObjectState, task: BaseTask, settings: Settings, optimised: bool = False
    ) -> Heuristic:
        world, tuning = self.world, self.tuning
        if self._has_rules and is_discrete_goal(task, start) and settings.engine == "guided":
            # It only prices steps, since the discrete search has a heuristic of its own.
            return TaskHeuristic(world, task, [])
        surveys = self._surveys or survey_costs(world, self.skills, self.model, tuning, start)
        return choose_heuristic(world, task, start, surveys, settings, tuning, optimised)

    def _expander(
        self,
        start: ObjectState,
        heuristic: Heuristic,
        experience: Experience | None,
        settings: Settings,
        recovery: RecoveryCosts | None = None,
    ) -> Expander:
        model = self.model
        if experience:
            model = CorrectedModel(model, self.world, self.skills, experience, start)
        tree = Tree(start, heuristic.marks(start.repeated(1))[0], self.skills)
        return Expander(tree, model, heuristic, settings.risk_weight, self.tuning, recovery)

    def _culprits(self, state: ObjectState, step: Step) -> Sequence[int]:
        skill = next(skill for skill in self.skills if skill.name == step.skill)
        return PlanValidator.of(self.world).culprits(skill, state, step.params)

    def _refusal(self, start: ObjectState) -> Refusal | None:
        validator, skills = PlanValidator.of(self.world), {s.name: s for s in self.skills}
        if not validator.is_needed(self.skills, start):
            return None
        # Plans that are offered one after another mostly begin with the same steps.
        answers: dict[tuple[str, bytes, bytes], str] = {}

        def refusal(state: ObjectState, step: Step) -> str:
            key = step.skill, state.values.tobytes(), step.params.tobytes()
            if key not in answers:
                answers[key] = validator.refusal(skills[step.skill], state, step.params)
            return answers[key]

        return refusal
