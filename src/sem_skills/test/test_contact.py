"""Contacts and reflexes: the same thresholds everywhere, and motions that stay well under them."""

import numpy as np
import pytest

from sem_core import Parameter
from sem_core.errors import ReflexError
from sem_core.execution.trials import EpisodeJob, Setup, episode_summary
from sem_core.models.versions import load_models
from sem_core.registry import configured_world
from sem_core.search.settings import Settings
from sem_tabletop import BlockParameter, Grasp, Skill, State, Waypoint, load_task, registry
from sem_tabletop.layouts import Recipe
from sem_tabletop.motion.paths import plan_motion
from sem_tabletop.sim import servo, simulator
from sem_tabletop.sim.backend import STRIDE
from sem_tabletop.sim.live import LivePhysics
from sem_tabletop.sim.reflex import shipped_limits
from sem_tabletop.sim.snapshot import ARM_TARGETS, Bodies
from sem_tabletop.world import Tabletop


def cube(x, y, z=0.0, size=0.03):
    return State((0,), ("red",), np.array([[x, y, z + size / 2]]), size)


class Press(Skill):
    """Presses a fingertip on the block."""

    name = "press"

    def parameter_space(self):
        return [Parameter("depth", 0, 1)]

    def sample(self, states, rng):
        return np.zeros((len(states.positions), 1))

    def precondition(self, states, params):
        return np.ones(len(params), bool)

    def policy(self, state, params, stage):
        over = state.positions[0] + [0.047, 0, state.sizes[0, 2] / 2 + 0.0095]
        down = [Waypoint(over + [0, 0, 0.05]), Waypoint(over - [0, 0, params[0]], duration=1.0)]
        return [*down, Waypoint(self.cell.home)]


@pytest.mark.parametrize(("depth", "trips"), [(0.002, False), (0.03, True)])
def test_training_an_episode_and_the_twin_agree_on_a_reflex(cell, monkeypatch, depth, trips):
    skill, params, scene = Press(cell), np.array([depth]), cube(0.45, -0.1, size=0.06)
    world = Tabletop(cell, scene=scene)
    outcome = world.simulate(skill, scene, params)
    assert ("a reflex" in outcome.failure, outcome.cost > 0) == (trips, True)

    monkeypatch.setattr(registry, "load_skills", lambda *_: [skill])
    if trips:
        with pytest.raises(ReflexError, match="a reflex stopped press: the load was over"):
            world.arena(None, 0).execute("press", params, scene)
    else:
        assert world.arena(None, 0).execute("press", params, scene) > 0

    physics, overloads = LivePhysics(cell, scene, Bodies.of(scene)), []
    motion, _ = plan_motion(cell, skill.policy(scene, params, 0), scene)
    targets = servo.motion_targets(physics.arm, motion, physics.targets)[0][:, ARM_TARGETS]
    for first in range(0, len(targets) - STRIDE, STRIDE):
        physics.tick(targets[first : first + STRIDE], None)
        overloads.append(physics.overload(shipped_limits(physics.arm)))
    assert any(overloads) == trips
    assert next(filter(None, overloads), "") in outcome.failure


@pytest.mark.parametrize(
    ("name", "scene", "params"),
    [
        ("pick_place", cube(0.68, -0.11), [0, 0.5, -0.41, -0.125]),
        ("retrieve", cube(0.42, -0.57, -0.14), [0, 0.42, -0.56, -0.125]),
        ("separate", cube(0.66, 0.0), [0, 0, -0.09]),
        ("tray_sweep", cube(0.44, -0.1), [0.06]),
        ("bin_tilt", cube(0.44, -0.35, -0.14), [0.34]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_where_the_arm_overshoots_most_it_stays_under_60_percent_of_the_thresholds(
    cell, world, monkeypatch, name, scene, params
):
    monkeypatch.setattr(simulator, "shipped_limits", lambda arm: 0.6 * shipped_limits(arm))
    (skill,) = registry.load_skills([name], cell)
    assert skill.precondition(scene.repeated(1), np.array([params], float))[0]
    assert world.simulate(skill, scene, np.array(params, float)).failure == ""


def test_a_long_descent_beside_a_flush_neighbour_does_not_land_on_it(cell):
    world = Tabletop(cell, recipe=Recipe(layout="messy", obstacles=1))
    scene, (skill,) = (
        world.start(load_task("B", cell), 44145),
        registry.load_skills(["pick_place"], cell),
    )
    outcome = world.simulate(skill, scene, np.array([1, 0.379, -0.285, -0.1173]))
    assert outcome.failure == ""
    assert outcome.state.positions[1, 2] < 0


def test_a_block_is_not_taken_where_a_sagging_finger_would_pinch_the_trays_rim(cell):
    (skill,) = registry.load_skills(["retrieve"], cell)
    params = np.array([[0, 0.44, -0.4, -0.1245]])
    assert not skill.precondition(cube(0.297, 0.223, 0.005, 0.031).repeated(1), params)[0]
    assert skill.precondition(cube(0.34, 0.223, 0.005, 0.031).repeated(1), params)[0]


def test_a_grip_that_only_just_fits_is_not_swapped_for_one_that_cannot(cell):
    (skill,), params = registry.load_skills(["pick_place"], cell), np.array([0, 0.5, -0.4, -0.1225])
    places = np.array([[0.45, -0.1, 0.0175], [0.514, -0.1, 0.0125]])
    sizes = np.array([[0.044, 0.077, 0.035], [0.025] * 3])
    scene = State((0, 1), ("red", "green"), places, sizes=sizes)
    assert not skill.precondition(scene.repeated(1), params[None])[0]
    assert skill.may_start(scene, params)
    (grasp,) = [c for c in skill.policy(scene, params, 0) if isinstance(c, Grasp)]
    assert grasp.width == pytest.approx(0.044)


def test_training_and_an_episode_agree_on_an_unplanned_contact_among_plain_blocks(
    cell, monkeypatch
):
    class PressAnother(Press):
        def parameter_space(self):
            return [BlockParameter("block")]

        def policy(self, state, params, stage):
            return super().policy(state, [0.002], stage)

    places = np.array([[0.45, -0.1, 0.03], [0.35, 0.0, 0.03]])
    skill, scene = PressAnother(cell), State((0, 1), ("red", "red"), places, 0.06)
    monkeypatch.setattr(registry, "load_skills", lambda *_: [skill])
    for named, touched in ((0, ""), (1, "block0")):
        world, params = Tabletop(cell, scene=scene), np.array([named], float)
        (arena := world.arena(None, 0)).execute("press", params, scene)
        contact = arena.details()["unplanned_contact"].removesuffix(", in step 1")
        assert contact.rpartition(" ")[2] == touched
        assert world.simulate(skill, scene, params).failure.partition("of ")[2] == contact


@pytest.mark.parametrize(
    ("layout", "task", "seed"),
    [
        ("messy", "B", 96109),
        ("messy", "D", 84137),
        ("messy", "B", 45302),
        ("scraps", "scraps", 88131),
        pytest.param("scraps", "scraps", 88128, marks=pytest.mark.long),
        pytest.param("groceries", "groceries", 88051, marks=pytest.mark.long),
    ],
)
def test_a_tight_scene_is_solved_with_no_contact_and_no_reflex(layout, task, seed):
    world = configured_world("tabletop", {"layout": layout})
    setup = Setup(world, load_models(world), settings=Settings(timeout=600))
    found = episode_summary(EpisodeJob(setup, load_task(task, world.cell), seed))
    assert (found["error_msg"], found["unplanned_contact"], found["reflexes"]) == ("", "", [])
