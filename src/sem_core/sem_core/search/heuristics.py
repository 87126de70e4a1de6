"""Estimates of the cost to go, one per search queue, for goals that are not about facts."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from sem_core.models.effect import Prediction
from sem_core.search.regions import Region
from sem_core.search.survey import Survey
from sem_core.state import Array, ObjectState
from sem_core.task import BaseTask
from sem_core.world import World


class Heuristic(ABC):
    """Queue q orders nodes by g + `weights[q]` h[q]. Queue 0's h is meant as a lower bound.

    An `epsilon` takes the place of the weights.
    """

    weights: Array
    further_steps: Callable[[ObjectState], Array] | None = None
    """Gives (N,) steps that are still to take, besides what the `estimates` know of."""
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

    def carried_doubt(self, marks: Array, unsure: Array) -> Array:
        """Return the (N, Q) doubt that later steps must still pay for, in each queue.

        `unsure` is (N, K): minus the log probability that each object is where it was predicted.
        It counts for the objects that some later step has to take as a parameter.
        """
        return np.zeros((len(marks), len(self.weights)))

    def chances(self, prediction: Prediction, marks: Array, changed: Array) -> Array:
        """(N, K): the chance that each object ends no worse for the task than predicted."""
        if prediction.facts is not None:
            return np.take_along_axis(prediction.facts, marks[..., None], axis=2)[..., 0]
        return np.ones(marks.shape) if prediction.right is None else prediction.right

    def slope(self, states: ObjectState) -> Array:
        """(N,) costs that fall smoothly towards the goal, for optimising parameters."""
        return self.task.heuristic(states)

    def edge_costs(self, states: ObjectState, changed: Array) -> Array | float:
        """(N,) costs of having left the (N, K) `changed` objects only just as the goal wants."""
        return 0.0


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


class RegionHeuristic(GoalCountHeuristic):
    """Also counts the further steps that an object needs when its goal region is out of reach."""

    def __init__(
        self,
        world: World,
        task: BaseTask,
        surveys: Sequence[Survey],
        epsilon: float | None,
        regions: Sequence[Region],
    ) -> None:
        super().__init__(world, task, surveys, epsilon)
        self._regions = regions
        reaches = [np.array(survey.reach) for survey in surveys if survey.reach]
        self._reach = np.max([world.layout.tolerances, *reaches], axis=0)

    def estimates(self, states: ObjectState, marks: Array) -> Array:
        """Half a step is added on average by rounding up, which the lower bound leaves out."""
        steps = np.repeat(marks.sum(axis=1, dtype=float)[:, None], len(self.weights), axis=1)
        for region in self._regions:
            far = (region.gaps(states) / self._reach[region.columns]).max(axis=1)
            steps += marks[:, region.k, None] * (far[:, None] - [1, 0.5, 0.5]).clip(0)
        worth = [self.least_cost, self.step_cost, self.step_cost]
        return np.asarray(np.maximum(steps * worth, self.task.heuristic(states)[:, None]))

    def slope(self, states: ObjectState) -> Array:
        """The distances to the regions, in steps."""
        gaps = (r.gaps(states) / self._reach[r.columns] for r in self._regions)
        steps = sum(np.linalg.norm(gap, axis=1) for gap in gaps)
        return np.asarray(self.task.heuristic(states) + self.step_cost * steps)

    def edge_costs(self, states: ObjectState, changed: Array) -> Array:
        """Up to half a step, which a small error would make necessary."""
        costs = np.zeros(len(changed))
        for region in self._regions:
            gaps = region.gaps(states) / states.layout.tolerances[region.columns]
            outside = np.linalg.norm(gaps, axis=1) / 1.5
            costs += changed[:, region.k] * (outside < 1.5) * outside.clip(max=1) ** 2
        return costs * self.step_cost / 2
