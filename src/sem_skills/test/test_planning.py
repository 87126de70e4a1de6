"""The planner with the shipped models, judged in physics."""

from dataclasses import replace

import numpy as np
import pytest

from sem_core import Catalog, InputError, NoPlanError, load_planner
from sem_core.errors import CancelledError, GoalNotReachedError
from sem_core.execution.trials import EpisodeJob, Setup
from sem_core.models.bundle import Bundle
from sem_core.models.effect import Query
from sem_core.models.versions import load_models
from sem_core.search.settings import ADDITIONS, Settings, preset
from sem_core.task import holds
from sem_tabletop import State, grid_scene, load_task
from sem_tabletop.layouts import Recipe
from sem_tabletop.resources import PAPER_MODELS
from sem_tabletop.sim.faults import Faults

# Limits on work and not on time, so that a busy machine changes nothing.
PATIENT = Settings(timeout=600, max_expansions=3000)
PAIR = {"red": 1, "green": 1}


@pytest.fixture(scope="module")
def setup(world):
    return Setup(world, load_models(world), settings=PATIENT)


@pytest.fixture(scope="module")
def scene(cell):
    return grid_scene(cell, np.random.default_rng(7))


def job(setup, task, faults=None, **scene):
    world = replace(setup.world, recipe=Recipe(**scene), faults=faults or Faults())
    return EpisodeJob(
        replace(setup, world=world), Catalog.of(world).load_task(task), 7, open_loop=True
    )


@pytest.mark.parametrize("task", "ABCD")
def test_open_loop_plans_work_and_cost_what_was_predicted(setup, task):
    episode, world = job(setup, task).run()
    assert episode.success
    assert holds(load_task(task, setup.world.cell), world.truth)
    assert episode.cost == pytest.approx(episode.predicted_cost, rel=0.05)


@pytest.mark.parametrize(
    ("task", "blocks", "size"),
    [("B", {"blå": 1, "red": 2}, 0.02), ("C", {"red": 6, "green": 6}, 0.04)],
)
def test_the_same_models_serve_other_blocks(setup, task, blocks, size):
    assert replace(job(setup, task, blocks=blocks, size=size), open_loop=False).run()[0].success


def test_each_new_skill_makes_plans_cheaper(cell, scene):
    """As in the paper, whose arm goes home after each step."""

    def cost(task, count):
        skills = ["pick_place", "tray_slide", "tray_sweep", "bin_tilt"][:count]
        return (
            load_planner(models=PAPER_MODELS, skills=skills)
            .plan(scene, load_task(task, cell), 0, PATIENT)
            .predicted_cost
        )

    assert cost("B", 2) < 0.85 * cost("B", 1)
    assert cost("A", 3) < 0.3 * cost("A", 2)
    assert cost("C", 4) < cost("C", 3)


def test_a_seed_repeats_its_plan(setup, scene):
    task = load_task("D", setup.world.cell)
    first, again, other = (setup.planner().plan(scene, task, seed) for seed in (1, 1, 2))
    assert [s.summary() for s in first.steps] == [s.summary() for s in again.steps]
    assert [s.summary() for s in first.steps] != [s.summary() for s in other.steps]


@pytest.mark.parametrize("task", "ABCD")
def test_scrambled_weights_solve_nothing(setup, task):
    rng = np.random.default_rng(0)
    weights = {
        skill: {name: rng.permutation(w.ravel()).reshape(w.shape) for name, w in network.items()}
        for skill, network in setup.bundle.weights.items()
    }
    limited = PATIENT.changed(max_expansions=200)
    scrambled = replace(setup, bundle=Bundle(setup.bundle.manifest, weights), settings=limited)
    assert isinstance(job(scrambled, task).run()[0].error, NoPlanError)


def test_no_plan_says_why(cell, scene):
    with pytest.raises(
        NoPlanError, match="no way to bring a block from table to far_bin with pick_"
    ):
        load_planner(skills=["pick_place"]).plan(scene, load_task("C", cell))
    reasons = r"limit of 1 expansions .* block \d \(red\) is not in bin.* never applied: bin_t"
    with pytest.raises(NoPlanError, match=reasons):
        load_planner().plan(
            scene, load_task("B", cell), 0, preset("bounded").changed(max_expansions=1)
        )


