"""A UR5e with a Robotiq gripper, against the twin of their drivers."""

from pathlib import Path
from xml.etree.ElementTree import fromstring

import numpy as np
import pytest
from control_msgs.action import FollowJointTrajectory
from geometry_msgs.msg import WrenchStamped
from rclpy.duration import Duration
from sem_msgs.action import Recover
from sem_msgs.msg import ErrorCode
from std_msgs.msg import String
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectoryPoint

from sem_ros_util.calling import wait_for
from sem_ros_util.node import LATCHED
from sem_tabletop import State

ARGUMENTS = {"workcell": str(Path(__file__).parents[4] / "examples/cells/ur5e.yaml")}
GOAL = "goal: [{color: red, region: crate}]"
BLOCK = State((0,), ("red",), np.array([[0.5, -0.1, 0.02]]))
WRENCH = "twin/force_torque_sensor_broadcaster/wrench"
FOLLOW = "twin/scaled_joint_trajectory_controller/follow_joint_trajectory"


def begin(rig, faults=""):
    rig.client.new_scene(BLOCK, 3, faults)


def in_the_crate(rig):
    return rig.truth().positions[0, 2] < -0.05


def dashboard(rig, name):
    """What a person at the pendant does."""
    return wait_for(lambda: rig.service(Trigger, f"twin/dashboard_client/{name}", 3).success, 120)


def recover(rig):
    return rig.action(Recover, "recover").result(Recover.Goal(), 120).error_msg


def test_a_grasp_that_stalls_holds_and_the_robot_is_described(rig):
    begin(rig)
    assert rig.solve(goal=GOAL).error_msg == ""
    assert (in_the_crate(rig), rig.recording().unplanned_contacts) == (True, [])
    heard = []
    rig.listen(String, "robot_description", LATCHED, heard.append)
    assert wait_for(lambda: heard, 120)
    joints = {joint.get("name") for joint in fromstring(heard[0].data).iter("joint")}
    assert {"shoulder_pan_joint", "robotiq_85_finger_joint"} < joints


def test_a_protective_stop_ends_the_motion_for_good(rig):
    begin(rig, "reflex=1")
    stopped = rig.solve(goal=GOAL)
    assert (stopped.error_code, "protective stop" in stopped.error_msg) == (ErrorCode.ROBOT, True)
    assert "protective stop" in rig.solve(goal=GOAL).error_msg
    assert rig.comes_to_rest()
    where = rig.angles
    assert dashboard(rig, "unlock_protective_stop")
    assert dashboard(rig, "play")
    assert rig.says("skill_server", "ready")
    assert rig.comes_to_rest()
    np.testing.assert_allclose(rig.angles, where, atol=1e-3)
    assert rig.solve(goal=GOAL).error_msg == ""


@pytest.mark.long
@pytest.mark.parametrize("by_the_pendant", [True, False])
def test_the_twin_resumes_a_paused_goal_unless_recovery_has_cancelled_it(
    rig, background, by_the_pendant
):
    begin(rig, "reflex=1")
    goal, end = FollowJointTrajectory.Goal(), rig.arm.home + np.eye(6)[0] * 0.4
    goal.trajectory.joint_names = rig.arm.model.joint_names
    later = Duration(seconds=2).to_msg()
    goal.trajectory.points = [JointTrajectoryPoint(positions=end.tolist(), time_from_start=later)]
    running = background(rig.action(FollowJointTrajectory, FOLLOW).call, goal, 120, silence=120)
    assert rig.says("skill_server", "protective stop")
    if by_the_pendant:
        assert dashboard(rig, "unlock_protective_stop")
        assert dashboard(rig, "play")
    else:
        assert recover(rig) == ""
    running.result()
    assert rig.comes_to_rest()
    assert np.allclose(rig.angles, end, atol=0.01) == by_the_pendant


@pytest.mark.long
def test_a_slider_at_a_fifth_causes_no_time_out(rig):
    assert rig.set_parameter("skill_server", "speed_scale", 0.25).successful
    try:
        begin(rig, "slowed=0.8")
        assert rig.solve(goal=GOAL).error_msg == ""
    finally:
        rig.set_parameter("skill_server", "speed_scale", 1.0)
    assert in_the_crate(rig)


@pytest.mark.long
def test_a_slider_at_zero_is_named(rig):
    begin(rig, "slowed=1")
    assert rig.says("skill_server", "speed slider is at zero")
    assert "speed slider is at zero" in rig.solve(goal=GOAL).error_msg
    assert rig.at_home()


@pytest.mark.long
def test_a_jam_stops_the_arm_until_it_is_recovered(rig):
    begin(rig, "jam=1,slowed=0.8")
    assert rig.solve(goal=GOAL).error_code == ErrorCode.ROBOT
    assert rig.comes_to_rest()
    where = rig.angles
    assert rig.solve(goal=GOAL).error_code == ErrorCode.ROBOT
    np.testing.assert_allclose(rig.angles, where, atol=1e-3)
    begin(rig)
    assert recover(rig) == ""
    assert rig.solve(goal=GOAL).error_msg == ""


def test_a_load_on_the_force_sensor_stops_the_arm_before_the_robot_does(rig, background):
    begin(rig)
    node, pressed = rig.client.node, WrenchStamped()
    pressed.wrench.force.x = 80.0
    sensor = node.call_and_wait(lambda: node.create_publisher(WrenchStamped, WRENCH, 10))
    rig.client.hold_twin(0, 0.3)
    running = background(rig.solve, goal=GOAL)
    rig.await_hold()
    assert wait_for(lambda: sensor.publish(pressed) or running.done(), 120)
    assert "stopped by a load of over 40 N along the hand's x" in running.result().error_msg
    assert "stopped by a load" in rig.solve(goal=GOAL).error_msg
    assert recover(rig) == ""
    assert rig.solve(goal=GOAL).error_msg == ""


@pytest.mark.long
def test_a_cancelled_motion_is_braked_along_its_path(rig, background):
    begin(rig, "slowed=0.5")
    logged, cancel = len(rig.log()), []

    def check():
        if cancel:
            raise InterruptedError

    rig.client.hold_twin(0, 0.3)
    running = background(rig.solve, check, goal=GOAL)
    rig.await_hold()
    cancel.append(True)
    with pytest.raises(InterruptedError):
        running.result()
    assert rig.says("skill_server", "ready")
    assert rig.comes_to_rest()
    assert "could not be stopped along its path" not in rig.log()[logged:]
    assert rig.arm.position(rig.angles)[2] > 0.06
    assert rig.solve(goal=GOAL).error_msg == ""
