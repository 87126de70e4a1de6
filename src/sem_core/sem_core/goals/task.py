"""A task that is made of conditions."""

from copy import copy
from typing import Self

import numpy as np

from sem_core.files.documents import Document
from sem_core.goals.conditions import Clause, ground
from sem_core.goals.feasibility import check_feasible
from sem_core.goals.parsing import parse_goal
from sem_core.state import Array, Layout, ObjectState
from sem_core.task import BaseTask


class ConditionTask(BaseTask[ObjectState]):
    """The goal in a task file, whose `text` it keeps. Each state's objects are found by name."""

    def __init__(self, document: Document, layout: Layout, name: str) -> None:
        self.name, self.text = name, document.text
        self._conditions, self._margin = parse_goal(document, layout), False
        self._grounded: tuple[object, Clause] | None = None

    def satisfied(self, states: ObjectState) -> Array:
        """Return (N,) booleans, true where every condition holds."""
        return np.asarray(~self.unmet(states).any(axis=-1))

    def unmet(self, states: ObjectState) -> Array:
        """Return (N, K) booleans, true for the objects that fail a condition."""
        return self._formula(states).unmet(states)

    def check(self, state: ObjectState) -> None:
        """Refuse conditions on objects that are not there, and those that can never hold."""
        check_feasible(self._formula(state), state)

    def describe(self) -> str:
        """Return the conditions as a sentence."""
        return self._conditions.words()

    def describe_unmet(self, state: ObjectState) -> str:
        """Name each value that is wrong."""
        return self._formula(state).describe(state) or "the goal is met with no margin"

    def with_margin(self) -> Self:
        """Return the goal with its continuous ranges a little narrower."""
        stricter = copy(self)
        vars(stricter).update(_margin=True, _grounded=None)
        return stricter

    def _formula(self, state: ObjectState) -> Clause:
        key, grounded = (state.ids, state.kinds), self._grounded
        if not grounded or grounded[0] != key:
            self._grounded = grounded = key, ground(self._conditions, state, self._margin)
        return grounded[1]
