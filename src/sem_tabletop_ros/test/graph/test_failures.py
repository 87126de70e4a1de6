"""Faults, cancels, and nodes that die."""

import signal
import subprocess
import sys

import pytest
from action_msgs.msg import GoalStatus
from sem_msgs.action import GoHome
from sem_msgs.msg import ErrorCode

from sem_core.errors import UnavailableError
from sem_planner_ros.bringup import graph
from sem_ros_util.calling import wait_for
from sem_tabletop_ros.options import TabletopOptions

NODES = [node.name for node in graph.nodes(TabletopOptions(simulated=True))]


class Stop(Exception):
    pass


def cancel_when(rig, due, **fields):
    phases = []

    def check():
        if phases and due(phases[-1]):
            raise Stop

    with pytest.raises(Stop):
        rig.solve(check, lambda feedback: phases.append(feedback.phase), **fields)
    exchange = rig.client.solve.last
    assert exchange.over.wait(120)
    assert (exchange.status, exchange.result.error_code) == (
        GoalStatus.STATUS_CANCELED,
        ErrorCode.CANCELLED,
    )
    assert rig.comes_to_rest()


def cancel_at(rig, trajectory, share, **fields):
    rig.client.hold_twin(trajectory, share)
    cancel_when(rig, lambda _: rig.client.twin_is_held(), **fields)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.long)


def carry_on(rig, task):
    assert rig.client.home.result(GoHome.Goal(release=True), 60).error_msg == ""
    assert rig.solve(task=task).error_msg == ""


@pytest.mark.parametrize("fault", [slow("miss"), slow("fumble"), slow("drop"), slow("move")])
def test_the_closed_loop_gets_past_a_mishap(rig, fault):
    rig.client.new_scene(None, 7, f"{fault}=1,noise=0.003")
    result = rig.solve(task="A", skills=["pick_place"])
    assert result.error_msg == ""
    assert result.replans or fault == "move"
    if fault in ("miss", "fumble"):
        assert (result.steps[0].failure, result.steps[0].cost > 0.2) == (
            "pick_place missed its grasp", True,
        )  # fmt: skip
        assert result.cost == pytest.approx(sum(step.cost for step in result.steps))


@pytest.mark.parametrize(
    ("faults", "code", "message"),
    [
        slow("miss=1", ErrorCode.GRASP, "missed its grasp"),
        slow("fumble=1", ErrorCode.GRASP, "missed its grasp"),
        slow("drop=1", ErrorCode.GOAL_NOT_REACHED, "block 0 (red) is not in bin"),
        ("abort=1", ErrorCode.ROBOT, "code -4"),
        slow("silence=1", ErrorCode.ROBOT, "gone silent"),
        slow("dropout=1", ErrorCode.PERCEPTION, "no block is detected"),
    ],
)
def test_a_fault_ends_an_open_loop_with_its_code(rig, faults, code, message):
    rig.client.new_scene(None, 7, faults)
    result = rig.solve(task="B", open_loop=True)
    assert result.error_code == code
    assert message in result.error_msg
    assert rig.at_home() or code == ErrorCode.ROBOT


def test_cancel_while_observing_and_planning_moves_nothing(rig):
    cancel_when(rig, lambda phase: phase in ("observing", "planning"), task="B", anytime=True)
    cancel_when(rig, lambda phase: phase == "planning", task="B", anytime=True)
    assert rig.at_home()


def test_cancel_while_moving_and_homing_stops_the_arm(rig):
    cancel_at(rig, 0, 0.3, task="B")
    assert not rig.at_home()
    assert not [pair for pair in rig.recording().contacts if "finger" in pair]
    cancel_at(rig, 0, 0.2, task="B")
    assert not rig.at_home()
    assert rig.solve(task="B").error_msg == ""


@pytest.mark.long
def test_a_held_block_stays_held_until_the_operator_says(rig):
    cancel_at(rig, 1, 0.1, task="B", skills=["pick_place"])
    refused = rig.solve(task="B")
    assert refused.error_code == ErrorCode.UNSAFE_MOTION
    assert "sem home --release" in refused.error_msg
    carry_on(rig, "B")


@pytest.mark.parametrize("client", [slow("sem goal"), "examples/solve.py"])
def test_ctrl_c_on_the_client_stops_the_arm(rig, sem, root, children, client):
    words = [*sem.command, "goal", "--task"] if "sem" in client else [sys.executable, root / client]
    rig.client.hold_twin(0, 0.3)
    # As a script's background job, which inherits an ignored SIGINT.
    children.append(subprocess.Popen(["sh", "-c", 'trap "" INT && exec "$@"', "sh", *words, "D"]))
    rig.await_hold()
    children[0].send_signal(signal.SIGINT)
    assert children[0].wait(120) == 130
    assert not rig.client.twin_is_held()
    assert rig.comes_to_rest()
    assert not rig.at_home()


# What the client of a two-step goal sees when each node is killed during the first step.
AFTER_A_KILL = {
    "franka_twin": ErrorCode.ROBOT,
    "skill_server": ErrorCode.UNAVAILABLE,
    "world_state": ErrorCode.PERCEPTION,
    "sem_inference": ErrorCode.UNAVAILABLE,
    "task_planner": ErrorCode.UNAVAILABLE,
    "task_executor": "solve_task has gone silent",
    "data_orchestrator": ErrorCode.NONE,
    "plan_visualizer": ErrorCode.NONE,
}


@pytest.mark.long
@pytest.mark.parametrize("name", NODES)
def test_a_killed_node_ends_the_goal_cleanly_and_can_be_restarted(rig, begin, name):
    running = begin(task="A", skills=["pick_place"])
    rig.supervisor.processes[name].kill()
    rig.supervisor.processes[name].wait(60)
    if name != "franka_twin":
        rig.client.release_twin()
    try:
        if name == "task_executor":
            with pytest.raises(UnavailableError, match=AFTER_A_KILL[name]):
                running.result()
        else:
            assert running.result().error_code == AFTER_A_KILL[name]
        assert rig.comes_to_rest()
    finally:
        assert wait_for(
            lambda: rig.supervisor.respawn() or rig.supervisor.processes[name].poll() is None, 120
        )
        rig.client.await_ready(NODES)
    carry_on(rig, "A")
