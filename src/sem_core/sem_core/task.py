"""What a task is: a goal condition, with whatever else its author knows."""

from abc import ABC, abstractmethod
from typing import Any, Generic

import numpy as np

from sem_core.state import Array, ObjectState, StateT


class BaseTask(ABC, Generic[StateT]):
    """A goal. Only `satisfied` is required; each further method makes the search quicker.

    `states` is always a batch of N arrangements of K objects, and `state` is a single one.

    Attributes:
        name: What goals and `--task` call it.
    """

    name: str = ""

    @abstractmethod
    def satisfied(self, states: StateT) -> Array:
        """Return (N,) booleans, true where the goal holds."""

    def unmet(self, states: StateT) -> Array | None:
        """Return (N, K) booleans, true for the objects that are not yet as the goal wants.

        Return None if the goal cannot be split by object.
        """
        return None

    def heuristic(self, states: StateT) -> Array:
        """Return (N,) lower bounds on the cost still to pay, zero where the goal holds."""
        return np.zeros(len(states.values))

    def wanted_facts(self, state: StateT) -> Array | None:
        """Return (K, Z) booleans, true for the world's facts that each object may end with.

        Return None if the goal is not about facts.
        """
        return None

    def needs_more_than_facts(self, state: StateT) -> Array:
        """Return (K,) booleans, true for the objects that a wanted fact alone does not satisfy."""
        return np.ones(len(state.ids), bool)

    def with_margin(self) -> "BaseTask[StateT]":
        """Return a stricter goal for plans to aim at, so that small errors still meet this one."""
        return self

    def preferred(self, start: StateT) -> "BaseTask[StateT] | None":
        """Return a stricter goal to try first from this start, if there is one.

        The planner falls back on this goal only if it finds no plan for that one.
        """
        return None

    def constrained(self, state: StateT) -> StateT:
        """Return the state, with what the world needs to keep the goal's limits during a step."""
        return state

    def forbidden(self, states: StateT) -> Array | None:
        """Return (N,) booleans, true for the states that no plan may pass through; or None."""
        return None

    def forbidden_steps(self, before: StateT, after: StateT) -> Array | None:
        """Return (N,) booleans, true for the steps that no plan may take; or None."""
        return self.forbidden(after)

    def broken_limit(self, before: StateT, after: StateT) -> str:
        """Say which hard limit an executed step has broken, which ends the goal; or return ""."""
        return ""

    def named(self, state: StateT) -> Array | None:
        """Return (K,) booleans for the objects that the goal is about; None if that is unknown."""
        return None

    def check(self, state: StateT) -> None:
        """Raise `InputError` if the goal makes no sense for these objects."""

    def in_world(self, world: Any) -> "BaseTask[StateT]":
        """Return the same goal for a world that has turned out otherwise; see `as_found`."""
        return self

    def describe(self) -> str:
        """Return the goal in words, to be shown above its plan; by default its name."""
        return self.name

    def describe_unmet(self, state: StateT) -> str:
        """Say, for an error message, what keeps one state from meeting the goal."""
        states = state.repeated(1)
        if (unmet := self.unmet(states)) is None:
            left = self.heuristic(states)[0]
            return f"the heuristic is still {left:.3g}" if left else "the goal does not hold"
        names = ", ".join(str(state.ids[k]) for k in np.flatnonzero(unmet[0]))
        return f"the goal is not met for {names}"


def holds(task: BaseTask, state: ObjectState) -> bool:
    """Return whether the goal holds in one state."""
    return bool(task.satisfied(state.repeated(1))[0])


class _NoTask(BaseTask):
    name = "none"

    def satisfied(self, states: ObjectState) -> Array:
        return np.zeros(len(states.values), bool)


NO_TASK: BaseTask = _NoTask()
"""What a world that has no tasks is given in place of one."""
