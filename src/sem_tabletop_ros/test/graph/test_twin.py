"""The twin rejects, aborts and cancels as franka_ros2 does."""

from contextlib import suppress

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from control_msgs.action import FollowJointTrajectory as Follow
from control_msgs.msg import JointTolerance
from controller_manager_msgs.srv import SwitchController
from franka_msgs.action import Grasp, Homing, Move
from franka_msgs.srv import SetFullCollisionBehavior
from rcl_interfaces.srv import GetParameters, SetParametersAtomically
from rclpy.duration import Duration
from rclpy.parameter import Parameter
from std_msgs.msg import Float64
from trajectory_msgs.msg import JointTrajectoryPoint

from sem_ros_util.calling import wait_for
from sem_tabletop import Workcell
from sem_tabletop.motion.arm import Arm
from sem_tabletop.sim.live import TICK_S
from sem_tabletop.sim.snapshot import snapshot_of

HOME = Arm.of(Workcell.load()).home
NAMES = [f"fr3_joint{i}" for i in range(1, 8)]
FOLLOW = Follow, "twin/fr3_arm_controller/follow_joint_trajectory"


NODES_STARTED = ("franka_twin", "world_state")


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
    assert wait_for(lambda: abs(rig.angles[0] - HOME[0] - 0.2) < 0.005, 120)


@pytest.mark.parametrize(("field", "code"), [("path_tolerance", -4), ("goal_tolerance", -5)])
def test_a_broken_tolerance_aborts(rig, field, code):
    goal = turn()
    setattr(goal, field, [JointTolerance(name=NAMES[0], position=1e-12)])
    goal.goal_time_tolerance = Duration(seconds=0.2).to_msg()
    ended = rig.action(*FOLLOW).call(goal, 30)
    assert (ended.status, ended.result.error_code) == (GoalStatus.STATUS_ABORTED, code)


def test_a_new_goal_aborts_the_old_and_a_cancel_carries_code_zero(rig, background):
    first, second = rig.action(*FOLLOW), rig.action(*FOLLOW, copy=1)
    rig.client.hold_twin(0, 0.1)
    old = background(first.call, turn(0.8, 30), 60)
    rig.await_hold()

    def cancel_once_old_is_over():
        if old.done():
            raise InterruptedError

    with suppress(InterruptedError):
        second.call(turn(0.0, 1e5), 60, cancel_once_old_is_over)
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


def frames(rig):
    return np.reshape(rig.recording().frames, (-1, len(snapshot_of(rig.truth(), Workcell.load()))))


def test_the_gripper_takes_a_second_to_begin(rig):
    rig.action(Move, "twin/franka_gripper/move").call(Move.Goal(width=0.04, speed=0.1), 30)
    assert (frames(rig)[:, 7] > 0.0399).sum() * TICK_S >= 1


def test_a_held_twin_stops_its_clock_and_a_cancel_brakes_each_joint_by_itself(rig, background):
    goal, clock = turn(1.0), rig.client.node.clock
    goal.trajectory.points[0].positions[-3] += 0.2
    caller, cancelled = rig.action(*FOLLOW), []

    def check():
        if cancelled:
            raise InterruptedError

    rig.client.hold_twin(0, 0.3)
    running = background(caller.call, goal, 30, check)
    rig.await_hold()
    pulses = []
    rig.listen(Float64, "twin/_clock", 10, lambda message: pulses.append(message.data))
    assert wait_for(lambda: pulses[-3:] == [0, 0, 0], 120)
    now, heard = clock.now(), len(pulses)
    assert wait_for(lambda: len(pulses) > heard + 2, 120)
    assert clock.now() == now
    cancelled.append(True)
    with pytest.raises(InterruptedError):
        running.result()
    assert rig.comes_to_rest()
    turned = rig.angles - HOME
    assert 0.3 < turned[0] < 0.6
    assert abs(turned[2] - 0.2 * turned[0]) > 0.01


def test_clamps_set_on_an_inactive_controller_read_back_and_do_nothing(rig):
    rig.client.new_scene(None, 3, "inactive=1,jam=1")
    name, controller = "gains.fr3_joint1.u_clamp_max", "twin/fr3_arm_controller"
    clamp = [Parameter(name, value=20.0).to_parameter_msg()]
    rig.service(
        SetParametersAtomically, f"{controller}/set_parameters_atomically", parameters=clamp
    )
    read = rig.service(GetParameters, f"{controller}/get_parameters", names=[name])
    assert read.values[0].double_value == 20
    switch = {"activate_controllers": ["fr3_arm_controller"]}
    assert rig.service(SwitchController, "twin/controller_manager/switch_controller", **switch).ok
    goal = turn(2.0, 4.0)
    goal.path_tolerance = [JointTolerance(name=NAMES[0], position=0.05)]
    rig.action(*FOLLOW).call(goal, 60)
    assert rig.recording().peak_torques[0] > 1.5 * rig.arm.model.clamp[0]


def test_a_robot_in_reflex_refuses_thresholds(rig):
    rig.client.new_scene(None, 3, "tripped=1")
    name = "twin/service_server/set_full_collision_behavior"
    assert not rig.service(SetFullCollisionBehavior, name).success
