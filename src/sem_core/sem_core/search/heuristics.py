"""Estimates of the cost to go, one per search queue, for goals that are not about facts."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from sem_core.models.effect import Prediction
from sem_core.search.survey import Survey
from sem_core.state import Array, ObjectState
from sem_core.task import BaseTask
from sem_core.world import World


class Heuristic(ABC):
    """Queue q orders nodes by g + `weights[q]` h[q]. Queue 0's h is meant as a lower bound.

    An `epsilon` takes the place of the weights.
    """

    weights: Array
    _distinct_estimates = 1

    def __init__(
        self, world: World, task: BaseTask, surveys: Sequence[Survey], epsilon: float | None = None
    ) -> None:
        self.world, self.task, self.surveys = world, task, surveys
        if epsilon:
            self.weights = np.full(self._distinct_estimates, epsilon)
        costs = [survey.usual_cost for survey in surveys if survey.usual_cost]
        self.step_cost = float(np.median(costs)) if costs else 1.0
        self.dearest_cost = max(costs, default=1.0)
        self.least_cost = min((s.least_cost for s in surveys if s.least_cost), default=0.0)

    def marks(self, states: ObjectState) -> Array:
        """(N, K) whole numbers: all that the heuristic needs to know of each object."""
        return self.world.facts(states)

    @abstractmethod
    def estimates(self, states: ObjectState, marks: Array) -> Array:
        """(N, Q) costs to go."""

    def by_skill(self, marks: Array, estimates: Array) -> Array:
        """(N, S, Q): the `estimates`, were each skill applied next."""
        return np.repeat(estimates[:, None], len(self.surveys), axis=1)

    def chances(self, prediction: Prediction, marks: Array, changed: Array) -> Array:
        """(N, K): the chance that each object ends no worse for the task than predicted."""
        if prediction.facts is not None:
            return np.take_along_axis(prediction.facts, marks[..., None], axis=2)[..., 0]
        return np.ones(marks.shape) if prediction.right is None else prediction.right


class TaskHeuristic(Heuristic):
    """The task's own heuristic. Its scale is unknown, so the queues weigh it very differently."""

    weights = np.array([1.0, 10.0, 100.0, 1000.0])

    def estimates(self, states: ObjectState, marks: Array) -> Array:
        """The same for every queue. Without a heuristic it is zero, and novelty alone guides."""
        return np.repeat(self.task.heuristic(states)[:, None], len(self.weights), axis=1)


class GoalCountHeuristic(Heuristic):
    """Counts the objects whose goal is unmet, each worth a step."""

    weights = np.array([1.0, 2.0, 5.0])
    _distinct_estimates = 2

    def marks(self, states: ObjectState) -> Array:
        """1 for an object whose goal is unmet."""
        return np.asarray(self.task.unmet(states), np.int16)

    def estimates(self, states: ObjectState, marks: Array) -> Array:
        """At the cheapest step's cost for the first queue, and at a usual one's for the others."""
        worth = [self.least_cost, self.step_cost, self.step_cost]
        return np.asarray(
            np.maximum(np.outer(marks.sum(axis=1), worth), self.task.heuristic(states)[:, None])
        )

    def chances(self, prediction: Prediction, marks: Array, changed: Array) -> Array:
        """Nothing relies on an object that is left as it is and must change later anyway."""
        if prediction.right is None:
            return np.ones(marks.shape)
        return np.asarray(np.where((marks > 0) & ~changed, 1.0, prediction.right))
