"""The skills and the shipped models, on arms that they were not made on."""

import pytest

from sem_core import InputError
from sem_core.execution.trials import EpisodeJob, Setup, episode_summary
from sem_core.models.versions import load_models
from sem_tabletop import RegionTask, Tabletop, Workcell, load_task, registry
from sem_tabletop.layouts import Recipe

UR5E = {"robot": {"arm": "ur5e", "gripper": "robotiq_2f85"}}


def check_solved(world, task, seed=5):
    episode = episode_summary(EpisodeJob(Setup(world, load_models(world)), task, seed))
    assert (episode["error_msg"], episode["unplanned_contact"]) == ("", "")
    assert not episode.get("false_success")
    return [step["skill"] for step in episode["steps"]]


@pytest.mark.parametrize("arm", ["ur5e", "xarm7"])
def test_a_can_is_shelved_and_a_carton_crated(root, arm):
    cell = Workcell.load(root / f"examples/cells/{arm}.yaml")
    goal = [
        {"label": "soup", "region": "rack", "upright": True},
        {"label": "tea", "region": "crate"},
    ]
    check_solved(Tabletop(cell, Recipe(layout="groceries")), RegionTask.of(cell, goal))


@pytest.mark.long
@pytest.mark.parametrize("camera", ["camera", "wrist_camera"])
def test_a_ur5e_works_from_pixels(root, camera):
    cell = Workcell.load(root / "examples/cells/ur5e.yaml")
    world = Tabletop(cell, Recipe(layout="groceries"), **{camera: True})
    check_solved(world, load_task("groceries", cell))


def test_a_stiff_arm_does_without_the_skills_that_need_a_compliant_one(cell):
    stiff = cell.model_copy(update=UR5E)
    for skill in ("tray_slide", "tray_sweep", "bin_tilt"):
        with pytest.raises(InputError, match=f"{skill} needs a compliant arm"):
            registry.load_skills([skill], stiff)
    world = Tabletop(stiff, Recipe(blocks={"red": 2}))
    assert set(check_solved(world, load_task("A", stiff))) <= {"pick_place", "stack"}


@pytest.mark.long
@pytest.mark.parametrize("seed", [131068, 131093])
def test_a_load_is_not_swung_around_the_arm_or_past_its_links(root, seed):
    world = Tabletop(Workcell.load(root / "examples/cells/ur5e.yaml"), Recipe(layout="groceries"))
    check_solved(world, load_task("groceries", world.cell), seed)
