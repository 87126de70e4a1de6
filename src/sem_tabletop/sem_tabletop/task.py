"""What a task of the tabletop is: a goal condition and a heuristic."""

from abc import abstractmethod
from typing import Any

from sem_core import Array, BaseTask
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell


class Task(BaseTask[State]):
    """A goal for the blocks. Subclasses write `satisfied` and `heuristic`.

    Its `name` is set from its entry point in `sem.tasks`, or from the file that it came from.

    Attributes:
        cell: The workcell that the goal is in.
    """

    def __init__(self, cell: Workcell) -> None:
        self.cell = cell

    def in_world(self, world: Any) -> "Task":
        """Return the same goal in the world's workcell."""
        task = type(self)(world.cell)
        task.name = self.name
        return task

    @abstractmethod
    def heuristic(self, states: State) -> Array:
        """Return (N,) lower bounds on the metres left for the hand to travel, zero at the goal."""