def test_a_goal_that_holds_needs_no_steps(setup):
    done = State((0,), ("red",), np.array([[0.4, -0.4, -0.12]]))
    assert setup.planner().plan(done, load_task("A", setup.world.cell)).steps == ()


def test_too_many_blocks_and_a_cancel_stop_the_search(setup, scene):
    task = load_task("A", setup.world.cell)
    with pytest.raises(InputError, match="65 blocks; the planner takes 1 to 64"):
        setup.planner().plan(State(tuple(range(65)), ("red",) * 65, np.zeros((65, 3))), task)
    with pytest.raises(CancelledError):
        setup.planner().plan(scene, task, cancelled=lambda: True)


def test_anytime_search_reports_better_plans(setup, scene):
    costs, settings = [], PATIENT.changed(anytime=True, max_expansions=1000, risk_weight=0)
    task = load_task("B", setup.world.cell)
    setup.planner().plan(scene, task, 0, settings, on_plan=lambda p: costs.append(p.predicted_cost))
    assert len(costs) > 1
    assert costs == sorted(costs, reverse=True)


@pytest.mark.parametrize("addition", ADDITIONS)
def test_the_search_works_without_each_addition(setup, addition):
    without = replace(setup, settings=PATIENT.changed(**{addition: False}))
    assert job(without, "B", blocks=PAIR).run()[0].success


@pytest.mark.parametrize(
    "name", ["paper", pytest.param("bounded", marks=pytest.mark.long), "random"]
)
def test_the_other_presets_solve_a_small_task(setup, name):
    other = replace(setup, settings=preset(name).changed(timeout=600))
    assert job(other, "D", blocks=PAIR).run()[0].success


def test_the_simulator_can_stand_in_for_the_models(setup):
    settings = preset("paper").changed(timeout=600)
    physical = replace(setup, skills=["tray_sweep"], settings=settings, plan_with_simulator=True)
    # The search keeps states in single precision, and contact amplifies the rounding.
    scene = Recipe(blocks=PAIR).scene(setup.world.cell, np.random.default_rng(7))
    scene = scene.with_values(scene.values.astype(np.float32).astype(float))
    episode, _ = job(replace(physical, world=replace(setup.world, scene=scene)), "A").run()
    assert episode.success
    assert episode.cost == pytest.approx(episode.predicted_cost, abs=1e-6)


def test_the_models_are_less_sure_near_a_region_border(setup):
    loaded = State((0,), ("red",), np.array([[0.44, 0.17, 0.025]])).repeated(60)
    lips = np.linspace(-0.6, -0.27, 60)[:, None]
    (found,) = setup.planner().model.predict([Query("tray_slide", loaded, lips)])
    sureness, from_border = found.facts[:, 0].max(axis=1), np.abs(found.values[:, 0, 1] + 0.47)
    assert from_border[sureness.argmin()] < 0.03
    assert sureness.min() < 0.7 < 0.99 < sureness[from_border.argmax()]


@pytest.mark.parametrize("fault", ["drop", "miss"])
def test_closed_loop_recovers_where_open_loop_fails(setup, fault):
    # With this seed the block is dropped before it is over the bin.
    faulty = replace(job(setup, "D", Faults(noise=0.001, **{fault: 1}), blocks=PAIR), seed=5)
    assert not faulty.run()[0].success
    episode, world = replace(faulty, open_loop=False).run()
    assert (episode.success, world.struck) == (True, fault)
    assert episode.replans >= 1
    if fault == "miss":
        assert episode.summary()["steps"][0]["failure"] == "pick_place missed its grasp"
        assert episode.cost > 1.2 * episode.predicted_cost


def test_success_is_observed_and_not_predicted(setup):
    picking = job(replace(setup, skills=["pick_place"]), "B", Faults(drop=1), blocks=PAIR)
    # A block dropped late falls into the bin all the same.
    episodes = (replace(picking, seed=seed).run()[0] for seed in range(9))
    error = next(episode.error for episode in episodes if not episode.success)
    assert isinstance(error, GoalNotReachedError)
    assert "block 0 (red) is not in bin" in str(error)
