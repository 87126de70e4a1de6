"""Decides whether a step that has failed is tried again, or given up."""

from collections.abc import Sequence
from enum import Enum, auto
from math import sqrt

from sem_core.models.experience import Observation
from sem_core.search.plan import Step
from sem_core.skill import BaseSkill

# Failures in a row that are less likely than this contradict what is known of a step.
_CONTRADICTION = 1e-3
# Any step may fail this often for reasons that no model sees, so each gets three tries.
_LEAST_MISS_CHANCE = 0.09
_ORDINARY, _RECORD = 0.05, 40


class Verdict(Enum):
    """What follows from a failure."""

    ORDINARY = auto()
    """It was to be expected now and then. The step may be tried again, at no cost in replans."""
    AGAIN = auto()
    """It was a surprise, but the step has no other parameters to be tried with."""
    OTHERWISE = auto()
    """It was a surprise, so parameters like these are banned."""
    GIVE_UP = auto()


class Retries:
    """Counts failures in a row, for each skill and choice of its discrete parameters.

    Attributes:
        given_up: The steps that were given up, as text, each with its failures in a row.
    """

    def __init__(self) -> None:
        self.given_up: dict[str, int] = {}
        self._runs: dict[tuple[object, ...], tuple[int, float]] = {}

    def succeeded(self, skill: BaseSkill, step: Step) -> None:
        """End the step's run of failures."""
        self._runs.pop(_key(skill, step), None)

    def failed(self, skill: BaseSkill, step: Step, record: Sequence[Observation]) -> Verdict:
        """Judge a failure by the model's chance of a miss, and by the `record` of executions."""
        chance = _miss_chance(step, record)
        # The chance is that from before the run, which must not excuse itself.
        count, chance = self._runs.get(_key(skill, step), (0, chance))
        self._runs[_key(skill, step)] = (count := count + 1), chance
        likelihood = max(chance, _LEAST_MISS_CHANCE) ** count
        discrete = all(parameter.discrete for parameter in skill.parameters)
        if likelihood < _CONTRADICTION and (discrete or chance >= _ORDINARY):
            self.given_up[step.call] = count
            return Verdict.GIVE_UP
        if chance >= _ORDINARY:
            return Verdict.ORDINARY
        return Verdict.AGAIN if discrete else Verdict.OTHERWISE


def _key(skill: BaseSkill, step: Step) -> tuple[object, ...]:
    pairs = zip(skill.parameters, step.params.tolist(), strict=True)
    return step.skill, *(value for parameter, value in pairs if parameter.discrete)


def _miss_chance(step: Step, record: Sequence[Observation]) -> float:
    """The model's chance of a miss, or the recorded share of failures if that is clearly higher.

    The record counts only once repeating a failed step unchanged has been seen to work.
    """
    own = [one for one in record if one.skill == step.skill][-_RECORD:]
    pairs = zip(own, own[1:], strict=False)
    if not any(a.failed and not b.failed and a.params == b.params for a, b in pairs):
        return step.miss_chance
    claimed, share = step.miss_chance, sum(bool(one.failed) for one in own) / len(own)
    # A short run of bad luck is no evidence against the model.
    standard_error = sqrt(claimed * (1 - claimed) / len(own))
    return share if share > claimed + 2 * standard_error else claimed
