"""What a world is: its objects, its skills and tasks, and how a skill plays out in it."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from sem_core.errors import SkillError, UnknownNameError, costing
from sem_core.skill import BaseSkill, check_start
from sem_core.state import Array, Layout, ObjectState, ObjectType, normal_name
from sem_core.task import BaseTask


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one execution did. `failure` says why the skill gave up, if it did."""

    state: ObjectState
    cost: float
    failure: str = ""


@dataclass(frozen=True, eq=False)
class Trial:
    """A skill to try in simulation. `after` is the outcome that led to `state`, if one did."""

    skill: BaseSkill
    params: Array
    state: ObjectState
    after: Outcome | None = None


class Arena(ABC):
    """Where one episode's skills are carried out, one after another."""

    _planned_with: Sequence[BaseSkill] = ()
    """Skills whose preconditions take the place of the world's own, as learned ones do."""

    @abstractmethod
    def observe(self) -> ObjectState:
        """The objects, once they are at rest."""

    @abstractmethod
    def execute(self, skill: str, params: Array, state: Any) -> float:
        """Run a skill from the observed `state` and return its cost; or raise `SkillError`."""

    def confirm(self, task: BaseTask, state: Any) -> ObjectState:
        """The state to judge by when `state` meets the goal; raises if that stays in doubt."""
        confirmed: ObjectState = state
        return confirmed

    def details(self) -> dict[str, Any]:
        """Further fields for the episode's JSON."""
        return {}

    def pictures(self) -> Callable[[], Iterable[Array]]:
        """A function, which pickles, that draws the episode as (height, width, 3) images."""
        return list

    def _hold(self) -> bool:
        """Called before each step. It may wait or raise; True if it waited."""
        return False

    def _check_start(self, skill: BaseSkill, state: ObjectState, params: Array) -> None:
        judge = next((other for other in self._planned_with if other.name == skill.name), skill)
        check_start(judge, state, params)


