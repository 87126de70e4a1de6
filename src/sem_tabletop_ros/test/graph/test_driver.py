"""Contact limits, reflexes and recovery, against the twin's controller manager."""

import numpy as np
import pytest
from controller_manager_msgs.srv import ListControllers, SetHardwareComponentState, SwitchController
from franka_msgs.srv import SetFullCollisionBehavior
from lifecycle_msgs.msg import State
from sem_msgs.action import GoHome, Recover
from sem_msgs.msg import ErrorCode

import sem_tabletop
from sem_tabletop.sim.snapshot import snapshot_of

MANAGER = "twin/controller_manager"
FAR_BLOCK = sem_tabletop.State((0,), ("red",), np.array([[0.55, -0.19, 0.02]]))


def states(rig):
    return {c.state for c in rig.service(ListControllers, f"{MANAGER}/list_controllers").controller}


def true_angles(rig):
    """No joint states are published after a reflex, so the last ones heard are older."""
    width = len(snapshot_of(rig.truth(), sem_tabletop.Workcell.load()))
    return np.array(rig.recording().frames[-width:])[:7]


def settle(rig):
    """After a reset, skill_server switches the controller off and on to set the thresholds."""
    assert rig.client.home.result(GoHome.Goal(), 120).error_msg == ""


def says(rig, words):
    return rig.says("skill_server", words)


@pytest.mark.parametrize("start", ["", "reloaded", "inactive", "late", "tripped"])
def test_a_jam_never_draws_more_than_the_clamps_however_the_driver_began(rig, start):
    settle(rig)
    # What it said while it settled must not be taken for its answer to the next reset.
    assert says(rig, "ready")
    # So far from home that the jammed arm falls behind fast, and pulls as hard as it may.
    rig.client.new_scene(FAR_BLOCK, 3, f"jam=1,{start}=1" if start else "jam=1")
    if start == "inactive":
        assert says(rig, "is inactive")
        switch = {"activate_controllers": ["fr3_arm_controller"]}
        assert rig.service(SwitchController, f"{MANAGER}/switch_controller", **switch).ok
    elif start == "tripped":
        assert says(rig, "if a reflex has not been cleared, run `sem recover`")
        assert rig.client.recover.result(Recover.Goal(), 120).error_msg == ""
    elif start == "late":
        assert says(rig, "contact is not limited")
        assert says(rig, "ready")
    assert rig.solve(task="B", skills=["pick_place"]).error_code == ErrorCode.ROBOT
    peaks = np.array(rig.recording().peak_torques)
    assert (peaks <= rig.arm.model.clamp).all()
    assert (peaks <= rig.arm.model.torque / 2).all()
    assert (peaks > 0.8 * rig.arm.model.clamp).any()


def test_a_reflex_is_named_and_only_a_person_recovers_from_it(rig, sem):
    rig.client.new_scene(None, 3, "reflex=1")
    for _ in range(2):
        result = rig.solve(task="B")
        assert result.error_code == ErrorCode.ROBOT
        assert "a reflex" in result.error_msg
        assert "sem recover" in result.error_msg
    assert says(rig, "reflex")
    assert states(rig) == {"inactive"}

    # Out of order, the twin refuses the steps as the driver does.
    hardware = {"name": "FrankaHardwareInterface", "target_state": State(id=3)}
    name = f"{MANAGER}/set_hardware_component_state"
    assert not rig.service(SetHardwareComponentState, name, **hardware).ok
    switch = {"activate_controllers": ["fr3_arm_controller"]}
    assert not rig.service(SwitchController, f"{MANAGER}/switch_controller", **switch).ok

    stopped = true_angles(rig)
    assert sem.json("recover")["success"]
    assert states(rig) == {"active"}
    np.testing.assert_allclose(true_angles(rig), stopped, atol=0.1)
    assert rig.client.home.result(GoHome.Goal(release=True), 60).error_msg == ""
    assert rig.solve(task="B").error_msg == ""


@pytest.mark.long
def test_an_inactive_controller_is_named_and_left_inactive(rig):
    settle(rig)
    rig.client.new_scene(None, 3, "inactive=1")
    assert says(rig, "the controller fr3_arm_controller is inactive")
    result = rig.solve(task="B")
    assert (result.error_code, "fr3_arm_controller" in result.error_msg) == (ErrorCode.ROBOT, True)
    assert states(rig) == {"active", "inactive"}


def test_the_twin_takes_thresholds_only_while_idle(rig):
    rig.client.await_ready(["skill_server"])
    name = "twin/service_server/set_full_collision_behavior"
    assert not rig.service(SetFullCollisionBehavior, name).success


@pytest.mark.long
def test_a_hand_that_was_never_homed_is_homed_and_used(rig):
    rig.supervisor.processes["skill_server"].terminate()
    rig.supervisor.processes["skill_server"].wait(60)
    rig.client.new_scene(None, 3, "unhomed=1")
    rig.supervisor.start("skill_server")
    rig.client.await_ready(["skill_server"])
    assert rig.solve(task="B").error_msg == ""
