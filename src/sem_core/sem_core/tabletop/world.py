"""The tabletop as a world."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from sem_core.errors import InputError, UnsafeMotionError
from sem_core.files.documents import CONFIG_DIR
from sem_core.models.preconditions import WithLearnedPrecondition
from sem_core.models.versions import load_models
from sem_core.planning import bundle_planner
from sem_core.registry import DEFAULT_WORLD
from sem_core.search.planner import Planner
from sem_core.search.sampling import object_column, sample_valid
from sem_core.search.settings import preset
from sem_core.skill import BaseSkill, chosen_objects
from sem_core.state import Array
from sem_core.tabletop import registry
from sem_core.tabletop.geometry import bottom
from sem_core.tabletop.layouts import Recipe
from sem_core.tabletop.models import encodings
from sem_core.tabletop.motion.commands import MAX_OPENING, Waypoint, as_simulated
from sem_core.tabletop.motion.paths import build_motion, home_angles
from sem_core.tabletop.motion.safety import MotionChecker
from sem_core.tabletop.scenes import outside_problem
from sem_core.tabletop.sim.arena import MOST_TRAY_SHIFT, TabletopArena
from sem_core.tabletop.sim.backends import check_backend, shared_backend
from sem_core.tabletop.sim.faults import Faults, varied_bodies
from sem_core.tabletop.sim.render import render
from sem_core.tabletop.sim.simulator import Attempt, Result, Simulator
from sem_core.tabletop.sim.snapshot import Bodies, snapshot_of
from sem_core.tabletop.state import BLOCK, MAX_BLOCKS, State
from sem_core.tabletop.training import SORTING, Scenes, sorting_task
from sem_core.tabletop.workcell import Workcell
from sem_core.task import BaseTask
from sem_core.world import Outcome, Trial, World

SHIPPED = Path(__file__).parent / "shipped/default"
PAPER_MODELS = SHIPPED.with_name("paper")
_PLACEMENT_ERROR = np.array([0.001, 0.001, 0, 0.02, 0, 0, 0])


@dataclass(frozen=True, eq=False)
class _Physical(Outcome):
    """An outcome with all that physics knows, so that the next skill can go on from there."""

    result: Result | None = None


@dataclass(eq=False)
class Tabletop(World):
    """Episodes start from `scene`, or else from `recipe`. Physics follows `true_cell`, if given."""

    cell: Workcell = field(default_factory=Workcell.load)
    recipe: Recipe = field(default_factory=Recipe)
    scene: State | None = None
    faults: Faults = field(default_factory=Faults)
    true_cell: Workcell | None = None
    backend: str = "mujoco"
    threads: int = 1
    training: Scenes = field(default_factory=Scenes)
    camera: bool = False

    name = family = DEFAULT_WORLD
    types, layout, models = (BLOCK,), State.layout, SHIPPED
    _takes_plugins = True

    def __post_init__(self) -> None:
        check_backend(self.backend)
        self.fact_names = self.cell.zone_names

    def skills(self) -> Sequence[BaseSkill]:
        """Those that are installed, and that the cell allows."""
        return registry.load_skills(self._skill_names(), self.cell)

    def tasks(self) -> Sequence[BaseTask]:
        """B, which is the default, then the other shipped tasks and the plugins'."""
        names = sorted(registry.task_names(), key=lambda name: name != "B")
        return [registry.load_task(name, self.cell) for name in names]

    def start(self, task: BaseTask | None, seed: int) -> State:
        """The same for every task. Blocks rest on the true cell's surfaces."""
        state = self.scene or self.recipe.scene(self.cell, np.random.default_rng(seed))
        if not self.true_cell:
            return state
        zones = [self.cell.zone_names[zone] for zone in self.cell.zones(state.positions)]
        rise = [self.true_cell.floor(zone) - self.cell.floor(zone) for zone in zones]
        return state.at(state.positions + np.outer(rise, [0, 0, 1]))

    def training_state(self, rng: np.random.Generator) -> State:
        """As the learning config's `scenes` say."""
        return self.training.state(self.cell, rng, scattered=rng.random() < self.training.scattered)

    def facts(self, states: State) -> Array:
        """The zone that each block is in."""
        return self.cell.zones(states.positions)

    @property
    def learning_config(self) -> Path:  # type: ignore[override]
        """It names no skill and no task, so those that suit the cell are taken."""
        return CONFIG_DIR / "learn/cell.yaml"

    def picture(self, state: State) -> Array:
        """The cell, with the arm at home."""
        frames = snapshot_of(state, self.cell)[None]
        return next(render(self.cell, Bodies.of(state), state.colors, frames, 960))

    def simulate(self, skill: Any, state: State, params: Array) -> Outcome:
        """In physics, with no check of the motion."""
        return self._simulate_all([Trial(skill, params, state)])[0]

    def arena(self, task: BaseTask | None, seed: int) -> TabletopArena:
        """Physics, with the faults."""
        true = self.true_cell or self.cell
        arguments = self._simulator(true), true, self.start(task, seed), self.faults
        if not self.camera:
            return TabletopArena(*arguments, seed)
        from sem_core.tabletop.sim.watched import WatchedArena

        return WatchedArena(*arguments, seed)

    def _simulator(self, physical: Workcell) -> Simulator:
        return Simulator(self.cell, shared_backend(self.backend, physical, self.threads))

    def _simulate_all(self, trials: Sequence[Trial]) -> list[Outcome]:
        attempts = list(map(self._attempt, trials))
        return list(map(self._outcome, attempts, self._simulator(self.cell).run(attempts)))

    def _attempt(self, trial: Trial) -> Attempt:
        skill, state = trial.skill, trial.state
        assert isinstance(state, State)
        if isinstance(trial.after, _Physical) and (last := trial.after.result):
            return Attempt(skill, trial.params, state, last.frames[-1], last.bodies)  # type: ignore[arg-type]
        # Seeded by the state, so that all its trials share one model of the physics.
        rng, scale = (
            np.random.default_rng(state.values.view(np.uint32).ravel()),
            self.training.variation,
        )
        errors = scale * _PLACEMENT_ERROR * rng.standard_normal(state.values.shape)
        snapshot = snapshot_of(state.with_values(state.values + errors), self.cell)
        return Attempt(skill, trial.params, state, snapshot, varied_bodies(state, scale, rng))  # type: ignore[arg-type]

    def _outcome(self, attempt: Attempt, result: Result) -> Outcome:
        if result.refusal or not result.stable:
            return Outcome(result.state, 0.0, result.refusal or "the simulation became unstable")
        if result.reflex:
            # Nothing can follow a reflex, so what it had moved by then is of no use to a plan.
            return Outcome(attempt.state, result.cost, f"a reflex stopped it, {result.reflex}")
        # A block that was not touched is still where it was thought to be.
        shifts = np.abs(result.frames[-1] - result.frames[0])[-7 * len(result.state.ids) :]
        untouched = shifts.reshape(-1, 7).max(axis=1, keepdims=True) < 0.003
        state = result.state.with_values(
            np.where(untouched, attempt.state.values, result.state.values)
        )
        failure = "it left the tray out of place" if result.tray_shift > MOST_TRAY_SHIFT else ""
        return _Physical(
            state, result.cost, failure if result.grasps_held else "it missed its grasp", result
        )

    def _went_well(self, trial: Trial, outcome: Outcome) -> bool:
        """A safe motion moved something and lost nothing; if it names a block, that alone."""
        assert isinstance(trial.state, State)
        end, zones = outcome.state.values, self.cell.zones(outcome.state.values[:, :3])
        moved = self.layout.changed(end, trial.state.values)
        if outcome.failure or not moved.any() or (zones == len(self.fact_names) - 1).any():
            return False
        named = chosen_objects(trial.skill, trial.params)
        heights = [bottom(end[k]) - self.cell.floor(self.fact_names[zones[k]]) for k in named]
        resting = len(named) > 1 or all(height < 0.004 for height in heights)
        if not resting or (named and np.delete(moved, named).any()):
            return False
        return not self._unsafe(trial.skill, trial.state, trial.params)

    def _refusal(self, skill: Any, state: State, params: Array) -> str:
        """The checks before every motion, wherever a precondition may not vouch for them."""
        obstacles = len(state.obstacles) or len(self.cell.obstacle_rows)
        learned = isinstance(skill, WithLearnedPrecondition)
        if not (obstacles or learned) and len(self.cell.movable) == 2:
            return ""
        return self._unsafe(skill, state, params)

    def _unsafe(self, skill: Any, state: State, params: Array) -> str:
        (skill,) = registry.load_skills([skill.name], self.cell)
        try:
            motion = build_motion(
                as_simulated(skill.policy(state, params, 0)), Waypoint(self.cell.home)
            )
            MotionChecker(self.cell).check(motion, home_angles(self.cell), state, MAX_OPENING)
        except UnsafeMotionError as error:
            return str(error)
        return ""

    def _hindrance(self, skills: Sequence[BaseSkill], state: State, unmet: Array) -> str:
        """Blocks that a skill could take hold of, were it not for the scene's obstacles."""

        def takers(scene: State, k: np.integer[Any]) -> int:
            chosen, rng = np.arange(len(scene.ids))[None] == k, np.random.default_rng(0)
            choosing = (skill for skill in skills if object_column(skill) is not None)
            found = (sample_valid(s, scene.repeated(1), 1, rng, 40, focus=chosen) for s in choosing)
            return sum(len(owners) for owners, _ in found)

        clear, suspects = (
            state.among(np.empty(0)),
            np.flatnonzero(unmet & bool(len(state.obstacles))),
        )
        blocked = [str(state.ids[k]) for k in suspects if takers(state, k) < takers(clear, k)]
        return (
            f"an obstacle leaves the arm no room at block {', '.join(blocked)}" if blocked else ""
        )

    def _skill_names(self) -> list[str]:
        return [name for name, lack in registry.skill_needs(self.cell).items() if not lack]

    def _load_skills(self, names: Iterable[str]) -> list[BaseSkill]:
        skills = registry.load_skills(names, self.cell)
        for skill in skills:
            skill._under_camera = self.camera
        return list(skills)

    def _load_task(self, name: str, files: bool = False) -> BaseTask:
        if not files:
            return registry.load_task(name, self.cell)
        return sorting_task(name, self.cell) or registry.load_task_or_file(name, self.cell)

    def _broken_plugins(self) -> list[str]:
        return registry.broken_names()

    def _setup(self) -> dict[str, Any]:
        return self.cell.model_dump(mode="json")

    def _planning_key(self) -> tuple[object, ...]:
        return *super()._planning_key(), self.camera

    def _mismatch(self, recorded: Mapping[str, Any]) -> str:
        try:
            changed = Workcell.model_validate(recorded).differences(self.cell)
        except ValueError:
            return "a workcell that cannot be read"
        return f"another workcell ({', '.join(changed)} differ)" if changed else ""

    def _restore(self, header: Mapping[str, Any], values: Array) -> State:
        ids, size = tuple(header["ids"]), header.get("size", 0.04)
        rows = values.reshape(len(ids), -1)
        state = State(ids, tuple(header.get("colors", ["red"] * len(ids))), rows[:, :3], size)
        # Format 1 holds positions alone.
        return (state if rows.shape[1] == 3 else state.with_values(rows)).among(
            np.array(header.get("obstacles", []))
        )

    def _encoding(self, architecture: str) -> Any:
        own = {"cubes": encodings.Cubes, "paper": encodings.Paper, "latent": encodings.Latent}
        if architecture in own:
            return own[architecture](self.cell)
        return encodings.BlockEncoding(self, self.cell)

    def _check_start(self, state: State) -> None:
        if not 1 <= len(state.ids) <= MAX_BLOCKS:
            raise InputError(f"{len(state.ids)} blocks; the planner takes 1 to {MAX_BLOCKS}")
        for block in np.flatnonzero(self.facts(state) == len(self.fact_names) - 1):
            raise InputError(outside_problem(state, int(block), self.cell))

    def _scenes_schema(self) -> Any:
        return Scenes

    def _for_learning(self, scenes: Mapping[str, Any]) -> "Tabletop":
        training = Scenes.model_validate(scenes)
        layout = "messy" if training.messy > 0.5 else None
        size = None if layout else training.size
        recipe = Recipe.model_validate(
            {"blocks": training.blocks[0], "size": size, "layout": layout}
        )
        return replace(self, training=training, recipe=recipe, scene=None)

    def _training_tasks(self) -> list[str]:
        return [SORTING + name for name in list(self.cell.surfaces)[1:4]]

    def _training_start(self, task: BaseTask, rng: np.random.Generator) -> State:
        return self.training.state(self.cell, rng, scattered=False)

    def _survey_states(self, count: int, rng: np.random.Generator) -> list[Any]:
        return [Scenes().state(self.cell, rng, scattered=True) for _ in range(count)]

    def _summary(self) -> dict[str, Any]:
        return {"regions": self.cell.region_summary()}


def load_planner(
    cell: Workcell | World | None = None,
    models: Path | str | None = None,
    skills: Sequence[str] | None = None,
    preset_name: str = "default",
) -> Planner:
    """A planner for a workcell or a world; by default over its shipped models, with all skills."""
    world = cell if isinstance(cell, World) else Tabletop(cell or Workcell.load())
    return bundle_planner(world, load_models(world, models), skills, preset(preset_name))
