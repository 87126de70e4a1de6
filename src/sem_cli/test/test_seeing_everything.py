"""Scenes that hold more than coloured cubes, from pixels."""

from pathlib import Path

import pytest

from sem_core.support.drawing import gl_library

pytestmark = pytest.mark.skipif(not gl_library(), reason="no off-screen GL library")
CASES = Path(__file__).parents[2] / "sem_skills/test/cases"


def run(sem, scene, *more, status=0, command="run"):
    path = CASES / f"{scene}.scene.yaml"
    return sem.json(command, "--camera", "--scene", path, "--timeout", 300, *more, status=status)


@pytest.mark.parametrize(
    "scene", ["pole_behind", pytest.param("pole_on_table", marks=pytest.mark.long), "phone"]
)
def test_what_is_thin_or_flat_is_not_touched(sem, scene):
    episode = run(sem, scene)
    assert (episode["false_success"], episode["obstacle_contact"]) == (False, "")


@pytest.mark.long
def test_the_head_of_a_stand_is_not_touched_though_it_is_above_the_picture(sem):
    episode = run(sem, "stand", "--seed", 83394)
    assert (episode["success"], episode["obstacle_contact"]) == (True, "")


@pytest.mark.long
def test_a_white_block_is_a_block(sem):
    assert all(block["position"][2] < 0 for block in run(sem, "white", "--task", "A")["final"])


def test_a_tower_of_unlike_blocks_is_refused_by_name(sem):
    assert "may be several blocks" in run(sem, "tower14cm", status=1)["error_msg"]


@pytest.mark.long
@pytest.mark.parametrize("seed", [0, 2])
def test_a_leaning_plank_is_called_tilted(sem, seed):
    assert "is tilted" in run(sem, "plank", "--seed", seed, status=1)["error_msg"]


@pytest.mark.long
def test_blocks_are_put_beside_a_book_and_not_on_it(sem):
    episode = run(sem, "small_book", "--task", CASES / "table.task.yaml")
    assert [round(block["position"][2], 2) for block in episode["final"]] == [0.02, 0.02]


@pytest.mark.long
@pytest.mark.parametrize("command", ["run", "demo"])
def test_groceries_are_put_away_from_pixels(sem, command):
    episode = sem.json(command, "--camera", "--layout", "groceries", "--timeout", 300)
    assert sum(thing["position"][1] > 0.46 for thing in episode["final"]) == 3


@pytest.mark.long
@pytest.mark.parametrize(
    ("task", "seed"),
    [
        pytest.param("D", 175, id="a stack of one colour"),
        pytest.param("B", 89102, id="a corner under a block of its colour"),
        pytest.param("D", 43103, id="slivers around a cover"),
        pytest.param("B", 146, id="a flush row"),
        pytest.param("D", 170, id="a block that seems to float"),
    ],
)
def test_blocks_that_hide_each_other_are_parted(sem, task, seed):
    scene = "--layout", "messy", "--seed", seed, "--task", task
    assert not sem.json("run", "--camera", *scene, "--timeout", 300)["false_success"]


@pytest.mark.long
def test_a_carton_that_sticks_out_of_the_crate_is_recognised(sem):
    carton = "{id: 0, label: crackers, size: [0.044, 0.11, 0.15], position: [0.5, 0, 0.075]}"
    (sem.folder / "carton.yaml").write_text(f"objects: [{carton}]")
    (sem.folder / "away.yaml").write_text("goal: [{label: crackers, region: crate}]")
    given = "--workcell", "kitchen", "--scene", "carton.yaml", "--task", "away.yaml"
    assert len(sem.json("run", "--camera", *given, "--timeout", 300)["steps"]) == 1


def test_a_seamless_row_of_two_colours_is_not_taken_for_an_obstacle(sem):
    scene = "--layout", "messy", "--seed", 113108
    episode = sem.json("run", "--camera", *scene, status=1)
    assert ("may be several blocks" in episode["error_msg"], episode["steps"]) == (True, [])
