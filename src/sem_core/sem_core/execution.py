"""Plan, execute, check, replan: the same loop for the simulator and for a robot."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from sem_core.errors import (
    GoalNotReachedError,
    GraspError,
    InputError,
    NoPlanError,
    PreconditionError,
    SemError,
    UnsafeMotionError,
)
from sem_core.search.plan import Plan, Step
from sem_core.search.planner import Planner
from sem_core.search.settings import Settings
from sem_core.state import State
from sem_core.task import Task, holds, misplaced

MAX_REPLANS = 5
# After these the arm is at home with an empty hand, so another plan can be tried.
_RECOVERABLE = (GraspError, PreconditionError, UnsafeMotionError)


class World(ABC):
    """Where skills are carried out."""

    @abstractmethod
    def observe(self) -> State:
        """The blocks, once they are at rest."""

    @abstractmethod
    def execute(self, step: Step, state: State) -> float:
        """Run one skill from the observed `state`, and return what it cost."""

    def hold(self) -> bool:
        """Called before each step. It may wait or raise; True if it waited."""
        return False

    def confirm(self, task: Task, state: State) -> State:
        """The state to judge by when `state` meets the goal; raises if that stays in doubt."""
        return state


class Strategy(ABC):
    """Where plans come from."""

    @abstractmethod
    def plan(self, state: State, attempt: int) -> Plan:
        """A new plan; `attempt` counts from zero and varies the seed."""

    @abstractmethod
    def recheck(self, state: State, steps: Sequence[Step]) -> Plan | None:
        """`steps` predicted afresh from `state`, or None if they no longer reach the goal."""


@dataclass(frozen=True)
class LocalStrategy(Strategy):
    """A planner in this process."""

    planner: Planner
    task: Task
    seed: int = 0
    settings: Settings | None = None

    def plan(self, state: State, attempt: int) -> Plan:
        """See `Strategy.plan`."""
        return self.planner.plan(state, self.task, self.seed + attempt, self.settings)

    def recheck(self, state: State, steps: Sequence[Step]) -> Plan | None:
        """See `Strategy.recheck`."""
        return self.planner.recheck(state, self.task, steps)


@dataclass(frozen=True, eq=False)
class Executed:
    """A step that was carried out, and what it was observed to cost."""

    step: Step
    cost: float

    def summary(self) -> dict[str, object]:
        """The step as plain data."""
        return {**self.step.summary(), "cost": round(self.cost, 4)}


@dataclass(eq=False)
class Episode:
    """How a goal went. `predicted_cost` is the first plan's; `final` and `cost` are observed."""

    error: SemError | None = None
    steps: list[Executed] = field(default_factory=list)
    final: State | None = None
    predicted_cost: float = 0.0
    plan_time_s: float = 0.0
    expansions: int = 0
    replans: int = 0

    @property
    def success(self) -> bool:
        """Whether the observed state met the goal."""
        return self.error is None

    @property
    def cost(self) -> float:
        """The sum of the steps' observed costs."""
        return float(sum(done.cost for done in self.steps))

    def summary(self, regions: object) -> dict[str, Any]:
        """The episode as the plain data that `--json` prints."""
        return {
            **outcome_summary(self.error, self.plan_time_s, self.expansions, self.predicted_cost),
            "replans": self.replans,
            "cost": round(self.cost, 4),
            "steps": [done.summary() for done in self.steps],
            "final": self.final.blocks() if self.final else [],
            "regions": regions,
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
    return {**outcome, "steps": [step.summary() for step in found.steps]}


def run_episode(
    task: Task,
    world: World,
    strategy: Strategy,
    open_loop: bool = False,
    stored: Sequence[Step] | None = None,
    max_replans: Callable[[], int] = lambda: MAX_REPLANS,
    on_step: Callable[[Episode, Plan, int], None] = lambda *_: None,
) -> Episode:
    """Reach `task`'s goal in `world`, starting with the `stored` steps if there are any.

    `on_step` is told the current plan and the index of the step about to run, and once more when
    the plan has run out. Errors end up in the episode and are not raised.
    """
    episode = Episode()

    def think(state: State) -> Plan:
        try:
            plan = strategy.plan(state, episode.replans)
        except NoPlanError as error:
            episode.plan_time_s += error.plan_time_s
            episode.expansions += error.expansions
            raise
        episode.plan_time_s += plan.plan_time_s
        episode.expansions += plan.expansions
        return plan

    def last_try() -> bool:
        return open_loop or episode.replans >= max_replans()

    def still_good(state: State, plan: Plan, index: int) -> bool:
        # Steps name blocks by index, so they mean nothing once one has come or gone.
        if state.ids != plan.start.ids:
            return False
        return not holds(task, state) and bool(strategy.recheck(state, plan.steps[index:]))

    def follow(plan: Plan) -> str:
        """Run the plan while it holds; returns why it stopped short of the goal, if it did."""
        state = plan.start
        for index in range(len(plan.steps)):
            while waited := world.hold():
                episode.final = state = world.observe()
                if not still_good(state, plan, index):
                    break
            if waited:
                break
            on_step(episode, plan, index)
            try:
                cost = world.execute(plan.steps[index], state)
            except _RECOVERABLE as error:
                episode.final = world.observe()
                if last_try():
                    raise
                return str(error)
            episode.steps.append(Executed(plan.steps[index], cost))
            episode.final = state = world.observe()
            if index + 1 < len(plan.steps) and not (
                open_loop or still_good(state, plan, index + 1)
            ):
                break
        on_step(episode, plan, len(plan.steps))
        if holds(task, state):
            episode.final = state = world.confirm(task, state)
        task.check(state)
        return "" if holds(task, state) else misplaced(task, state)

    try:
        episode.final = state = world.observe()
        plan = think(state) if stored is None else strategy.recheck(state, stored)
        if plan is None:
            raise PreconditionError("the stored plan does not reach the goal from this state")
        episode.predicted_cost = plan.predicted_cost
        while trouble := follow(plan):
            if last_try():
                tried = "" if open_loop else f" after {episode.replans} replans"
                raise GoalNotReachedError(f"the goal was not reached{tried}: {trouble}")
            episode.replans += 1
            plan = think(episode.final)
    except SemError as error:
        # Once the arm has moved, a state the planner refuses is a failure and not bad input.
        spoilt = episode.steps and type(error) is InputError
        episode.error = GoalNotReachedError(str(error)) if spoilt else error
    return episode
