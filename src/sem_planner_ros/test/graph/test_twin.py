"""The twin rejects, aborts and cancels as franka_ros2 does."""

from contextlib import suppress

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from control_msgs.action import FollowJointTrajectory as Follow
from control_msgs.msg import JointTolerance
from franka_msgs.action import Grasp, Homing, Move
from rclpy.duration import Duration
from trajectory_msgs.msg import JointTrajectoryPoint

from sem_core import Workcell
from sem_core.tabletop.motion.paths import home_angles
from sem_ros_util.calling import wait_for

HOME = home_angles(Workcell.load())
NAMES = [f"fr3_joint{i}" for i in range(1, 8)]
FOLLOW = Follow, "twin/fr3_arm_controller/follow_joint_trajectory"


@pytest.fixture(scope="module", autouse=True)
def _sole_client(_graph):
    # After any stall of the twin, skill_server would switch the controller off to limit contact.
    _graph.supervisor.processes["skill_server"].terminate()
    _graph.supervisor.processes["skill_server"].wait(20)


def turn(angle=0.2, seconds=1.0):
    """Joint 1 only, with the joints listed backwards."""
    goal, positions = Follow.Goal(), (HOME + np.eye(7)[0] * angle)[::-1].tolist()
    time = Duration(seconds=seconds).to_msg()
    goal.trajectory.joint_names = NAMES[::-1]
    goal.trajectory.points = [
        JointTrajectoryPoint(positions=positions, velocities=[0.0] * 7, time_from_start=time)
    ]
    return goal


@pytest.mark.parametrize(
    "spoil",
    [
        lambda t: t.joint_names.pop(),
        lambda t: t.points.clear(),
        lambda t: t.points.append(t.points[0]),
        lambda t: t.points[0].positions.pop(),
        lambda t: t.points[0].velocities.__setitem__(0, 4e-7),
        lambda t: setattr(t.header.stamp, "sec", 1),
    ],
    ids=["names", "no points", "times", "length", "end velocity", "in the past"],
)
def test_malformed_trajectories_are_rejected(rig, spoil):
    goal = turn()
    spoil(goal.trajectory)
    assert not rig.action(*FOLLOW).call(goal, 30).accepted


def test_a_good_trajectory_arrives(rig):
    assert rig.action(*FOLLOW).call(turn(), 30).status == GoalStatus.STATUS_SUCCEEDED
    assert wait_for(lambda: abs(rig.angles[0] - HOME[0] - 0.2) < 0.005, 5)


@pytest.mark.parametrize(("field", "code"), [("path_tolerance", -4), ("goal_tolerance", -5)])
def test_a_broken_tolerance_aborts(rig, field, code):
    goal = turn()
    setattr(goal, field, [JointTolerance(name=NAMES[0], position=1e-12)])
    goal.goal_time_tolerance = Duration(seconds=0.2).to_msg()
    ended = rig.action(*FOLLOW).call(goal, 30)
    assert (ended.status, ended.result.error_code) == (GoalStatus.STATUS_ABORTED, code)


def test_a_new_goal_aborts_the_old_and_a_cancel_carries_code_zero(rig, background):
    first, second = rig.action(*FOLLOW), rig.action(*FOLLOW, copy=1)
    old = background(first.call, turn(0.8, 30), 60)
    rig.await_motion()

    def cancel_once_old_is_over():
        if old.done():
            raise InterruptedError

    with suppress(InterruptedError):
        second.call(turn(0.0, 100), 60, cancel_once_old_is_over)
    assert (old.result().status, old.result().result.error_code) == (GoalStatus.STATUS_ABORTED, -1)
    assert (second.last.status, second.last.result.error_code) == (GoalStatus.STATUS_CANCELED, 0)


def test_the_gripper_answers_as_the_real_one(rig):
    def send(kind, **fields):
        ended = rig.action(kind, f"twin/franka_gripper/{kind.__name__.lower()}").call(
            kind.Goal(**fields), 30
        )
        return (
            ended.status == GoalStatus.STATUS_SUCCEEDED,
            ended.result.success,
            bool(ended.result.error),
        )

    assert send(Move, width=0.06, speed=0.1) == send(Homing) == (True, True, False)
    assert send(Grasp, width=0.04, speed=0.1, force=30.0) == (False, False, False)
    assert send(Move, width=0.06) == (False, False, True)
