"""What a task is: a goal condition, with whatever else its author knows."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from sem_core.state import Array, ObjectState


class BaseTask(ABC):
    """A goal. `satisfied`, `unmet` and `heuristic` take a batch of N states."""

    name: str = ""

    @abstractmethod
    def satisfied(self, states: Any) -> Array:
        """(N,) booleans: whether the goal holds."""

    def unmet(self, states: Any) -> Array | None:
        """(N, K) booleans: the objects that are not yet as the goal wants, if that can be said."""
        return None

    def heuristic(self, states: Any) -> Array:
        """(N,) lower bounds on the cost still to pay, zero where the goal holds."""
        return np.zeros(len(states.values))

    def wanted_facts(self, state: Any) -> Array | None:
        """(K, Z) booleans: which of the world's facts each object may end with."""
        return None

    def with_margin(self) -> "BaseTask":
        """A stricter goal for plans to aim at, so that small errors still meet this one."""
        return self

    def check(self, state: Any) -> None:  # noqa: B027
        """Raise `InputError` if the goal makes no sense for these objects."""

    def _exact(self, state: Any) -> Array:
        """(K,) booleans: for which objects the wanted facts are not all that the goal asks."""
        return np.ones(len(state.ids), bool)

    def _shortfall(self, state: Any) -> str:
        """In words, what keeps one state from meeting the goal."""
        states = state.repeated(1)
        if (unmet := self.unmet(states)) is None:
            left = self.heuristic(states)[0]
            return f"the heuristic is still {left:.3g}" if left else "the goal does not hold"
        names = ", ".join(str(state.ids[k]) for k in np.flatnonzero(unmet[0]))
        return f"the goal is not met for {names}"


def holds(task: BaseTask, state: ObjectState) -> bool:
    """The goal condition for one state."""
    return bool(task.satisfied(state.repeated(1))[0])
