"""What a task of the tabletop is: a goal condition and a heuristic."""

from abc import abstractmethod

from sem_core.state import Array
from sem_core.tabletop.state import State
from sem_core.tabletop.workcell import Workcell
from sem_core.task import BaseTask


class Task(BaseTask):
    """Its `name` is set from the entry point or file that it came from."""

    def __init__(self, cell: Workcell) -> None:
        self.cell = cell

    @abstractmethod
    def heuristic(self, states: State) -> Array:
        """(N,) lower bounds on the cost still to pay, zero where the goal holds."""
