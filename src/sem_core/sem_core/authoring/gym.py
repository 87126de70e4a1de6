"""A Gymnasium environment as a world. Training sets its state; an episode only resets and steps."""

import warnings
import zlib
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sem_core.errors import GoalNotReachedError, SkillError
from sem_core.skill import BaseSkill
from sem_core.state import Array, ObjectState
from sem_core.task import BaseTask
from sem_core.world import Arena, Outcome, World

# Actions on this grid are the same numbers in float32, float64 and JSON, so a replay is exact.
_ACTION_GRID = 2.0**-14
_PICTURES = 120
_idle: dict[tuple[str, str], Any] = {}


@dataclass(eq=False)
class Moment:
    """What a policy sees. It is brought up to date after every action."""

    world: "GymWorld"
    env: Any
    observation: Any
    info: dict[str, Any]
    rng: np.random.Generator

    @property
    def state(self) -> ObjectState:
        """The objects now."""
        return self.world.read(self.env, self.observation, self.info)


class GymSkill(BaseSkill):
    """A skill whose policy sends the environment's actions."""

    max_steps: int = 300

    @abstractmethod
    def policy(self, now: Moment, params: Array) -> Iterator[ArrayLike]:
        """Yield actions, and return when done. Raise `SkillError` to give up."""


class GymWorld(World):
    """Each step of `env_id` costs `step_cost`."""

    env_id: str
    step_cost: float = 0.05

    @abstractmethod
    def make(self) -> Any:
        """A new environment, with its own wrappers and step limit."""

    @abstractmethod
    def read(self, env: Any, observation: Any, info: dict[str, Any]) -> ObjectState:
        """The objects, from what `reset` or `step` returned."""

    @abstractmethod
    def write(
        self, env: Any, state: ObjectState, rng: np.random.Generator
    ) -> tuple[Any, dict[str, Any]]:
        """Put an unwrapped environment into `state`; returns its observation and info."""

    def options(self, task: BaseTask) -> dict[str, Any]:
        """The `options` of `reset` that set up a task."""
        return {}

    def succeeded(self, terminated: bool, info: dict[str, Any]) -> bool:
        """The environment's own goal test, from what `step` returned."""
        return terminated

    def render(self, env: Any) -> Array:
        """The environment now, as an image."""
        return np.asarray(env.render())

    def start(self, task: BaseTask, seed: int) -> ObjectState:
        """What `reset` gives."""
        env = self._env("start")
        return self.read(env, *env.reset(seed=seed, options=self.options(task)))

    def simulate(self, skill: GymSkill, state: ObjectState, params: Array) -> Outcome:
        """Set the state, and run the policy to its end whether or not a goal is met."""
        env, rng = self._env("start").unwrapped, _rng_for(state, params)
        env.reset(seed=0)
        now, steps = Moment(self, env, *self.write(env, state, rng), rng), 0
        try:
            for action in _actions(skill, now, params):
                now.observation, _, _, _, now.info = env.step(action)
                steps += 1
        except SkillError as error:
            return Outcome(now.state, max(steps, 1) * self.step_cost, str(error))
        return Outcome(now.state, max(steps, 1) * self.step_cost)

    def arena(self, task: BaseTask, seed: int) -> Arena:
        """It has an environment to itself, which the process's next arena takes over."""
        return _GymArena(self, task, seed)

    def _env(self, purpose: str) -> Any:
        # Kept by the process and not by the world, which must stay small enough to pickle.
        if (self.env_id, purpose) not in _idle:
            # Environments warn of their own spaces' precision, which no user can act on.
            warnings.filterwarnings("ignore", ".*precision lowered")
            _idle[self.env_id, purpose] = self.make()
        return _idle[self.env_id, purpose]


class _GymArena(Arena):
    def __init__(self, world: GymWorld, task: BaseTask, seed: int) -> None:
        self._world, self._seed, self._options = world, seed, world.options(task)
        env = world._env("episode")
        observation, info = env.reset(seed=seed, options=dict(self._options))
        self._now = Moment(world, env, observation, info, np.random.default_rng(seed))
        self._actions: list[Array] = []
        self._over = self._succeeded = False

    def observe(self) -> ObjectState:
        return self._now.state

    def execute(self, skill: str, params: Array, state: ObjectState) -> float:
        (loaded,) = self._world._load_skills([skill])
        assert isinstance(loaded, GymSkill)
        self._check_start(loaded, state, params)
        self._check_running()
        now, first = self._now, len(self._actions)
        for action in _actions(loaded, now, params):
            now.observation, _, terminated, truncated, now.info = now.env.step(action)
            self._actions.append(action)
            self._succeeded = self._world.succeeded(terminated, now.info)
            self._over = terminated or truncated
            if self._over:
                break
        return (len(self._actions) - first) * self._world.step_cost

    def confirm(self, task: BaseTask, state: ObjectState) -> ObjectState:
        if not self._succeeded:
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
    env = world._env("replay")
    env.reset(seed=replay["seed"], options=dict(replay["options"]))
    for action in replay["actions"]:
        _, _, terminated, truncated, info = env.step(np.array(action, env.action_space.dtype))
        if terminated or truncated:
            return world.succeeded(terminated, info)
    return bool(replay["actions"]) and world.succeeded(terminated, info)


def replay_pictures(world: GymWorld, replay: dict[str, Any]) -> Iterator[Array]:
    """An episode's `replay`, drawn by the environment."""
    env, actions = world._env("replay"), replay["actions"]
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
        if np.issubdtype(space.dtype, np.floating):
            action = np.trunc(np.clip(action, space.low, space.high) / _ACTION_GRID) * _ACTION_GRID
        yield np.asarray(action, space.dtype)


def _rng_for(state: ObjectState, params: Array) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(state.values.tobytes() + params.tobytes()))
