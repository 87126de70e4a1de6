"""The tabletop as a world."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from sem_core import Array, BaseTask, InputError, Outcome, Trial, World
from sem_tabletop import named_layouts, registry
from sem_tabletop.catalogue import Catalogue
from sem_tabletop.extensions.appearance import TabletopAppearance
from sem_tabletop.extensions.catalog import TabletopCatalog
from sem_tabletop.extensions.files import TabletopConfiguration, TabletopFiles
from sem_tabletop.extensions.representation import TabletopRepresentation
from sem_tabletop.extensions.simulation import PhysicsBatches
from sem_tabletop.extensions.training import TabletopTraining
from sem_tabletop.extensions.validation import MotionValidator
from sem_tabletop.furniture import Fixtures
from sem_tabletop.layouts import Recipe
from sem_tabletop.relations import containers
from sem_tabletop.resources import CONFIG_DIR, SHIPPED
from sem_tabletop.sim.arena import TabletopArena, check_clear_of_the_arm
from sem_tabletop.sim.backends import check_backend, shared_backend
from sem_tabletop.sim.faults import Faults
from sem_tabletop.sim.render import render
from sem_tabletop.sim.simulator import Simulator
from sem_tabletop.sim.snapshot import Bodies, snapshot_of
from sem_tabletop.skill import Skill
from sem_tabletop.state import BLOCK, State
from sem_tabletop.training import Scenes, with_hand
from sem_tabletop.workcell import Workcell


@dataclass(eq=False)
class Tabletop(World[State, Skill]):
    """An arm, and blocks or everyday objects among tables, trays, bins and shelves.

    Attributes:
        cell: The workcell that plans are made for; by default the shipped one.
        recipe: How the start of an episode is generated from its seed.
        scene: The start of every episode, in place of a generated one.
        faults: What goes wrong in episodes.
        true_cell: The workcell that physics follows in episodes, if that is not `cell`.
        backend: The name of the physics engine.
        threads: How many simulations the engine may run at once.
        training: The scenes that models are trained on.
        camera: Whether episodes are observed through a rendered camera and the detector.
        everyday: Whether its facts and skills are those for everyday objects. By default they are
            if the cell has a shelf, the scenes have such objects, or there is a catalogue.
        catalogue: The objects that the camera knows; by default those of the episode's scene.
        architecture: That of the models which it is seen through, as a learning config names it.
        wrist_camera: Whether the hand carries such a camera, in place of that one or beside it.
        filed_cell: The workcell as its file has it, if `cell` is what a camera has found instead.
    """

    cell: Workcell = field(default_factory=Workcell.load)
    recipe: Recipe = field(default_factory=Recipe)
    scene: State | None = None
    faults: Faults = field(default_factory=Faults)
    true_cell: Workcell | None = None
    backend: str = "mujoco"
    threads: int = 1
    training: Scenes = field(default_factory=Scenes)
    camera: bool = False
    everyday: bool | None = None
    catalogue: Catalogue | None = None
    architecture: str = "default"
    wrist_camera: bool = False
    filed_cell: Workcell | None = None

    name = family = "tabletop"
    types, layout = (BLOCK,), State.layout
    planner_extensions = (
        TabletopAppearance,
        TabletopCatalog,
        TabletopConfiguration,
        TabletopFiles,
        TabletopRepresentation,
        TabletopTraining,
        MotionValidator,
        PhysicsBatches,
    )

    def __post_init__(self) -> None:
        check_backend(self.backend)
        if self.everyday is None:
            scenes = (
                self.recipe.layout in named_layouts.TASKS
                or self.training.groceries
                or self.catalogue
            )
            self.everyday = bool(self.cell.shelves or scenes or (self.scene and self.scene.items))
        zones = self.cell.zone_names
        self.fact_names = zones + tuple(f"a bowl in {zone}" for zone in zones if self.everyday)
        # These configs name no skill and no task, so they suit any cell.
        self.learning_config = CONFIG_DIR / f"learn/{'groceries' if self.everyday else 'cell'}.yaml"
        self.models = SHIPPED

    @property
    def in_any_cell(self) -> bool:
        """Whether the models see the fixtures and the hand. Others know one cell, and home."""
        return self.architecture == "default"

    @property
    def has_camera(self) -> bool:
        """Whether any camera observes it."""
        return self.camera or self.wrist_camera

    def as_learned(self, state: State) -> State:
        """Return a state of this cell with the fixtures, and the columns that the models read."""
        state = state.widened() if self.everyday or self.in_any_cell else state
        return state if state.fixtures else state.within(Fixtures.of(self.cell))

    def skills(self) -> Sequence[Skill]:
        """Return the skills that are installed and that the cell allows."""
        return registry.load_skills(TabletopCatalog(self).skill_names(), self.cell)

    def tasks(self) -> Sequence[BaseTask]:
        """Return the default task, then the other shipped tasks and plugins that suit the cell."""
        default = TabletopCatalog(self).default_task_name()
        # These tasks name the objects of their own layouts.
        names = [n for n in registry.task_names() if n == default or n not in named_layouts.TASKS]
        names.sort(key=lambda name: name != default)
        tasks: list[BaseTask] = []
        for name in names:
            # The cell may lack a task's regions.
            with suppress(InputError):
                tasks.append(registry.load_task(name, self.cell))
        return tasks

    def start(self, task: BaseTask | None, seed: int) -> State:
        """Return the scene, which is the same for every task, resting on the true cell."""
        state = self.scene or self.recipe.scene(self.cell, np.random.default_rng(seed))
        state = state.within(Fixtures.of(self.cell))
        if not self.true_cell:
            return state
        zones = [self.cell.zone_names[zone] for zone in self.cell.zones(state.positions)]
        rise = [self.true_cell.floor(zone) - self.cell.floor(zone) for zone in zones]
        return state.at(state.positions + np.outer(rise, [0, 0, 1]))

    def training_state(self, rng: np.random.Generator) -> State:
        """Draw a scene as the learning config's `scenes` section says."""
        state = self.training.state(self.cell, rng, rng.random() < self.training.scattered)
        return self.as_learned(with_hand(self.cell, state, rng) if self.in_any_cell else state)

    def facts(self, states: State) -> Array:
        """Return each object's zone, and whether it is in a bowl there, as (..., K) indices."""
        fixtures = states.fixtures or Fixtures.of(self.cell)
        zones = fixtures.zones(states.positions)
        if not (self.everyday and states.items):
            return zones
        return np.asarray(zones + fixtures.kinds.shape[-1] * (containers(states) >= 0))

    def picture(self, state: State) -> Array:
        """Render the cell, with the arm at home."""
        frames = snapshot_of(state, self.cell)[None]
        return next(render(self.cell, Bodies.of(state), state.colors, frames, 960))

    def simulate(self, skill: Skill, state: State, params: Array) -> Outcome:
        """Run the skill in physics, with no check of its motion."""
        return PhysicsBatches(self).simulate([Trial(skill, params, state)])[0]

    def arena(self, task: BaseTask | None, seed: int) -> TabletopArena:
        """Return an episode in the physics of the true cell, with the faults."""
        true = self.true_cell or self.cell
        simulator = Simulator(self.cell, shared_backend(self.backend, true, self.threads), true)
        check_clear_of_the_arm(true, start := self.start(task, seed))
        arguments = simulator, true, start, self.faults
        if not self.has_camera:
            return TabletopArena(*arguments, seed)
        from sem_tabletop.sim.camera import mounts
        from sem_tabletop.sim.watched import WatchedArena

        cameras = mounts(self.cell, self.camera, self.wrist_camera, seed)
        return WatchedArena(*arguments, seed, cameras, self.catalogue, bool(self.everyday))
