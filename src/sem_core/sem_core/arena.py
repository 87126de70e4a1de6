"""Where the skills of one episode are carried out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Generic

import numpy as np

from sem_core.chance import simulate, trial_seed
from sem_core.errors import SkillError, costing
from sem_core.extensions.catalog import Catalog
from sem_core.outcome import Trial
from sem_core.skill import BaseSkill, check_start
from sem_core.state import Array, ObjectState, StateT
from sem_core.task import BaseTask

if TYPE_CHECKING:
    from sem_core.world import World


class Arena(ABC, Generic[StateT]):
    """Carries out the skills of one episode, one after another, and observes their results.

    Attributes:
        precondition_skills: Set by the engine when it plans with learned preconditions: skills
            whose preconditions take the place of the world's own in `check_precondition`.
        on_feedback: Set by a graph. `execute` may call it with text on its progress, which then
            reaches the goal's client.
        observation_lag: For a real robot, the seconds that `observe` may be behind it. A graph
            judges a state only once it has stayed the same for this long.
        expected: Set by the engine before `execute`: the state that the step should end in.
    """

    observation_lag = 1.0
    expected: ObjectState | None = None
    precondition_skills: Sequence[BaseSkill] = ()
    on_feedback: Callable[[str], None] = staticmethod(lambda _: None)

    @abstractmethod
    def observe(self) -> StateT:
        """Return the state of the objects, once they are at rest."""

    @abstractmethod
    def execute(self, skill: str, params: Array, state: StateT) -> float:
        """Run one skill to its end.

        Args:
            skill: The skill's name.
            params: Its (P,) parameters.
            state: The state that was last observed.

        Returns:
            What the execution cost.

        Raises:
            SkillError: The skill gave up, in a state from which another plan can be tried.
        """

    def confirm(self, task: BaseTask, state: StateT) -> StateT:
        """Look again when `state` seems to meet the goal, and return the state to judge by.

        Raises:
            SemError: It stays in doubt whether the goal is met.
        """
        return state

    def search(self, task: BaseTask, state: StateT) -> StateT:
        """Look for an object that the task names and `state` lacks, and return what is then seen.

        Raises:
            HiddenSpaceError: It may be somewhere that has not been seen.
        """
        return state

    def rest(self) -> None:
        """Bring the robot to where it waits, if its last skill has left it ready for a next one."""

    def stop(self) -> None:
        """Make a running `execute` stop the robot and then return or raise.

        A graph calls this from another thread on a cancel, a timeout or a shutdown, several times a
        second until `execute` has returned. The goal's result waits for that.
        """

    def claim(self, check: Callable[[], None]) -> bool:
        """Take the robot over, as a goal begins or goes on after a pause. Nothing may move.

        Args:
            check: Raises once the goal is cancelled; call it while waiting.

        Returns:
            Whether the robot has lately acted unobserved, so that its state may be out of date.

        Raises:
            SemError: The robot is not free.
        """
        return False

    def check_interrupted(self) -> None:
        """Raise, without blocking, if somebody else has commanded the robot since `claim`."""

    def problem(self) -> str:
        """Say, without blocking, what keeps the robot from working; `/diagnostics` shows it."""
        return ""

    def details(self) -> dict[str, object]:
        """Return further fields for the episode's JSON."""
        return {}

    def pictures(self) -> Callable[[], Iterable[Array]]:
        """Return a function, which pickles, that draws the episode as (height, width, 3) images."""
        return list

    def wait_while_paused(self) -> bool:
        """Block before a step for as long as the user has paused; return whether it waited."""
        return False

    def check_precondition(self, skill: BaseSkill, state: StateT, params: Array) -> None:
        """Raise `SemError` if the (P,) `params` are out of range or the skill may not start."""
        same = (other for other in self.precondition_skills if other.name == skill.name)
        check_start(next(same, skill), state, params)


class SimulatedArena(Arena[ObjectState]):
    """Plays an episode in `World.simulate`."""

    def __init__(self, world: "World", start: ObjectState, seed: int = 0) -> None:
        self._world, self._states = world, [start]
        # Not the stream that `World.start` may have drawn the start from.
        self._rng = np.random.default_rng([seed, 1])

    def observe(self) -> ObjectState:
        """Return the state that the last skill ended in."""
        return self._states[-1]

    def execute(self, skill: str, params: Array, state: ObjectState) -> float:
        """Simulate the skill from the state that the last one ended in."""
        (loaded,) = Catalog.of(self._world).load_skills([skill])
        self.check_precondition(loaded, state, params)
        seed = trial_seed(self._world, self._rng)
        outcome = simulate(self._world, Trial(loaded, params, self._states[-1], seed=seed))
        self._states.append(outcome.state)
        if outcome.failure:
            with costing(lambda: outcome.cost):
                raise SkillError(f"{skill} failed: {outcome.failure}")
        return outcome.cost

    def pictures(self) -> Callable[[], Iterable[Array]]:
        """Return a function that draws each state of the episode."""
        return partial(pictures_of, self._world, self._states)


def pictures_of(world: "World", states: Iterable[ObjectState]) -> list[Array]:
    """Render each state, skipping those that have no image."""
    return [picture for picture in map(world.picture, states) if picture is not None]
