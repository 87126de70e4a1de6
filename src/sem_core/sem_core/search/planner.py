"""Plans for a task with given skills and effect model, or says why it cannot."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sem_core.errors import InputError, NoPlanError
from sem_core.models.effect import EffectModel
from sem_core.models.experience import CorrectedModel, Experience, Setback
from sem_core.search.budget import Budget
from sem_core.search.expansion import Edges, Expander
from sem_core.search.fact_guide import FactGuide
from sem_core.search.guided import GuidedSearch
from sem_core.search.guides import CountGuide, Guide, TaskGuide
from sem_core.search.making_way import WayMaker
from sem_core.search.moves import survey_skills
from sem_core.search.one_by_one import search_one_by_one
from sem_core.search.plan import Plan, Step
from sem_core.search.refinement import refine, shorten
from sem_core.search.settings import Settings
from sem_core.search.tree import Tree
from sem_core.skill import BaseSkill, check_parameters
from sem_core.state import ObjectState
from sem_core.task import BaseTask, holds
from sem_core.world import World

_GUIDED_EPSILON = 2.5
_USUAL_STEPS, _MOST_EFFORT, _DOUBTFUL = 4, 5, 0.5
# The tree is begun afresh at this many objects, which bounds the memory.
_TREE_LIMIT = 900_000
_LEAST_KEPT_CONFIDENCE = 0.5
_MOST_REFUSALS = 40


@dataclass(eq=False)
class Search:
    """One search: the problem, and afterwards its plan or the reason there is none."""

    start: ObjectState
    task: BaseTask
    settings: Settings
    rng: np.random.Generator
    budget: Budget
    on_plan: Callable[[Plan], None]
    guide: Guide
    model: EffectModel
    expander: Expander = field(init=False)
    plan: Plan | None = None
    failure: str = ""
    cut_off: bool = False

    def found(self, node: int) -> None:
        """Record and announce the path to a goal node."""
        tree = self.expander.tree
        steps = tuple(map(tree.step, tree.path(node)))
        self.plan = Plan(self.start, steps, self.budget.elapsed, self.budget.expansions)
        self.on_plan(self.plan)


class Planner:
    """Searches over `model`'s predictions for `skills`."""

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
        self._surveys = survey_skills(world, skills, model)

    def plan(
        self,
        state: ObjectState,
        task: BaseTask,
        seed: int = 0,
        settings: Settings | None = None,
        cancelled: Callable[[], bool] = lambda: False,
        on_plan: Callable[[Plan], None] = lambda _: None,
        experience: Experience | None = None,
    ) -> Plan:
        """The best plan found, or `NoPlanError`. `on_plan` gets each improvement as it comes."""
        search = self.search(state, task, seed, settings, cancelled, on_plan, experience)
        budget = search.budget
        if search.plan is None:
            message = f"no plan for task {task.name}: {search.failure}"
            raise NoPlanError(message, budget.elapsed, budget.expansions)
        return Plan(state, search.plan.steps, budget.elapsed, budget.expansions)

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
        """Like `plan`, but returns the whole search, with its tree."""
        settings, experience = settings or self.settings, experience or Experience()
        budget = Budget(settings.timeout, settings.max_expansions, cancelled)
        self.world._check_start(state)
        task.check(state)
        aim, rng = task.with_margin(), np.random.default_rng(seed)
        guide, refusals = self._guide(state, aim, settings), [""]
        while True:
            search = Search(
                state, aim, settings, rng, budget, on_plan, guide, self._with(experience)
            )
            self._begin_tree(search)
            if holds(task, state):
                search.found(0)
                return search
            self._run(search)
            setback, refusal = self._first_refused(search.plan)
            if setback and len(refusals) < _MOST_REFUSALS:
                experience = replace(experience, setbacks=[*experience.setbacks, setback])
                refusals.append(f"; a step was refused: {refusal}")
                continue
            if setback:
                search.plan = None
                search.failure = f"{_MOST_REFUSALS} plans each had a step refused: {refusal}"
            elif not search.plan:
                search.failure = (search.failure or self._explain(search)) + refusals[-1]
            return search

    def recheck(
        self,
        state: ObjectState,
        task: BaseTask,
        steps: Sequence[Step],
        experience: Experience | None = None,
    ) -> Plan | None:
        """`steps` predicted afresh from `state`, or None if they no longer reach the goal."""
        task.check(state)
        guide = self._guide(state, task, self.settings)
        tree, node = Tree(state, guide.marks(state.repeated(1))[0], self.skills), 0
        expander = Expander(tree, self._with(experience), guide, self.settings.risk_weight)
        names = [skill.name for skill in self.skills]
        for step in steps:
            if step.skill not in names:
                raise InputError(f"the plan uses {step.skill[:80]!r}, which is not among {names}")
            index, here = names.index(step.skill), tree.step(node).predicted
            check_parameters(self.skills[index], here, step.params)
            if not self.skills[index]._applies(here, step.params):
                return None
            new = expander.successors([Edges(index, np.array([node]), step.params[None])])
            if new.confidence[0] < _LEAST_KEPT_CONFIDENCE * step.confidence or np.isinf(new.g[0]):
                return None
            node = int(tree.add(new)[0])
        if not holds(task, tree.step(node).predicted):
            return None
        return Plan(state, tuple(map(tree.step, tree.path(node))))

    def _with(self, experience: Experience | None) -> EffectModel:
        if not experience:
            return self.model
        return CorrectedModel(self.model, self.world, self.skills, experience)

    def _guide(self, state: ObjectState, task: BaseTask, settings: Settings) -> Guide:
        world, surveys = self.world, self._surveys
        if settings.engine == "guided" and settings.zone_heuristic:
            if world.fact_names and task.wanted_facts(state) is not None:
                return FactGuide(world, task, surveys, state, settings.epsilon or _GUIDED_EPSILON)
            if task.unmet(state.repeated(1)) is not None:
                return CountGuide(world, task, surveys)
        return TaskGuide(world, task, surveys)

    def _begin_tree(self, search: Search) -> None:
        start, guide = search.start, search.guide
        tree = Tree(start, guide.marks(start.repeated(1))[0], self.skills)
        search.expander = Expander(tree, search.model, guide, search.settings.risk_weight)

    def _run(self, search: Search) -> None:
        if stranded := self._stranded(search):
            search.failure = stranded
        elif search.settings.engine == "guided":
            self._guided(search)
        elif goal := search_one_by_one(
            search.expander, search.task, search.settings, search.budget, search.rng
        ):
            search.found(goal)

    def _first_refused(self, plan: Plan | None) -> tuple[Setback | None, str]:
        if plan:
            skills, state = {skill.name: skill for skill in self.skills}, plan.start
            for step in plan.steps:
                if refusal := self.world._refusal(skills[step.skill], state, step.params):
                    return Setback(step.skill, state, step.params), refusal
                state = step.predicted
        return None, ""

    def _guided(self, search: Search) -> None:
        settings, budget = search.settings, search.budget
        # Every object may need freeing, moving aside and then moving for good.
        depth = settings.max_depth or 3 * len(search.start.ids) + 2
        bound, effort = np.inf, settings.effort
        while True:
            expander = search.expander
            engine = GuidedSearch(
                expander,
                search.task,
                search.guide,
                settings,
                depth,
                search.rng,
                bound,
            )
            alive = True
            while alive and expander.tree.size * len(search.start.ids) < _TREE_LIMIT:
                alive = not budget.spent() and engine.advance(budget)
                search.cut_off |= engine.cut_off
                worth = _worth(expander.tree, engine.best, settings) / expander.size
                worth += engine.diving * _MOST_EFFORT
                due = not alive or expander.work >= effort * worth
                if engine.best is not None and due:
                    self._improve(search, engine, engine.best)
                if engine.best is not None and engine.bound < bound:
                    bound = engine.bound
                    search.found(engine.best)
                if search.plan and due:
                    if not settings.anytime:
                        return
                    effort = int(1.5 * expander.work)
            if budget.spent() or (search.plan is None and not alive):
                return
            self._begin_tree(search)
            effort = settings.effort

    def _improve(self, search: Search, engine: GuidedSearch, best: int) -> None:
        expander, task, rng = search.expander, search.task, search.rng
        if search.settings.making_way:
            # With draws of its own, a fruitless try leaves the plan as it would have been.
            maker = WayMaker(expander, task, self._surveys, rng.spawn(1)[0], engine.bound)
            best = maker.search() or best
        if search.settings.refinement:
            best = refine(expander, task, shorten(expander, task, best), rng)
        engine.offer(best)

    def _stranded(self, search: Search) -> str:
        if not isinstance(guide := search.guide, FactGuide):
            return ""
        names, facts = np.array(self.world.fact_names), self.world.facts(search.start)
        routes = {
            f"{names[facts[k]]} to {' or '.join(names[guide.wanted[k]])}"
            for k in guide.stranded(search.expander.tree.nodes.marks[0])
        }
        if not routes:
            return ""
        kind = self.world.types[0].name if len(self.world.types) == 1 else "thing"
        return (
            f"the models know no way to bring a {kind} from {' or from '.join(sorted(routes))} "
            f"with {', '.join(skill.name for skill in self.skills)}; "
            f"{search.task._shortfall(search.start)}"
        )

    def _explain(self, search: Search) -> str:
        tree, task, depth = search.expander.tree, search.task, search.settings.max_depth
        states = search.expander.states(np.arange(tree.size))
        unmet = task.unmet(states)
        left = task.heuristic(states) + (0 if unmet is None else unmet.sum(axis=1))
        unused = [s.name for i, s in enumerate(self.skills) if i not in search.expander.applied]
        reason = search.budget.reason or "every state within the depth limit was tried"
        if depth and (search.cut_off or not search.budget.reason):
            reason = f"none was found within the depth limit of {depth} steps"
        closest = states.rows(row := int(left.argmin()))
        hindrance = unmet is not None and self.world._hindrance(self.skills, closest, unmet[row])
        return (
            f"{reason}; in the closest state, {task._shortfall(closest)}"
            + (f"; {hindrance}" if hindrance else "")
            + (f"; never applied: {', '.join(unused)}" if unused else "")
        )


def _worth(tree: Tree, goal: int | None, settings: Settings) -> float:
    """How many times the usual effort a plan gets: more if it is long, and most if doubtful."""
    path = tree.path(goal or 0)
    if tree.nodes.confidence[path].prod() < _DOUBTFUL:
        return _MOST_EFFORT
    return float(min(max(1, len(path) / _USUAL_STEPS) ** settings.effort_exponent, _MOST_EFFORT))
