"""Checks on a plan that are too slow for a precondition."""

from collections.abc import Sequence
from typing import Generic

from sem_core.extensions.base import Extension, WorldT
from sem_core.skill import BaseSkill
from sem_core.state import Array, StateT


class PlanValidator(Extension[WorldT], Generic[WorldT, StateT]):
    """Checks each step of a plan before the plan is accepted. The default accepts every plan.

    A step that is refused is banned, and the search goes on without it.
    """

    def refusal(self, skill: BaseSkill, state: StateT, params: Array) -> str:
        """Say why a step could not be carried out.

        Args:
            skill: The step's skill.
            state: The predicted state that it starts from; one arrangement, not a batch.
            params: Its (P,) parameters.

        Returns:
            The reason, or the empty string if the step is valid.
        """
        return ""

    def culprits(self, skill: BaseSkill, state: StateT, params: Array) -> Sequence[int]:
        """Return, for a refused step, the objects whose places rule it out whatever its numbers.

        While they all stay, the search tries no such step that leads to the same facts.
        """
        return ()

    def is_needed(self, skills: Sequence[BaseSkill], start: StateT) -> bool:
        """Return whether plans with these skills from `start` have to be checked at all."""
        return type(self).refusal is not PlanValidator.refusal

    def check_start(self, state: StateT) -> None:
        """Raise `InputError` if no plan may be made from this state."""

    def immovable(
        self, skills: Sequence[BaseSkill], movers: Sequence[BaseSkill], state: StateT, needed: Array
    ) -> str:
        """Say, before a search, that no skill could ever act on an object that has to move.

        Args:
            skills: The skills that are allowed.
            movers: Those of them that the models expect to change any object's fact.
            state: The state to plan from.
            needed: (K,) booleans, true for the objects whose fact must change.

        Returns:
            Which object and why, or the empty string unless that is certain.
        """
        return ""

    def hindrance(self, skills: Sequence[BaseSkill], state: StateT, unmet: Array) -> str:
        """Explain a failed search, for its error message.

        Args:
            skills: The skills that were allowed.
            state: The state that came closest to the goal.
            unmet: (K,) booleans, true for the objects whose goal is unmet in it.

        Returns:
            What keeps the skills from those objects, or the empty string if that is not known.
        """
        return ""
