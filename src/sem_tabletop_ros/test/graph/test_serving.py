"""Replacing, pausing, feedback, parameters, and goals under detector errors.

The executor's part in these is also tested, and sooner, against scripted servers.
"""

import numpy as np
import pytest
from rcl_interfaces.srv import DescribeParameters, ListParameters
from rclpy.action.client import ClientGoalHandle
from sem_msgs.action import SolveTask
from sem_msgs.msg import ErrorCode
from std_srvs.srv import Trigger

from sem_core.task import holds
from sem_ros_util.calling import wait_for
from sem_tabletop import Workcell, load_task
from sem_tabletop.motion.arm import Arm

pytestmark = pytest.mark.long
CELL = Workcell.load()
TWO_STEPS = {"task": "A", "skills": ["pick_place"]}


@pytest.fixture
def second(rig):
    caller = rig.action(SolveTask, "solve_task")
    assert wait_for(caller.ready, 120)
    return caller


def test_a_goal_replaces_another_between_skills_unless_it_is_bad(rig, second, begin, background):
    first, phases = begin(**TWO_STEPS), []
    assert second.result(SolveTask.Goal(task="Z", replace=True), 30).error_code == 10
    goal = SolveTask.Goal(task="C", replace=True, time_limit=300.0)
    other = background(second.result, goal, 600, lambda: None, lambda f: phases.append(f.phase))
    assert wait_for(lambda: "waiting" in phases, 120)
    rig.client.release_twin()
    assert other.result().error_msg == ""
    assert (first.result().error_code, len(first.result().steps)) == (ErrorCode.CANCELLED, 1)
    assert "replaced" in first.result().error_msg
    assert holds(load_task("C", CELL), rig.truth())


def test_a_paused_goal_holds_at_home_until_it_is_resumed(rig, sem, begin):
    assert not rig.service(Trigger, "pause").success
    phases = []
    running = begin(on_feedback=lambda f: phases.append(f.phase), **TWO_STEPS)
    assert rig.service(Trigger, "pause").success
    rig.client.release_twin()
    assert wait_for(lambda: phases[-1] == "paused", 120)
    assert rig.comes_to_rest()
    np.testing.assert_allclose(rig.angles, Arm.of(CELL).home, atol=0.02)
    assert CELL.regions["bin"].contains(rig.truth().positions).sum() == 1
    assert sem.json("resume")["success"]
    assert (running.result().error_msg, len(running.result().steps)) == ("", 2)


def test_a_goal_sent_as_soon_as_a_cancel_is_acknowledged_runs(rig, second, begin):
    first, acknowledged = begin(task="B"), []
    handle = ClientGoalHandle(rig.client.solve._client, rig.client.solve.last.id, None)
    rig.client.node.call_soon(
        lambda: handle.cancel_goal_async().add_done_callback(acknowledged.append)
    )
    assert wait_for(lambda: acknowledged, 120)
    assert second.result(SolveTask.Goal(task="B"), 120).error_msg == ""
    assert first.result().error_code == ErrorCode.CANCELLED


def test_feedback_has_the_steps_but_no_scenes(rig):
    heard = []
    result = rig.solve(on_feedback=heard.append, **TWO_STEPS)
    assert "step 2 of 2: pick_place" in [feedback.summary for feedback in heard]
    assert [len(f.executed) for f in heard] == sorted(len(f.executed) for f in heard)
    assert not any(s.predicted.blocks for f in heard for s in [*f.plan.steps, *f.executed])
    assert all(step.predicted.blocks for step in result.steps)


def test_parameters_are_a_nodes_own_typed_and_described(rig):
    names = rig.service(ListParameters, "task_executor/list_parameters").result.names
    assert "max_replans" in names
    assert "speed_scale" not in names
    asked = ["speed_scale", "joint_prefix"]
    speed, prefix = rig.service(
        DescribeParameters, "skill_server/describe_parameters", names=asked
    ).descriptors
    assert (speed.type, speed.read_only, speed.dynamic_typing) == (3, False, False)
    assert (speed.floating_point_range[0].to_value, prefix.read_only) == (1.0, True)
    assert speed.description
    for value in (2.0, float("nan"), "fast"):
        assert not rig.set_parameter("skill_server", "speed_scale", value).successful


def test_speed_and_replans_change_while_running(rig):
    def ticks_of_a_missed_grasp():
        rig.client.new_scene(None, 3, "miss=1")
        assert rig.solve(task="B").error_code == ErrorCode.GRASP
        return len(rig.recording().frames)

    try:
        assert rig.set_parameter("task_executor", "max_replans", 0).successful
        quick = ticks_of_a_missed_grasp()
        assert rig.set_parameter("skill_server", "speed_scale", 0.25).successful
        assert ticks_of_a_missed_grasp() > 1.5 * quick
    finally:
        rig.set_parameter("task_executor", "max_replans", 5)
        rig.set_parameter("skill_server", "speed_scale", 1.0)


# A faint block is known by its id. Were that swapped as it moved, the goal would fail by name.
@pytest.mark.parametrize("lasting", ["swap", "faint"])
def test_the_red_block_is_binned_through_the_detectors_mistakes(rig, lasting):
    rig.client.new_scene(None, 3, f"{lasting}=1,ghost=0.3,duplicate=0.2,miscolor=0.1,chair=1")
    assert rig.solve(task="B").error_msg == ""
    assert holds(load_task("B", CELL), rig.truth())


def test_a_block_that_is_taken_away_is_planned_without(rig):
    rig.client.new_scene(None, 3, "take=1")
    result = rig.solve(**TWO_STEPS)
    assert (result.error_msg, len(result.steps), len(result.final.blocks)) == ("", 1, 1)
