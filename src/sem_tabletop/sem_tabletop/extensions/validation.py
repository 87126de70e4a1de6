"""Checks the motions of a plan as they will be checked before they are sent."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sem_core import Array, BaseSkill, InputError, PlanValidator
from sem_core.errors import UnsafeMotionError
from sem_core.toolkit import chosen_objects, object_column, sample_valid
from sem_tabletop import registry
from sem_tabletop.geometry import bottom
from sem_tabletop.manipulation.choices import can_be_held
from sem_tabletop.motion.chaining import plan_stage
from sem_tabletop.motion.commands import MAX_OPENING, as_simulated
from sem_tabletop.motion.paths import Stance, can_arrive
from sem_tabletop.motion.safety import MotionChecker
from sem_tabletop.motion.trajectory import Motion
from sem_tabletop.reach import reachable
from sem_tabletop.relations import containers
from sem_tabletop.scenes import outside_problem
from sem_tabletop.skill import Skill
from sem_tabletop.state import MAX_BLOCKS, WIDEST_GRASP, State

if TYPE_CHECKING:
    from sem_tabletop.world import Tabletop  # noqa: F401

_RESTING, _GONE, _SUSPECTS = 0.006, (0, 0, 10), 10
# A few draws settle it for most objects.
_DRAWS = (8, 400)


class MotionValidator(PlanValidator["Tabletop", State]):
    """Refuses a step whose first stage is out of reach, beyond a limit or in collision."""

    def refusal(self, skill: BaseSkill, state: State, params: Array) -> str:
        """Build the step's motion from home, and say what is wrong with it."""
        cell = self.world.cell
        (own,) = registry.load_skills([skill.name], cell)
        home, stays = Stance.home(cell), bool(state.posture.size)

        def check(motion: Motion) -> None:
            MotionChecker(cell).check(motion, home.angles, state, MAX_OPENING)

        try:
            plan_stage(cell, as_simulated(own.policy(state, params, 0)), state, home, stays, check)
        except UnsafeMotionError as error:
            return str(error)
        return ""

    def culprits(self, skill: BaseSkill, state: State, params: Array) -> Sequence[int]:
        """If the arm cannot even get to the object, return that and those that keep it away."""
        cell, named = self.world.cell, chosen_objects(skill, params)
        (own,) = registry.load_skills([skill.name], cell)
        commands, there = as_simulated(own.policy(state, params, 0)), np.ones(len(state.ids), bool)
        if not named or can_arrive(cell, commands, state):
            return ()
        gaps = np.linalg.norm(state.positions - state.positions[named[0]], axis=1)
        there[np.argsort(gaps)[_SUSPECTS:]] = False
        for k in np.argsort(gaps)[1:_SUSPECTS][::-1]:
            there[k] = False
            there[k] = can_arrive(
                cell, commands, state.at(state.positions - np.outer(~there, _GONE))
            )
        return sorted({*named, *np.flatnonzero(there).tolist()})

    def is_needed(self, skills: Sequence[BaseSkill], start: State) -> bool:
        """Skip the check in a clear cell with a tray and a bin, where preconditions suffice."""
        cell = self.world.cell
        # A skill whose precondition is learned is wrapped, and so is no `Skill` itself.
        learned = not all(isinstance(skill, Skill) for skill in skills)
        cluttered = len(start.obstacles) or len(cell.fixtures) > 3 or start.items or start.space
        unusual = cell.tool.boxes or cell.joint_limits or not cell.robot.is_default
        unusual = unusual or not reachable(start.positions, cell).all()
        return bool(cluttered or unusual or learned or len(cell.movable) < 2)

    def check_start(self, state: State) -> None:
        """Refuse too many blocks, and a block outside the cell."""
        cell = self.world.cell
        if not 1 <= len(state.ids) <= MAX_BLOCKS:
            raise InputError(f"{len(state.ids)} blocks; the planner takes 1 to {MAX_BLOCKS}")
        for block in np.flatnonzero(cell.zones(state.positions) == len(cell.zone_names) - 1):
            raise InputError(outside_problem(state, int(block), cell))

    def immovable(
        self, skills: Sequence[BaseSkill], movers: Sequence[BaseSkill], state: State, needed: Array
    ) -> str:
        """Find an object that no skill may begin on, even with all the others out of the way."""
        cell = self.world.cell
        if not self.is_needed(skills, state):
            return ""
        floors = np.array([*map(cell.floor, cell.zone_names[:-1]), np.nan])
        # What lies on or in another object may go along with that.
        resting = bottom(state.boxes) < floors[cell.zones(state.positions)] + _RESTING
        left = needed & resting & (containers(state) < 0)
        for k in np.flatnonzero(left).tolist():
            alone = state.only(k)
            # A push may bring an object within reach, but does not make it any narrower.
            own = skills if can_be_held(state, k) else movers
            if not any(_may_act(skill, alone, 0, draws) for draws in _DRAWS for skill in own):
                if any(_may_act(s, state, k, _DRAWS[-1]) for s in own if _names_objects(s)):
                    continue
                cause = self.hindrance(skills, alone, np.ones(1, bool))
                return cause or f"no skill can take {state.name(k)} from where it is"
        return ""

    def hindrance(self, skills: Sequence[BaseSkill], state: State, unmet: Array) -> str:
        """Name what is out of reach or too wide to grasp, or what obstacles keep the arm from."""

        def takers(scene: State, block: int) -> int:
            return sum(_may_act(s, scene, block, 40) for s in skills if _names_objects(s))

        cell, clear = self.world.cell, state.among(np.empty(0))
        for k in np.flatnonzero(unmet).tolist():
            if not can_be_held(state, k):
                return (
                    f"{state.name(k)} is too wide for the hand as it lies, and can only be pushed: "
                    f"it has no part of up to {WIDEST_GRASP} m that the fingers can get around"
                )
            if not reachable(state.positions[k], cell) and not takers(clear, k):
                return f"{state.name(k)} is out of the arm's reach"
        suspects = np.flatnonzero(unmet).tolist() if len(state.obstacles) else []
        blocked = ", ".join(
            str(state.ids[k]) for k in suspects if takers(state, k) < takers(clear, k)
        )
        return blocked and f"an obstacle leaves the arm no room at block {blocked}"


def _names_objects(skill: BaseSkill) -> bool:
    return object_column(skill) is not None


def _may_act(skill: BaseSkill, state: State, k: int, draws: int) -> bool:
    """Whether any of so many draws meets the precondition and, if it names objects, names `k`."""
    chosen, rng = np.arange(len(state.ids))[None] == k, np.random.default_rng(0)
    return bool(len(sample_valid(skill, state.repeated(1), 1, rng, draws, focus=chosen)[0]))
