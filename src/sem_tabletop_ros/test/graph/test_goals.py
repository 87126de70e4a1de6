"""Goals that succeed, and goals that are refused."""

import subprocess
import sys
from array import array

import numpy as np
import pytest
from sem_msgs.action import ExecuteSkill, PlanTask, SolveTask
from sem_msgs.msg import Condition, ErrorCode
from sem_msgs.srv import PredictEffects, ReloadModels
from visualization_msgs.msg import Marker, MarkerArray

from sem_core import load_planner
from sem_core.learning.run_folder import read_executions
from sem_core.search.settings import Settings
from sem_core.task import holds
from sem_planner_ros import conversions
from sem_planner_ros.markers import IDS_PER_STEP
from sem_ros_util.calling import wait_for
from sem_ros_util.node import LATCHED
from sem_tabletop import State, Workcell, grid_scene, load_task
from sem_tabletop.layouts import Recipe
from sem_tabletop.world import Tabletop
from sem_tabletop_ros.scenes import scene_message, scene_state

CELL = Workcell.load()
SIX = grid_scene(CELL, np.random.default_rng(3))


def test_task_b_is_solved_shown_and_recorded(rig):
    drawings, running = [], set()
    rig.listen(
        MarkerArray, "plan_markers", LATCHED, lambda message: drawings.append(message.markers)
    )
    rig.client.new_scene(SIX, 0, "noise=0.002,dropout=0.1")
    rig.client.await_ready(["world_state"])
    logged = len(rig.log())
    result = rig.solve(task="B", on_feedback=lambda feedback: running.add(feedback.running_step))
    assert (result.error_code, result.error_msg) == (ErrorCode.NONE, "")
    assert holds(load_task("B", CELL), rig.truth())
    np.testing.assert_allclose(
        scene_state(result.final).positions, rig.truth().positions, atol=0.005
    )
    # Which plan is found depends on the noise of the frame that the search happens to start from.
    assert sum(s.cost for s in result.steps) == pytest.approx(
        sum(s.predicted_cost for s in result.steps), rel=0.1
    )
    assert running >= {0, 1}
    assert wait_for(rig.at_home, 120)
    hands = [one.start.posture for one in read_executions(rig.folder / "run", Tabletop())]
    assert not np.allclose(hands[-len(result.steps) + 1], CELL.home)
    assert "hidden" not in rig.log()[logged:]

    assert all(markers[0].action == Marker.DELETEALL for markers in drawings)
    spaces = {"workcell", "regions", "blocks", "steps", "paths", "ghosts"}
    assert any(spaces <= {marker.ns for marker in markers} for markers in drawings)
    running = [m for markers in drawings for m in markers if m.ns == "paths" and m.color.r == 1]
    assert {marker.id // IDS_PER_STEP for marker in running} >= {1, 2}
    assert {one.source for one in read_executions(rig.folder / "run", Tabletop())} == {"twin"}


def test_each_step_costs_what_was_predicted(rig):
    rig.client.new_scene(SIX, 0)
    steps = rig.solve(task="B").steps
    assert len(steps) >= 3
    assert [s.cost for s in steps] == pytest.approx([s.predicted_cost for s in steps], rel=0.1)


@pytest.mark.long
def test_a_block_far_out_on_a_messy_table_is_picked_without_a_reflex(rig):
    scene = Recipe(layout="messy", obstacles=1).scene(CELL, np.random.default_rng(2))
    rig.client.new_scene(scene, 2)
    assert (rig.solve(task="B").error_msg, rig.recording().reflexes) == ("", [])


def test_the_graph_finds_the_plan_that_one_process_finds(rig):
    goal = PlanTask.Goal(task="D", seed=5, start=scene_message(SIX), time_limit=300.0)
    remote = rig.client.plan.result(goal, 600).plan
    local = load_planner().plan(SIX, load_task("D", CELL), 5, Settings(timeout=300))
    assert [step.skill for step in remote.steps] == [step.skill for step in local.steps]
    assert remote.predicted_cost == pytest.approx(local.predicted_cost, rel=0.01)


@pytest.mark.long
def test_an_anytime_search_uses_its_time_and_reports_better_plans(rig):
    goal = PlanTask.Goal(task="D", seed=5, start=scene_message(SIX), anytime=True, time_limit=2.0)
    assert rig.client.plan.result(goal, 60).plan_time_s >= 2
    goal.time_limit, best = 60.0, []

    def stop_at_the_second():
        if len({plan.predicted_cost for plan in best if plan.steps}) > 1:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        rig.client.plan.result(goal, 120, stop_at_the_second, lambda f: best.append(f.best))


def test_a_previewed_plan_for_own_conditions_runs_as_shown_and_only_once(rig):
    goal = {"conditions": [Condition(region="Tray", color="GREEN")], "skills": ["pick_place"]}
    plan = rig.client.plan.result(PlanTask.Goal(**goal), 60).plan
    result = rig.solve(plan=plan, **goal)
    assert (result.error_code, result.expansions) == (0, 0)
    assert [step.params for step in result.steps] == [step.params for step in plan.steps]
    assert rig.solve(plan=plan, **goal).error_code == ErrorCode.PRECONDITION
    again = rig.solve(**goal)
    assert (again.error_code, again.steps) == (0, [])


@pytest.mark.parametrize(
    ("fields", "code", "message"),
    [
        ({}, ErrorCode.BAD_INPUT, "either a task's name or conditions"),
        ({"task": "../../etc/passwd"}, ErrorCode.BAD_INPUT, "unknown task"),
        ({"task": "B", "skills": ["fly"]}, ErrorCode.BAD_INPUT, "unknown skill 'fly'"),
        ({"task": "B", "time_limit": float("nan")}, ErrorCode.BAD_INPUT, "timeout"),
        ({"conditions": [Condition(region="moon")]}, ErrorCode.BAD_INPUT, "unknown region"),
        (
            {"conditions": [Condition(region="bin", color="blue")]},
            ErrorCode.BAD_INPUT,
            "no block is",
        ),
        ({"task": "C", "skills": ["pick_place"]}, ErrorCode.NO_PLAN, "no way to bring a block"),
    ],
)
def test_a_bad_goal_is_explained_and_nothing_moves(rig, fields, code, message):
    before = rig.truth().positions
    result = rig.solve(**fields)
    assert (result.error_code, result.steps) == (code, [])
    assert message in result.error_msg
    np.testing.assert_allclose(rig.truth().positions, before, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "params", "code"),
    [
        ("tray_slide", [-0.4], ErrorCode.PRECONDITION),
        ("tray_slide", [5.0], ErrorCode.BAD_INPUT),
        ("pick_place", [0.0], ErrorCode.BAD_INPUT),
        ("pick_place", [9.0, 0.44, 0.17, 0.025], ErrorCode.BAD_INPUT),
    ],
)
def test_a_skill_checks_its_own_goal(rig, name, params, code):
    goal = ExecuteSkill.Goal(params=params)
    assert rig.action(ExecuteSkill, f"skills/{name}").result(goal, 30).error_code == code


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({}, ErrorCode.NONE),
        ({"counts": [2]}, ErrorCode.BAD_INPUT),
        ({"params": array("f", [3, 0.4, 0, 0.02])}, ErrorCode.BAD_INPUT),
        ({"skills": ["fly"]}, ErrorCode.BAD_MODEL),
        ({"models": "unheard of"}, ErrorCode.BAD_MODEL),
    ],
)
def test_predict_effects_checks_its_request(rig, change, code):
    request = {"colors": ["red"], "skills": ["pick_place"], "counts": [1]}
    request |= {"positions": array("f", [0.4, -0.1, 0.02]), "params": array("f", [0, 0.4, 0, 0.02])}
    assert rig.service(PredictEffects, "predict_effects", **request | change).error_code == code