class World(ABC):
    """Subclasses take no arguments, can be pickled, and register under `sem.worlds`."""

    name: str = ""
    """Set from the entry point."""
    types: Sequence[ObjectType]
    fact_names: Sequence[str] = ()
    family: str = ""
    """Worlds of one family, which differ only in their objects' number, share models."""
    models: Path | None = None
    learning_config: Path | None = None

    @abstractmethod
    def skills(self) -> Sequence[BaseSkill]:
        """What can be done here."""

    @abstractmethod
    def tasks(self) -> Sequence[BaseTask]:
        """What may be asked for. The first is the default."""

    @abstractmethod
    def start(self, task: BaseTask, seed: int) -> ObjectState:
        """The state in which an episode begins."""

    @abstractmethod
    def simulate(self, skill: Any, state: Any, params: Array) -> Outcome:
        """Carry out a skill from any state. The same arguments give the same outcome."""

    def training_state(self, rng: np.random.Generator) -> ObjectState:
        """A state to try skills from. The more kinds it covers, the sooner they are learned."""
        tasks = self.tasks()
        return self.start(tasks[int(rng.integers(len(tasks)))], training_seed(rng))

    def facts(self, states: Any) -> Array:
        """(..., K) indices into `fact_names`: the one that is true of each object."""
        return np.zeros(states.values.shape[:-1], np.int8)

    def picture(self, state: Any) -> Array | None:
        """One state as a (height, width, 3) image."""
        return None

    def arena(self, task: BaseTask, seed: int) -> Arena:
        """One episode. Override it to observe and act for real."""
        return _SimulatedArena(self, self.start(task, seed))

    def state(self, objects: Sequence[Mapping[str, Any]]) -> ObjectState:
        """A state from each object's `name`, `type` and features."""
        return ObjectState._of(self.layout, objects)

    @cached_property
    def layout(self) -> Layout:
        """The columns of this world's states."""
        return Layout(self.types)

    # What follows is private. The tabletop overrides it, for its plugins, files and back ends.

    _takes_plugins = False

    def _skill_names(self) -> list[str]:
        return [skill.name for skill in self.skills()]

    def _load_skills(self, names: Iterable[str]) -> list[BaseSkill]:
        known = {skill.name: skill for skill in self.skills()}
        return [known[name] for name in dict.fromkeys(resolve("skill", n, known) for n in names)]

    def _load_task(self, name: str, files: bool = False) -> BaseTask:
        known = {task.name: task for task in self.tasks()}
        return known[resolve("task", name, known)]

    def _broken_plugins(self) -> list[str]:
        return []

    def _setup(self) -> dict[str, Any]:
        """What models and stored data record of the world that they come from."""
        kinds = {kind.name: [asdict(feature) for feature in kind.features] for kind in self.types}
        return {"types": kinds, "facts": list(self.fact_names)}

    def _planning_key(self) -> tuple[object, ...]:
        """Worlds with the same key can share a planner."""
        return self.name, json.dumps(self._setup())

    def _mismatch(self, recorded: Mapping[str, Any]) -> str:
        """How that differs from this world in what matters to models, or the empty string."""
        return "" if recorded == self._setup() else "other object types, features or facts"

    def _restore(self, header: Mapping[str, Any], values: Array) -> ObjectState:
        rows = values.reshape(len(header["ids"]), -1)
        return ObjectState(self.layout, header["ids"], header["kinds"], rows)

    def _encoding(self, architecture: str) -> Any:
        """A `models.encoding.Encoding` of the world's own, or None for the engine's."""
        return None

    def _check_start(self, state: Any) -> None:
        """Refuse a state that cannot be planned from."""
        return

    def _hindrance(self, skills: Sequence[BaseSkill], state: Any, unmet: Array) -> str:
        """What keeps the skills from the (K,) `unmet` objects, if the world can tell."""
        return ""

    def _refusal(self, skill: Any, state: Any, params: Array) -> str:
        """Why a step of a found plan could not be carried out: a check too slow for the search."""
        return ""

    def _for_learning(self, scenes: Mapping[str, Any]) -> "World":
        """The world as a learning config's `scenes` section sets it up."""
        return self

    def _scenes_schema(self) -> Any:
        """The schema of that section, if the world has one."""
        return None

    def _training_tasks(self) -> list[str]:
        """Those of a learning config that has no schedule."""
        return [task.name for task in self.tasks()]

    def _training_start(self, task: BaseTask, rng: np.random.Generator) -> ObjectState:
        return self.start(task, training_seed(rng))

    def _survey_states(self, count: int, rng: np.random.Generator) -> list[ObjectState]:
        return [self.training_state(rng) for _ in range(count)]

    def _simulate_all(self, trials: Sequence[Trial]) -> list[Outcome]:
        return [self.simulate(trial.skill, trial.state, trial.params) for trial in trials]

    def _went_well(self, trial: Trial, outcome: Outcome) -> bool:
        """The label that a learned precondition is trained on."""
        changed = self.layout.changed(trial.state.values, outcome.state.values)
        return bool(changed.any()) and not outcome.failure

    def _summary(self) -> dict[str, Any]:
        """Fields that the JSON of every plan and episode here has."""
        return {}


class _SimulatedArena(Arena):
    def __init__(self, world: World, start: ObjectState) -> None:
        self._world, self._states = world, [start]

    def observe(self) -> ObjectState:
        return self._states[-1]

    def execute(self, skill: str, params: Array, state: Any) -> float:
        (loaded,) = self._world._load_skills([skill])
        self._check_start(loaded, state, params)
        outcome = self._world.simulate(loaded, self._states[-1], params)
        self._states.append(outcome.state)
        if outcome.failure:
            with costing(lambda: outcome.cost):
                raise SkillError(f"{skill} failed: {outcome.failure}")
        return outcome.cost

    def pictures(self) -> Callable[[], Iterable[Array]]:
        return partial(pictures_of, self._world, self._states)


def pictures_of(world: World, states: Iterable[Any]) -> list[Array]:
    """As far as the world draws any."""
    return [picture for picture in map(world.picture, states) if picture is not None]


def training_seed(rng: np.random.Generator) -> int:
    """A seed far from those that people evaluate on."""
    return int(rng.integers(2**30, 2**31))


def resolve(kind: str, name: str, choices: Iterable[str]) -> str:
    """The choice that `name` spells."""
    for choice in choices:
        if normal_name(choice) == normal_name(name):
            return choice
    raise UnknownNameError(kind, name, choices)
