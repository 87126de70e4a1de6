"""A task that is made of conditions."""

from collections.abc import Hashable
from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sem_core.files.documents import Document
from sem_core.goals.feasibility import check_feasible
from sem_core.goals.formulas import Batch, Clause, Formula
from sem_core.goals.parsing import entries, read_conditions
from sem_core.goals.vocabulary import Vocabulary
from sem_core.state import Array, StateT
from sem_core.task import BaseTask


@dataclass(frozen=True, eq=False)
class Grounded:
    """A task for the objects of one state.

    Attributes:
        stages: A formula for each condition of the goal.
        goal: All of those together.
        always: What must hold after every step.
        left: The indices of the objects to leave alone.
    """

    stages: list[Formula]
    goal: Clause
    always: Clause
    left: list[int]


class ConditionTask(BaseTask[StateT]):
    """The goal in a task file, whose `text` it keeps. Each state's objects are found by name.

    Raises:
        InputError: The file is wrong; the message has its line.
    """

    def __init__(self, document: Document, vocabulary: Vocabulary, name: str) -> None:
        self.name, self.text, self.vocabulary = name, document.text, vocabulary
        self.document = document
        self.file = file = document.validated(vocabulary.file_schema)
        self.conditions = read_conditions(document, vocabulary, ("goal",))
        self._always = read_conditions(document, vocabulary, ("always",)) if file.always else []
        places = entries(document, ("leave",)) if file.leave else []
        self._leave = [vocabulary.selection(document, place) for place in places]
        self.margin = False
        self._grounded: dict[Hashable, Grounded] = {}

    def grounded(self, state: StateT) -> Grounded:
        """Return the task for this state's objects, or raise `InputError`."""
        if (key := self.identity(state)) not in self._grounded:
            stages = self.vocabulary.formulas(self.conditions, state)
            always = Clause([condition.every(state) for condition in self._always])
            left = {k for one in self._leave for k in self.vocabulary.selected(one, state)}
            self._grounded = {key: Grounded(stages, Clause(stages), always, sorted(left))}
        return self._grounded[key]

    def identity(self, state: StateT) -> Hashable:
        """Return all that the selectors look at."""
        return state.ids, state.kinds

    def satisfied(self, states: StateT) -> Array:
        """Return (N,) booleans, true where every condition holds."""
        return np.asarray(~self.unmet(states).any(axis=-1))

    def unmet(self, states: StateT) -> Array:
        """Return (N, K) booleans, true for the objects that fail a condition."""
        return self.grounded(states).goal.unmet(Batch(states, self.margin))

    def named(self, state: StateT) -> Array:
        """Return (K,) booleans for the objects that the goal's conditions are about."""
        return np.isin(np.arange(len(state.ids)), self.grounded(state).goal.objects)

    def forbidden_steps(self, before: StateT, after: StateT) -> Array | None:
        """Return (N,) booleans, true for the steps that break `always`, `leave` or `in_order`."""
        task, broken = self.grounded(after), list[Any]()
        if (own := self.forbidden(after)) is not None:
            broken.append(own)
        if task.always.parts:
            broken.append(task.always.unmet(Batch(after, self.margin)).any(axis=-1))
        if task.left:
            broken.append(self.disturbed(before, after, task.left, 1 / 3).any(axis=-1))
        if self.file.in_order:
            broken.append(self._out_of_order(before, after).any(axis=0))
        return np.any(broken, axis=0) if broken else None

    def broken_limit(self, before: StateT, after: StateT) -> str:
        """Say what an executed step has done against `always`, `leave` or `in_order`."""
        if not (self._always or self._leave or self.file.in_order):
            return ""
        if (task := self.grounded(after)).always.fails(after):
            return task.always.describe(after)
        if self.identity(before) == self.identity(after):
            for i in np.flatnonzero(self.disturbed(before, after, task.left, 1.0)):
                return f"{after.name(task.left[i])} was to be left alone"
        for i in np.flatnonzero(self._out_of_order(before, after)) if self.file.in_order else ():
            how = "no longer holds" if task.stages[i].fails(after) else "was reached too early"
            return f"`{self.conditions[i].words()}` {how}"
        return ""

    def disturbed(self, before: StateT, after: StateT, objects: list[int], noise: float) -> Array:
        """Return (..., len(objects)) booleans for those that change by over `noise` tolerances."""
        return np.asarray(after.distance(before)[..., objects] > noise)

    def check(self, state: StateT) -> None:
        """Refuse conditions on objects that are not there, and those that can never hold."""
        task = self.grounded(state)
        check_feasible(Clause([task.goal, task.always]), state)

    def describe(self) -> str:
        """Return the conditions as a sentence."""
        limits = {"always": self._always, "leave": self._leave}
        said = (
            f"{name} {', '.join(c.words() for c in own)}" for name, own in limits.items() if own
        )
        return "; ".join([self.goal_in_words(), *said])

    def goal_in_words(self) -> str:
        """Return the conditions of `goal` alone."""
        return ("; then " if self.file.in_order else "; ").join(c.words() for c in self.conditions)

    def describe_unmet(self, state: StateT) -> str:
        """Name each value that is wrong."""
        return self.grounded(state).goal.describe(state) or "the goal is met with no margin"

    def with_margin(self) -> Self:
        """Return the goal with its continuous ranges a little narrower."""
        stricter: Any = copy(self)
        stricter.margin = True
        return stricter  # type: ignore[no-any-return]

    def _out_of_order(self, before: StateT, after: StateT) -> Array:
        """(conditions, ...) booleans: one that had had its turn is lost, or one comes early."""
        was, now = (
            np.array([~stage.fails(states) for stage in self.grounded(states).stages])
            for states in (before, after)
        )
        lost = np.logical_and.accumulate(was) & ~now
        return np.asarray(lost | (now & ~was & ~np.logical_and.accumulate(now)))