def test_an_unknown_version_is_not_served(rig):
    assert rig.service(ReloadModels, "reload_models", version=99).error_code == ErrorCode.BAD_MODEL
    assert rig.client.plan.result(PlanTask.Goal(task="B"), 60).error_code == 0


@pytest.mark.long
def test_one_goal_owns_the_arm(rig, begin):
    second, skill = rig.action(SolveTask, "solve_task"), rig.action(ExecuteSkill, "skills/bin_tilt")
    assert wait_for(lambda: second.ready() and skill.ready(), 120)
    first = begin(task="D")
    assert second.result(SolveTask.Goal(task="A"), 30).error_code == ErrorCode.BUSY
    assert skill.result(ExecuteSkill.Goal(params=[0.2]), 30).error_code == ErrorCode.BUSY
    rig.client.release_twin()
    assert not conversions.episode_from(first.result(), rig.client.messages).error


@pytest.mark.long
def test_the_commands_and_the_example_client_reach_a_running_graph(rig, sem, root):
    (sem.folder / "plan.json").write_text(sem("goal", "--task", "B", "--preview", "--json").stdout)
    episode = sem.json("goal", "--task", "B", "--plan", "plan.json")
    assert (episode["success"], episode["expansions"], len(episode["steps"])) == (True, 0, 1)
    assert episode["regions"] == CELL.region_summary()
    command = [sys.executable, root / "examples/solve.py", "A"]
    assert "done at cost" in subprocess.check_output(command, text=True, timeout=120)


@pytest.mark.long
def test_the_example_clients_of_the_releases_still_work(rig, root):
    for released in (root / "src/sem_skills/test/released").glob("solve_*.py"):
        command = [sys.executable, released, "A"]
        assert "done at cost" in subprocess.check_output(command, text=True, timeout=120)


@pytest.mark.long
def test_a_turned_block_is_stacked_and_drawn_turned(rig):
    drawings, places = [], np.array([[0.37, -0.1, 0.02], [0.52, -0.05, 0.02]])
    rig.listen(MarkerArray, "plan_markers", LATCHED, lambda m: drawings.append(m.markers))
    rig.client.new_scene(State((0, 1), ("red", "green"), places, yaws=np.array([0.7, -0.4])), 0)
    assert rig.solve(conditions=[Condition(ids=[0], on=1)]).error_msg == ""
    np.testing.assert_allclose(rig.truth().positions[0], [0.52, -0.05, 0.06], atol=0.008)
    turns = [m.pose.orientation.z for markers in drawings for m in markers if m.ns == "blocks"]
    assert np.isclose(turns, np.sin(-0.2), atol=0.01).any()


@pytest.mark.long
@pytest.mark.parametrize(
    ("places", "bottle"),
    [
        ([[0.40, 0.02, 0.02], [0.55, 0.02, 0.02]], [0.40, -0.15, 0.11, 0, 0.08, 0.08, 0.22]),
        ([[0.55, -0.02, 0.02], [0.65, 0.05, 0.02]], [0.41, -0.02, 0.12, 0, 0.06, 0.06, 0.24]),
    ],
    ids=["gone around", "leaned away from"],
)
def test_a_detected_bottle_is_avoided(rig, places, bottle):
    places, bottle = np.array(places), np.array(bottle)
    rig.client.new_scene(State((0, 1), ("red", "green"), places).among(bottle), 0)
    result = rig.solve(task="B", time_limit=120.0)
    assert (result.error_msg, len(result.final.obstacles)) == ("", 1)
    assert holds(load_task("B", CELL), rig.truth())
