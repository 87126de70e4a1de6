"""A Gymnasium environment as a world. Training sets its state; an episode only resets and steps."""

import warnings
import zlib
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sem_core.arena import Arena
from sem_core.errors import GoalNotReachedError, SkillError, costing
from sem_core.extensions.catalog import Catalog
from sem_core.goals.task import ConditionTask
from sem_core.outcome import Outcome
from sem_core.skill import BaseSkill
from sem_core.state import Array, ObjectState
from sem_core.task import BaseTask
from sem_core.world import World

_PICTURES = 120
# Gymnasium is no dependency of the engine, and an observation may be of any type.
Env: TypeAlias = Any
Observation: TypeAlias = Any
Info: TypeAlias = dict[str, Any]
_idle: dict[tuple[str, str], Env] = {}


@dataclass(eq=False)
class Moment:
    """What a policy sees. It is brought up to date after every action.

    Attributes:
        world: The world.
        env: The environment. Read from it if need be, but leave stepping it to the world.
        observation: What the last `reset` or `step` returned.
        info: The `info` that came with it.
        rng: For a policy that is random.
    """

    world: "GymWorld"
    env: Env
    observation: Observation
    info: Info
    rng: np.random.Generator

    @property
    def state(self) -> ObjectState:
        """The objects now."""
        return self.world.read(self.env, self.observation, self.info)


class GymSkill(BaseSkill[ObjectState]):
    """A skill whose policy yields the environment's actions.

    Attributes:
        max_steps: The number of actions after which the skill has failed.
    """

    max_steps: int = 300

    @abstractmethod
    def policy(self, now: Moment, params: Array) -> Iterator[ArrayLike]:
        """Yield actions for the (P,) `params`, and return when done.

        An action is converted to the `dtype` of the action space, and is neither rounded further
        nor clipped. Raise `SkillError` to give up.
        """


class GymWorld(World[ObjectState]):
    """A world that is a Gymnasium environment. Subclasses write `make`, `read` and `write`.

    Attributes:
        env_id: The environment's registered id, which replays record.
        step_cost: What each step of the environment costs.
        stochastic: Set it if the environment's `step` is random. Each trial then has its own seed.
    """

    env_id: str
    step_cost: float = 0.05

    @abstractmethod
    def make(self) -> Env:
        """Return a new environment, with its own wrappers and step limit."""

    @abstractmethod
    def read(self, env: Env, observation: Observation, info: Info) -> ObjectState:
        """Return the state of the objects, from what `reset` or `step` returned."""

    @abstractmethod
    def write(
        self, env: Env, state: ObjectState, rng: np.random.Generator
    ) -> tuple[Observation, Info]:
        """Put an unwrapped environment into `state`; returns its observation and info."""

    def clear(self, env: Env, seed: int) -> None:
        """Make an unwrapped environment forget its last trial, before `write`; by a `reset`."""
        env.reset(seed=seed)

    def options(self, task: BaseTask) -> dict[str, Any]:
        """Return the `options` of `reset` that set up a task."""
        return {}

    def succeeded(self, terminated: bool, info: Info) -> bool:
        """Return whether the environment's own goal is met, from what `step` returned."""
        return terminated

    def render(self, env: Env) -> Array:
        """Render the environment as a (height, width, 3) image."""
        return np.asarray(env.render())

    def start(self, task: BaseTask, seed: int) -> ObjectState:
        """Return the state after a `reset` with this seed and the task's options."""
        env = _environment(self, "start")
        return self.read(env, *env.reset(seed=seed, options=self.options(task)))

    def simulate(
        self, skill: GymSkill, state: ObjectState, params: Array, *, seed: int = 0
    ) -> Outcome:
        """Set the state, and run the policy to its end whether or not a goal is met."""
        env, rng = _environment(self, "start").unwrapped, _rng_for(state, params, seed)
        self.clear(env, seed)
        now, steps, failure = Moment(self, env, *self.write(env, state, rng), rng), 0, ""
        try:
            for action in _actions(skill, now, params):
                now.observation, _, _, _, now.info = env.step(action)
                steps += 1
        except SkillError as error:
            failure = str(error)
        # A hidden feature is usually the episode's goal, which the reset may have drawn anew.
        end, hidden = now.state, [feature.hidden for feature in self.layout.features]
        if end.ids == state.ids:
            end = end.with_values(np.where(hidden, state.values, end.values))
        return Outcome(end, max(steps, 1) * self.step_cost, failure)

    def arena(self, task: BaseTask, seed: int) -> Arena:
        """Return an episode that only resets and steps. The next one reuses its environment."""
        return _GymArena(self, task, seed)


