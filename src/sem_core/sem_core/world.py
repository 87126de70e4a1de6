"""What a world is: its objects, its skills and tasks, and how a skill plays out in it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic

import numpy as np
from typing_extensions import TypeVar

from sem_core.arena import Arena, SimulatedArena
from sem_core.errors import InputError, NoSimulationError
from sem_core.extensions.base import Extension
from sem_core.extensions.training import training_seed
from sem_core.layout import Layout, ObjectType, Relation
from sem_core.outcome import Outcome
from sem_core.skill import BaseSkill
from sem_core.state import Array, ObjectState, StateT
from sem_core.task import NO_TASK, BaseTask

if TYPE_CHECKING:
    from rclpy.node import Node

SkillT = TypeVar("SkillT", bound=BaseSkill, default=Any)


class World(ABC, Generic[StateT, SkillT]):
    """Objects, skills and tasks, with a simulator, a real robot or both.

    A subclass takes no arguments, can be pickled, and is registered under the entry point group
    `sem.worlds`. For type checking it may name its classes: `World[ObjectState, MySkill]`.

    Attributes:
        name: Set from the entry point.
        types: The kinds of object that a state may hold.
        relations: What may hold between them.
        fact_names: The names of the Z facts that `facts` chooses among; there may be none.
        family: Worlds of one family, which differ only in their number of objects, share models.
        models: The folder of the models that ship with the world, if any do.
        learning_config: The file that `sem learn` reads when no `--config` is given.
        planner_extensions: The world's subclasses of `PlanValidator`, `BatchSimulator` and the
            other optional interfaces.
        stochastic: Set it if outcomes are random although `simulate` takes no `rng`, as with a
            `BatchSimulator` that draws from each trial's `seed`.
        start_state: Set by `--scene`: the state in which every simulated episode begins.
    """

    name: str = ""
    types: Sequence[ObjectType]
    relations: Sequence[Relation] = ()
    fact_names: Sequence[str] = ()
    family: str = ""
    models: Path | None = None
    learning_config: Path | None = None
    planner_extensions: Sequence[type[Extension]] = ()
    stochastic: bool = False
    start_state: ObjectState | None = None

    @abstractmethod
    def skills(self) -> Sequence[SkillT]:
        """Return every skill that can be used here."""

    def tasks(self) -> Sequence[BaseTask]:
        """Return the tasks that can be asked for by name, the default first; there may be none."""
        return ()

    def start(self, task: BaseTask, seed: int) -> StateT:
        """Return the state in which an episode of `task` begins; the same for the same seed.

        For a goal that is given as data, `task` is the world's first. A world without tasks must
        not use the argument.
        """
        raise NoSimulationError(self.name, "start")

    def simulate(self, skill: SkillT, state: StateT, params: Array) -> Outcome:
        """Carry out a skill in simulation. The same arguments must give the same outcome.

        A stochastic world takes a fourth argument, `rng`, and draws from that NumPy generator
        alone. A world that leaves this method out learns from logs of its robot.

        Args:
            skill: One of `skills`.
            state: One arrangement, which must be left unchanged.
            params: The skill's (P,) parameters.

        Returns:
            The state that the skill ended in, its cost, and why it gave up if it did.
        """
        raise NoSimulationError(self.name, "simulate")

    def robot(self, node: "Node") -> Arena:
        """Return the real robot. Only a real graph calls this, and never a simulation.

        It is called on a thread of its own while `node` spins, so it may wait for the robot. If it
        raises, `/diagnostics` says so and it is called again.

        Args:
            node: The rclpy node to create clients and subscriptions on. Do not spin it.
        """
        raise InputError(f"the world {self.name} has no real robot; give it a `robot` method")

    def training_state(self, rng: np.random.Generator) -> StateT:
        """Draw a state to try skills from. By default it is the start of a random task.

        Every skill must apply in some of these, and the more kinds of state they cover, the sooner
        the skills are learned.
        """
        tasks = self.tasks() or [NO_TASK]
        return self.start(tasks[int(rng.integers(len(tasks)))], training_seed(rng))

    def facts(self, states: StateT) -> Array:
        """Return the one true fact of each object, as (..., K) indices into `fact_names`."""
        return np.zeros(states.values.shape[:-1], np.int8)

    def picture(self, state: StateT) -> Array | None:
        """Render one state as a (height, width, 3) image of bytes, or return None."""
        return None

    def arena(self, task: BaseTask, seed: int) -> Arena:
        """Return the arena of one episode. The default begins at `start` and calls `simulate`."""
        return SimulatedArena(self, self.start(task, seed), seed)

    def state(
        self, objects: Sequence[Mapping[str, object]], relations: Iterable[Sequence[object]] = ()
    ) -> ObjectState:
        """Build a state.

        Args:
            objects: One mapping for each object, with its `name`, `type` and features.
            relations: Those that hold, such as `("corridor", "dock", "a1")`. No other does.

        Raises:
            InputError: A name is unknown, or an object has other features than its type.
        """
        return ObjectState.from_objects(self.layout, objects, relations)

    @property
    def can_simulate(self) -> bool:
        """Whether it has a `simulate`."""
        return type(self).simulate is not World.simulate

    @cached_property
    def layout(self) -> Layout:
        """The columns of this world's states."""
        return Layout(self.types, self.relations)
