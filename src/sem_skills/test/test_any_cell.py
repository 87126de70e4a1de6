"""One set of models for every cell, and an arm that stays out between steps."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sem_core import NoPlanError, WorldFiles
from sem_core.execution.trials import EpisodeJob, Setup
from sem_core.learning.config import load_config
from sem_core.learning.loop import Learner
from sem_core.models.versions import load_models
from sem_core.search.settings import Settings
from sem_core.workers import InlineWorkers
from sem_tabletop import RegionTask, State, Tabletop, Workcell, load_scene, load_task
from sem_tabletop.layouts import Recipe
from sem_tabletop.motion.arm import Arm
from sem_tabletop.random_cells import named_cell

CASES = Path(__file__).parent / "cases"
KITCHEN = Workcell.load("kitchen")
PATIENT = Settings(timeout=600, max_expansions=5000)


def job(world, task, models=None):
    return EpisodeJob(Setup(world, load_models(world, models), settings=PATIENT), task, 0)


def edited(cell, change):
    data = cell.model_dump()
    change(data)
    return Workcell.model_validate(data)


def lone_tin(cell):
    world = Tabletop(cell, scene=load_scene(CASES / "lone.scene.yaml", cell))
    return job(world, WorldFiles.of(world).task(str(CASES / "lone.task.yaml")))


@pytest.mark.parametrize(
    "cell",
    [
        KITCHEN,
        Workcell.load(CASES / "rack_1mm.cell.yaml"),
        edited(KITCHEN, lambda data: data.update(home=[0.4, 0.0, 0.42])),
        edited(KITCHEN, lambda data: data["fixtures"].pop("waste")),
        edited(KITCHEN, lambda data: data.update(fixtures=dict([*data["fixtures"].items()][::-1]))),
    ],
    ids=["kitchen", "rack moved", "higher home", "one bin less", "other order"],
)
def test_one_tin_goes_to_the_rack_at_the_cost_that_was_predicted(cell):
    episode = lone_tin(cell).run()[0]
    assert (episode.error, episode.details["unplanned_contact"]) == (None, "")
    assert episode.predicted_cost == pytest.approx(episode.cost, rel=0.25)


@pytest.mark.long
def test_groceries_are_put_away_in_a_generated_cell():
    world = Tabletop(named_cell("random:3"), Recipe(layout="groceries"))
    episode = job(world, load_task("groceries", world.cell)).run()[0]
    assert (episode.error, episode.details["unplanned_contact"]) == (None, "")
    assert episode.predicted_cost == pytest.approx(episode.cost, rel=0.25)


def visits_home(arena, cell):
    near = np.abs(arena.frames[:, :7] - Arm.of(cell).home).max(axis=1) < 0.02
    return int((near[1:] & ~near[:-1]).sum())


def test_three_picks_end_at_home_and_do_not_pass_it():
    places = np.array([[0.4, -0.2, 0.02], [0.5, -0.1, 0.02], [0.6, -0.2, 0.02]])
    world = Tabletop(KITCHEN, scene=State((0, 1, 2), ("red",) * 3, places))
    episode, arena = job(world, RegionTask.of(KITCHEN, [{"region": "crate"}])).run()
    assert (episode.error, len(episode.steps)) == (None, 3)
    assert visits_home(arena, KITCHEN) == 1
    np.testing.assert_allclose(arena.frames[-1, :7], Arm.of(KITCHEN).home, atol=0.02)

    alone = world.arena(None, 0)
    costs = [alone.execute(e.step.skill, e.step.params, alone.observe()) for e in episode.steps]
    assert visits_home(alone, KITCHEN) == 3
    assert episode.cost < 0.8 * sum(costs)


def test_a_step_costs_less_from_a_hand_that_is_near():
    one = lone_tin(KITCHEN)
    planner, scene = one.setup.planner(), one.setup.world.scene
    steps = planner.plan(scene, one.task).steps
    near, far = (
        planner.recheck(scene.with_posture(np.array(hand)), one.task, steps).predicted_cost
        for hand in ([0.5, -0.1, 0.25], [-0.3, -0.45, 0.2])
    )
    assert far > near + 0.4


def test_a_block_that_no_grasp_reaches_is_named_before_any_search(cell):
    world = Tabletop(scene=load_scene(CASES / "walled.scene.yaml", cell))
    with pytest.raises(NoPlanError, match="no room at block 0") as caught:
        job(world, load_task("B", cell)).setup.planner().plan(world.scene, load_task("B", cell))
    assert caught.value.expansions == 0


@pytest.mark.long
def test_models_say_what_they_have_never_seen_until_they_are_adapted(tmp_path):
    rubber = edited(KITCHEN, lambda data: data["fixtures"]["counter"].update(friction=1.6))
    one = lone_tin(rubber)
    world, manifest = one.setup.world, one.setup.bundle.manifest
    assert manifest.unfamiliar(Tabletop(KITCHEN)) == ""
    assert "friction of counter is 1.6" in manifest.unfamiliar(world)
    assert one.setup.planner().plan(world.scene, one.task).steps[0].confidence <= 0.5

    config = load_config(None, world)
    brief = {
        "adapt": 3,
        "rounds": 1,
        "schedule": [],
        "training": config.training.model_copy(update={"max_steps": 10}),
    }
    Learner(config.model_copy(update=brief), tmp_path, world, InlineWorkers()).run()
    adapted = replace(one.setup, bundle=load_models(world, tmp_path))
    assert adapted.bundle.manifest.unfamiliar(world) == ""
    assert adapted.planner().plan(world.scene, one.task).steps[0].confidence > 0.8