class _GymArena(Arena[ObjectState]):
    def __init__(self, world: GymWorld, task: BaseTask, seed: int) -> None:
        self._world, self._seed, self._options = world, seed, world.options(task)
        env = _environment(world, "episode")
        observation, info = env.reset(seed=seed, options=dict(self._options))
        self._now = Moment(world, env, observation, info, np.random.default_rng(seed))
        self._actions: list[Array] = []
        self._over = self._succeeded = False

    def observe(self) -> ObjectState:
        return self._now.state

    def execute(self, skill: str, params: Array, state: ObjectState) -> float:
        (loaded,) = Catalog.of(self._world).load_skills([skill])
        assert isinstance(loaded, GymSkill)
        self.check_precondition(loaded, state, params)
        self._check_running()
        now, first = self._now, len(self._actions)

        def cost() -> float:
            return (len(self._actions) - first) * self._world.step_cost

        with costing(cost):
            for action in _actions(loaded, now, params):
                now.observation, _, terminated, truncated, now.info = now.env.step(action.copy())
                self._actions.append(action)
                self._succeeded = self._world.succeeded(terminated, now.info)
                self._over = terminated or truncated
                if self._over:
                    break
        return cost()

    def confirm(self, task: BaseTask, state: ObjectState) -> ObjectState:
        # The environment knows nothing of a goal that was given as data.
        if not (self._succeeded or isinstance(task, ConditionTask)):
            raise GoalNotReachedError("the task's goal holds, but the environment's own does not")
        return state

    def details(self) -> dict[str, Any]:
        given = {"env_id": self._world.env_id, "seed": self._seed, "options": self._options}
        return {"replay": given | {"actions": [action.tolist() for action in self._actions]}}

    def pictures(self) -> Callable[[], Iterable[Array]]:
        return partial(replay_pictures, self._world, self.details()["replay"])

    def _check_running(self) -> None:
        if self._over:
            steps = len(self._actions)
            raise GoalNotReachedError(f"the environment ended the episode after {steps} steps")


def replay_succeeds(world: GymWorld, replay: dict[str, Any]) -> bool:
    """Whether an episode's `replay` meets the environment's goal by `reset` and `step` alone."""
    env = _environment(world, "replay")
    env.reset(seed=replay["seed"], options=dict(replay["options"]))
    for action in replay["actions"]:
        _, _, terminated, truncated, info = env.step(np.array(action, env.action_space.dtype))
        if terminated or truncated:
            return world.succeeded(terminated, info)
    return bool(replay["actions"]) and world.succeeded(terminated, info)


def replay_pictures(world: GymWorld, replay: dict[str, Any]) -> Iterator[Array]:
    """An episode's `replay`, drawn by the environment."""
    env, actions = _environment(world, "replay"), replay["actions"]
    env.reset(seed=replay["seed"], options=dict(replay["options"]))
    yield world.render(env)
    for done, action in enumerate(actions, start=1):
        env.step(np.array(action, env.action_space.dtype))
        if (len(actions) - done) % (len(actions) // _PICTURES + 1) == 0:
            yield world.render(env)


def _actions(skill: GymSkill, now: Moment, params: Array) -> Iterator[Array]:
    space = now.env.action_space
    for step, action in enumerate(skill.policy(now, params)):
        if step == skill.max_steps:
            raise SkillError(f"{skill.name} did not end in {skill.max_steps} steps")
        # A copy, since a policy may reuse its array and the replay keeps this one.
        yield np.array(action, space.dtype)


def _rng_for(state: ObjectState, params: Array, seed: int) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(state.values.tobytes() + params.tobytes()) + seed)


def _environment(world: GymWorld, purpose: str) -> Env:
    # Kept by the process and not by the world, which must stay small enough to pickle.
    if (world.env_id, purpose) not in _idle:
        # Environments warn of their own spaces' precision, which no user can act on.
        warnings.filterwarnings("ignore", ".*precision lowered")
        _idle[world.env_id, purpose] = world.make()
    return _idle[world.env_id, purpose]
