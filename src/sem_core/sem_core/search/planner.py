"""Plans for a task with given skills and effect model, or says why it cannot."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from sem_core.errors import InputError, NoPlanError
from sem_core.models.effect import EffectModel
from sem_core.search.astar import Successor, weighted_astar
from sem_core.search.budget import Budget
from sem_core.search.expansion import Edges, Expander
from sem_core.search.guided import GuidedSearch
from sem_core.search.guides import Guide, TaskGuide, ZoneGuide
from sem_core.search.moves import survey_skills
from sem_core.search.plan import Plan, Step
from sem_core.search.refinement import refine
from sem_core.search.sampling import sample_valid
from sem_core.search.settings import Settings
from sem_core.search.tree import Tree
from sem_core.skill import Skill, applies, check_parameters
from sem_core.state import MAX_BLOCKS, Array, State
from sem_core.tabletop.scenes import outside_problem
from sem_core.tabletop.workcell import ZONES, Workcell
from sem_core.task import RegionTask, Task, holds, misplaced

_GUIDED_EPSILON = 2.5
_USUAL_STEPS, _MOST_EFFORT = 4, 5
_SAME_STATE = 0.005
# The tree is begun afresh at this many block positions, which bounds the memory.
_TREE_LIMIT = 900_000
_LEAST_KEPT_CONFIDENCE = 0.5


@dataclass(eq=False)
class Search:
    """One search: the problem, and afterwards its plan or the reason there is none."""

    start: State
    task: Task
    settings: Settings
    rng: np.random.Generator
    budget: Budget
    on_plan: Callable[[Plan], None]
    guide: Guide
    expander: Expander = field(init=False)
    plan: Plan | None = None
    failure: str = ""

    def found(self, node: int) -> None:
        """Record and announce the path to a goal node."""
        tree = self.expander.tree
        steps = tuple(map(tree.step, tree.path(node)))
        self.plan = Plan(self.start, steps, self.budget.elapsed, self.budget.expansions)
        self.on_plan(self.plan)


class Planner:
    """Searches over `model`'s predictions for `skills`.

    `exemplars` maps a skill's name to (E, P) parameters that served in past plans.
    """

    def __init__(
        self,
        cell: Workcell,
        skills: Sequence[Skill],
        model: EffectModel,
        settings: Settings | None = None,
        exemplars: Mapping[str, Array] | None = None,
    ) -> None:
        if not skills:
            raise InputError("no skill is allowed; name at least one")
        self.cell, self.skills, self.model = cell, list(skills), model
        self.settings = settings or Settings()
        known = exemplars or {}
        self._exemplars = {i: known[s.name] for i, s in enumerate(skills) if s.name in known}
        self._surveys = None
        if self.settings.engine == "guided" and self.settings.zone_heuristic:
            self._surveys = list(survey_skills(skills, model, cell).values())

    def plan(
        self,
        state: State,
        task: Task,
        seed: int = 0,
        settings: Settings | None = None,
        cancelled: Callable[[], bool] = lambda: False,
        on_plan: Callable[[Plan], None] = lambda _: None,
    ) -> Plan:
        """The best plan found, or `NoPlanError`. `on_plan` gets each improvement as it comes."""
        search = self.search(state, task, seed, settings, cancelled, on_plan)
        budget = search.budget
        if search.plan is None:
            message = f"no plan for task {task.name}: {search.failure}"
            raise NoPlanError(message, budget.elapsed, budget.expansions)
        return Plan(state, search.plan.steps, budget.elapsed, budget.expansions)

    def search(
        self,
        state: State,
        task: Task,
        seed: int = 0,
        settings: Settings | None = None,
        cancelled: Callable[[], bool] = lambda: False,
        on_plan: Callable[[Plan], None] = lambda _: None,
    ) -> Search:
        """Like `plan`, but returns the whole search, with its tree."""
        settings = settings or self.settings
        budget = Budget(settings.timeout, settings.max_expansions, cancelled)
        self._check(state, task)
        guide = self._guide(state, task, settings)
        search = Search(state, task, settings, np.random.default_rng(seed), budget, on_plan, guide)
        search.expander = self._expander(state, guide, settings)
        if holds(task, state):
            search.found(0)
        elif stranded := self._stranded(search):
            search.failure = stranded
        else:
            (self._guided if settings.engine == "guided" else self._one_at_a_time)(search)
            if search.plan is None:
                search.failure = self._explain(search)
        return search

    def recheck(self, state: State, task: Task, steps: Sequence[Step]) -> Plan | None:
        """`steps` predicted afresh from `state`, or None if they no longer reach the goal."""
        task.check(state)
        expander = self._expander(state, self._guide(state, task, self.settings), self.settings)
        tree, node = expander.tree, 0
        names = [skill.name for skill in self.skills]
        for step in steps:
            if step.skill not in names:
                raise InputError(f"the plan uses {step.skill[:80]!r}, which is not among {names}")
            index, here = names.index(step.skill), tree.step(node).predicted
            check_parameters(self.skills[index], here, step.params)
            if not applies(self.skills[index], here, step.params):
                return None
            new = expander.successors([Edges(index, np.array([node]), step.params[None])])
            if new.confidence[0] < _LEAST_KEPT_CONFIDENCE * step.confidence:
                return None
            node = int(tree.add(new)[0])
        if not holds(task, tree.step(node).predicted):
            return None
        return Plan(state, tuple(map(tree.step, tree.path(node))))

    def _check(self, state: State, task: Task) -> None:
        if not 1 <= len(state.ids) <= MAX_BLOCKS:
            raise InputError(f"{len(state.ids)} blocks; the planner takes 1 to {MAX_BLOCKS}")
        for block in np.flatnonzero(self.cell.zones(state.positions) == ZONES.index("outside")):
            raise InputError(outside_problem(state, int(block), self.cell))
        task.check(state)

    def _guide(self, state: State, task: Task, settings: Settings) -> Guide:
        if self._surveys and settings.zone_heuristic and isinstance(task, RegionTask):
            return ZoneGuide(task, state, self._surveys, settings.epsilon or _GUIDED_EPSILON)
        return TaskGuide(task, len(state.ids), len(self.skills))

    def _expander(self, state: State, guide: Guide, settings: Settings) -> Expander:
        tree = Tree(state, self.cell.zones(state.positions), self.skills)
        return Expander(tree, self.model, self.cell, guide.harmless, settings.risk_weight)

    def _guided(self, search: Search) -> None:
        settings, budget = search.settings, search.budget
        # Every block may need moving aside and then moving for good.
        depth = settings.max_depth or 2 * len(search.start.ids) + 2
        bound, effort = np.inf, settings.effort
        while True:
            expander = search.expander
            engine = GuidedSearch(
                expander,
                search.task,
                search.guide,
                self._exemplars,
                settings,
                depth,
                search.rng,
                bound,
            )
            alive = True
            while alive and expander.tree.size * len(search.start.ids) < _TREE_LIMIT:
                alive = not budget.spent() and engine.advance(budget)
                # A longer plan has more ways to be improved.
                steps = expander.tree.nodes.depth[engine.best or 0]
                longer = max(1, steps / _USUAL_STEPS) ** settings.effort_exponent
                due = not alive or expander.work >= effort * min(longer, _MOST_EFFORT)
                if engine.best is not None and due and settings.refinement:
                    engine.offer(refine(expander, search.task, engine.best, search.rng))
                if engine.best is not None and engine.bound < bound:
                    bound = engine.bound
                    search.found(engine.best)
                if search.plan and due:
                    if not settings.anytime:
                        return
                    effort = int(1.5 * expander.work)
            if budget.spent() or (search.plan is None and not alive):
                return
            search.expander = self._expander(search.start, search.guide, settings)
            effort = settings.effort

    def _one_at_a_time(self, search: Search) -> None:
        settings, task, expander = search.settings, search.task, search.expander
        tree = expander.tree

        def keys(positions: Array) -> list[bytes]:
            return [row.tobytes() for row in np.round(positions / _SAME_STATE).astype(np.int16)]

        def expand(node: int) -> Iterator[Successor]:
            tree.expanded.add(node)
            states, edges = expander.states(np.array([node])), []
            for index, skill in enumerate(self.skills):
                owners, params = sample_valid(skill, states, skill.branching, search.rng, tries=4)
                edges.append(Edges(index, owners + node, params))
            new = expander.successors(edges)
            new = new[np.isfinite(new.g) & np.isfinite(new.positions).all(axis=(1, 2))]
            states = search.start.at(new.positions)
            columns = (tree.add(new), new.g, task.heuristic(states), task.satisfied(states))
            numbers, costs, estimates, reached = (column.tolist() for column in columns)
            return map(Successor, numbers, keys(new.positions), costs, estimates, reached)

        # The paper's depths (8 for six blocks to move, 5 for three) and its two epsilons.
        blocks = to_move = len(search.start.ids)
        if isinstance(task, RegionTask):
            to_move = int(np.count_nonzero(task.distances(search.start)))
        goal = weighted_astar(
            keys(tree.nodes.positions[:1])[0],
            expand,
            settings.epsilon or (20.0 if len(self.skills) == 1 and to_move == blocks else 2.0),
            settings.max_depth or to_move + 2,
            search.budget,
            settings.first_goal,
            search.rng if settings.engine == "random" else None,
        )
        if goal is not None:
            search.found(goal)

    def _stranded(self, search: Search) -> str:
        if not isinstance(search.guide, ZoneGuide) or not isinstance(search.task, RegionTask):
            return ""
        zones, regions = self.cell.zones(search.start.positions), search.task.regions(search.start)
        routes = {f"{ZONES[zones[k]]} to {regions[k]}" for k in search.guide.stranded(zones)}
        if not routes:
            return ""
        return (
            f"the models know no way to bring a block from {' or from '.join(sorted(routes))} "
            f"with {', '.join(skill.name for skill in self.skills)}; "
            f"{misplaced(search.task, search.start)}"
        )

    def _explain(self, search: Search) -> str:
        tree = search.expander.tree
        states = search.start.at(tree.nodes.positions[: tree.size])
        closest = states.at(states.positions[search.task.heuristic(states).argmin()])
        unused = [s.name for i, s in enumerate(self.skills) if i not in search.expander.applied]
        return (
            f"{search.budget.reason or 'every state within the depth limit was tried'}; "
            f"in the closest state, {misplaced(search.task, closest)}"
            + (f"; never applied: {', '.join(unused)}" if unused else "")
        )
