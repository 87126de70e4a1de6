"""Hidden space, shifted fixtures and bumped cameras, from pixels."""

from pathlib import Path

import pytest

from sem_core.support.drawing import gl_library

pytestmark = pytest.mark.skipif(not gl_library(), reason="no off-screen GL library")
CASES = Path(__file__).parents[2] / "sem_skills/test/cases"
PATIENT = "--timeout", 300
LONG = pytest.mark.long
BOTH_WAYS = pytest.mark.parametrize("command", ["run", pytest.param("demo", marks=LONG)])
BEHIND_A_CARTON = """objects:
  - {id: 0, color: green, position: [0.55, -0.15, 0.02]}
  - {id: 1, color: red, position: [0.369, 0.057, 0.015], size: 0.03, yaw: -0.6}
  - {id: 2, label: carton, color: white, size: [0.05, 0.13, 0.2], mass: 0.3, yaw: -0.6,
     position: [0.412, 0.027, 0.1]}"""


def written(sem, name, text):
    (sem.folder / name).write_text(text)
    return name


def in_the_bin(episode):
    return [one["color"] for one in episode["final"] if one["position"][2] < 0]


def test_a_pole_that_the_arm_hides_is_not_touched(sem):
    text = (CASES / "pole_hidden.scene.yaml").read_text()
    inside = written(sem, "inside.yaml", text)
    assert "inside the arm" in sem.json("run", "--camera", "--scene", inside, status=2)["error_msg"]
    beside = written(sem, "beside.yaml", text.replace("0.18, 0.17", "0.17, 0.19"))
    assert sem.json("run", "--camera", "--scene", beside, *PATIENT)["obstacle_contact"] == ""


@BOTH_WAYS
def test_a_goal_that_depends_on_space_behind_an_obstacle_ends_with_its_own_code(sem, command):
    scene = CASES / "behind_box.scene.yaml"
    episode = sem.json(command, "--camera", "--scene", scene, *PATIENT, status=1)
    assert (episode["error_code"], "hidden from the camera" in episode["error_msg"]) == (36, True)
    hidden = [space for space in episode["unseen"] if space["region"] == "table"]
    assert any(abs(s["position"][0] - 0.42) + abs(s["position"][1] - 0.03) < 0.05 for s in hidden)


@BOTH_WAYS
def test_what_hides_a_wanted_object_is_moved_aside(sem, command):
    scene = written(sem, "scene.yaml", BEHIND_A_CARTON)
    task = written(sem, "task.yaml", "goal: [{color: red, region: bin}]")
    episode = sem.json(command, "--camera", "--scene", scene, "--task", task, *PATIENT)
    assert (in_the_bin(episode), "carton" in episode["steps"][0]["description"]) == (["red"], True)


@LONG
def test_it_is_not_moved_if_the_goal_says_to_leave_it(sem):
    scene = written(sem, "scene.yaml", BEHIND_A_CARTON)
    task = written(sem, "task.yaml", "goal: [{color: red, region: bin}]\nleave: [{label: carton}]")
    episode = sem.json("run", "--camera", "--scene", scene, "--task", task, *PATIENT, status=1)
    assert (episode["error_code"], episode["steps"]) == (36, [])


@LONG
@pytest.mark.parametrize("more", [(), ("--camera",)])
def test_a_camera_on_the_wrist_looks_behind_it(sem, more):
    scene = written(sem, "scene.yaml", BEHIND_A_CARTON)
    task = written(sem, "task.yaml", "goal: [{color: red, region: bin}]")
    episode = sem.json("run", "--wrist-camera", *more, "--scene", scene, "--task", task, *PATIENT)
    assert in_the_bin(episode) == ["red"]


@pytest.mark.parametrize(
    ("command", "cell", "region", "named"),
    [
        ("run", "rack_nearer", "rack", "the rack is 5 cm from where its file puts it"),
        pytest.param("demo", "rack_nearer", "rack", "the rack is 5 cm from", marks=LONG),
        pytest.param("run", "crate_turned", "crate", "turned by 10 degrees", marks=LONG),
    ],
)
def test_a_shifted_fixture_is_named_and_planned_for_where_it_is(sem, command, cell, region, named):
    can = "{id: 0, label: soup, color: red, shape: cylinder, size: [0.06, 0.06, 0.1]"
    scene = written(sem, "scene.yaml", f"objects: [{can}, position: [0.55, 0.1, 0.05]}}]")
    task = written(sem, "task.yaml", f"goal: [{{label: soup, region: {region}}}]")
    cells = "--workcell", "kitchen", "--true-workcell", CASES / f"{cell}.cell.yaml"
    episode = sem.json(command, "--camera", *cells, "--scene", scene, "--task", task, *PATIENT)
    assert named in episode["shifted"][0]
    assert not episode.get("unplanned_contact")


@pytest.mark.parametrize("seed", [1, pytest.param(3, marks=LONG)])
def test_a_bumped_camera_is_noticed_before_any_motion(sem, seed):
    episode = sem.json("run", "--camera", "--faults", "bump=1", "--seed", seed, status=1)
    assert ("sem calibrate" in episode["error_msg"], episode["motion_s"]) == (True, 0)


@LONG
def test_a_thing_of_no_simple_shape_is_moved_by_the_shape_that_was_seen(sem):
    def bar(x, y):
        return [[a, b, c] for a in x for b in y for c in (-0.02, 0.02)]

    parts = [bar((-0.06, 0.06), (-0.06, -0.025)), bar((-0.06, -0.025), (-0.025, 0.06))]
    angle = (
        f"{{id: 0, label: thing, color: red, mass: 0.1, parts: {parts}, position: [0.55, 0, 0.02]}}"
    )
    known = written(sem, "known.yaml", "objects: [{label: other, size: [0.2, 0.2, 0.2]}]")
    given = "--scene", written(sem, "scene.yaml", f"objects: [{angle}]"), "--objects", known
    task = written(sem, "task.yaml", "goal: [{label: thing, region: crate}]")
    episode = sem.json(
        "demo", "--camera", "--workcell", "kitchen", *given, "--task", task, *PATIENT
    )
    assert [(one["shape"], one["position"][2] < 0) for one in episode["final"]] == [("mesh", True)]


def test_the_scene_command_says_what_no_camera_covers(sem):
    said = sem("scene", "--camera").stderr
    assert "no camera covers" in said
    assert "100%, 100%, 100% behind it" in said


@LONG
def test_the_arm_stops_for_what_enters_its_path(sem):
    (row,) = sem.json("bench", "intrusions", "--problems", 2, "--first-seed", 700)["rows"]
    assert row == {"goals": 2, "solved": 2, "touched": 0, "false successes": 0}


@LONG
def test_a_load_is_put_back_gently_when_its_way_stays_blocked(sem):
    (row,) = sem.json("bench", "intrusions", "--problems", 1, "--first-seed", 117008)["rows"]
    assert row == {"goals": 1, "solved": 1, "touched": 0, "false successes": 0}


@LONG
@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(112004, id="a bottle stands in the bowl"),
        pytest.param(112014, id="the corner of a carton looks like a can"),
        pytest.param(112015, id="a bowl fills the first picture"),
        pytest.param(112032, id="the first view is hemmed in"),
        pytest.param(112042, id="a carton is first seen without its name"),
    ],
)
def test_close_views_of_groceries_add_up_to_the_true_scene(sem, seed):
    assert sem.json("run", "--wrist-camera", "--layout", "groceries", "--seed", seed)["success"]
