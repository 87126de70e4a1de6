"""Faults, cancels, and nodes that die."""

import signal

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from sem_msgs.action import GoHome
from sem_msgs.msg import ErrorCode

from sem_core.errors import UnavailableError
from sem_core.tabletop.motion import kinematics
from sem_planner_ros import graph
from sem_ros_util.calling import wait_for
from sem_ros_util.options import Options

NODES = [node.name for node in graph.nodes(Options(simulated=True))]


class Stop(Exception):
    pass


def hand(rig):
    return kinematics.forward(rig.angles[None])[0][0]


def cancel_when(rig, due, **fields):
    phases = []

    def check():
        if phases and due(phases[-1]):
            raise Stop

    with pytest.raises(Stop):
        rig.solve(check, lambda feedback: phases.append(feedback.phase), **fields)
    exchange = rig.client.solve.last
    assert exchange.over.wait(10)
    assert (exchange.status, exchange.result.error_code) == (
        GoalStatus.STATUS_CANCELED,
        ErrorCode.CANCELLED,
    )
    assert rig.comes_to_rest()


def carry_on(rig, task):
    assert rig.client.home.result(GoHome.Goal(release=True), 60).error_msg == ""
    assert rig.solve(task=task).error_msg == ""


@pytest.mark.parametrize("fault", ["miss", "fumble", "drop", "move"])
def test_the_closed_loop_gets_past_a_mishap(rig, fault):
    rig.client.new_scene(None, 7, f"{fault}=1,noise=0.003")
    result = rig.solve(task="A", skills=["pick_place"])
    assert result.error_msg == ""
    assert result.replans or fault == "move"


@pytest.mark.parametrize(
    ("faults", "code", "message"),
    [
        ("miss=1", ErrorCode.GRASP, "missed its grasp"),
        ("fumble=1", ErrorCode.GRASP, "missed its grasp"),
        ("drop=1", ErrorCode.GOAL_NOT_REACHED, "block 0 (red) is not in bin"),
        ("abort=1", ErrorCode.ROBOT, "code -4"),
        ("silence=1", ErrorCode.ROBOT, "gone silent"),
        ("dropout=1", ErrorCode.PERCEPTION, "no block is detected"),
    ],
)
def test_a_fault_ends_an_open_loop_with_its_code(rig, faults, code, message):
    rig.client.new_scene(None, 7, faults)
    result = rig.solve(task="B", open_loop=True)
    assert result.error_code == code
    assert message in result.error_msg
    assert rig.at_home() or code == ErrorCode.ROBOT


def test_cancel_while_observing_and_planning_moves_nothing(rig):
    cancel_when(rig, lambda phase: phase == "observing", task="B", anytime=True, time_limit=60.0)
    cancel_when(rig, lambda phase: phase == "planning", task="B", anytime=True, time_limit=60.0)
    assert rig.at_home()


def test_cancel_while_moving_and_homing_stops_the_arm(rig):
    cancel_when(rig, lambda _: rig.from_home() > 0.05, task="B")
    stopped = rig.angles
    assert not rig.at_home()
    cancel_when(
        rig,
        lambda phase: phase == "homing" and np.abs(rig.angles - stopped).max() > 0.005,
        task="B",
    )
    assert not rig.at_home()
    assert rig.solve(task="B").error_msg == ""


def test_a_held_block_stays_held_until_the_operator_says(rig):
    picked = []

    def lifted(_):
        picked.extend([True] if hand(rig)[2] < 0.04 else [])
        return picked and hand(rig)[2] > 0.05

    cancel_when(rig, lifted, task="B")
    refused = rig.solve(task="B")
    assert refused.error_code == ErrorCode.UNSAFE_MOTION
    assert "sem home --release" in refused.error_msg
    carry_on(rig, "B")


def test_ctrl_c_on_the_client_stops_the_arm(rig, sem, children):
    # As a script's background job, which inherits an ignored SIGINT.
    sem.command = ("sh", "-c", 'trap "" INT && exec "$@"', "sh", *sem.command)
    children.append(sem.start("goal", "--task", "D"))
    rig.await_motion()
    children[0].send_signal(signal.SIGINT)
    assert children[0].wait(30) == 130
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


@pytest.mark.parametrize("name", NODES)
def test_a_killed_node_ends_the_goal_cleanly_and_can_be_restarted(rig, begin, name):
    running = begin(task="A", skills=["pick_place"])
    rig.supervisor.processes[name].kill()
    try:
        if name == "task_executor":
            with pytest.raises(UnavailableError, match=AFTER_A_KILL[name]):
                running.result()
        else:
            assert running.result().error_code == AFTER_A_KILL[name]
        assert rig.comes_to_rest()
    finally:
        assert wait_for(
            lambda: rig.supervisor.respawn() or rig.supervisor.processes[name].poll() is None, 30
        )
        rig.client.await_ready(NODES)
    carry_on(rig, "A")
