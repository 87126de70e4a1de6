"""Where the plans of a running goal come from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sem_core.models.experience import Experience
from sem_core.search.plan import Plan, Step
from sem_core.search.planner import Planner
from sem_core.state import ObjectState
from sem_core.task import BaseTask


class Strategy(ABC):
    """The task is the goal's own, or one that helps to see whether that holds."""

    @abstractmethod
    def plan(
        self, state: ObjectState, task: BaseTask, attempt: int, experience: Experience
    ) -> Plan:
        """A new plan; `attempt` counts from zero and varies the seed."""

    @abstractmethod
    def recheck(
        self, state: ObjectState, task: BaseTask, steps: Sequence[Step], experience: Experience
    ) -> Plan | None:
        """`steps` predicted afresh from `state`, or None if they no longer reach the goal."""


@dataclass(frozen=True)
class LocalStrategy(Strategy):
    """A planner in this process. `planner_for` gives one for the world as a state shows it."""

    planner: Planner
    seed: int = 0
    planner_for: Callable[[ObjectState], Planner] | None = None

    def plan(
        self, state: ObjectState, task: BaseTask, attempt: int, experience: Experience
    ) -> Plan:
        """With the planner's own settings."""
        return self._for(state).plan(state, task, self.seed + attempt, experience=experience)

    def recheck(
        self, state: ObjectState, task: BaseTask, steps: Sequence[Step], experience: Experience
    ) -> Plan | None:
        """Through the planner's models."""
        return self._for(state).recheck(state, task, steps, experience)

    def _for(self, state: ObjectState) -> Planner:
        return self.planner_for(state) if self.planner_for else self.planner
