"""Trajectories, the checks before they are sent, and the way home."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from sem_core.errors import UnsafeMotionError
from sem_tabletop import Grasp, Open, State, Waypoint, Workcell
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.braking import braked
from sem_tabletop.motion.cost import whole_trace
from sem_tabletop.motion.following import Robot
from sem_tabletop.motion.paths import plan_motion
from sem_tabletop.motion.safety import MotionChecker, check_limits
from sem_tabletop.motion.skill_runner import SkillRunner
from sem_tabletop.motion.sweep import Sweep
from sem_tabletop.resources import CONFIG_DIR
from sem_tabletop.sim.collisions import Collisions
from sem_tabletop.sim.servo import motion_targets
from sem_tabletop.sim.snapshot import Bodies, snapshot_of

CELL = Workcell.load()
ARM = Arm.of(CELL)
HOME_ANGLES = ARM.home
BLOCK = State((0,), ("red",), np.array([[0.4, -0.1, 0.02]]))


def build_motion(commands):
    return plan_motion(CELL, commands, BLOCK)[0]


(REACH,) = build_motion([Waypoint([0.4, -0.1, 0.1])])


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.floats(0.32, 0.58), st.floats(-0.4, 0.25), st.floats(0.02, 0.3), st.floats(-1.5, 0))
def test_a_line_is_straight_arrives_and_keeps_the_limits(x, y, z, yaw):
    (line,) = build_motion([Waypoint([x, y, z], yaw=yaw)])
    check_limits(line, HOME_ANGLES, ARM)
    path = ARM.pose(line.positions)[0]
    np.testing.assert_allclose(path[-1], [x, y, z], atol=1e-4)
    length = np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
    assert length == pytest.approx(np.linalg.norm(path[-1] - path[0]), abs=1e-3)
    assert not line.velocities[-1].any()


@pytest.mark.parametrize(
    ("trajectory", "start", "message"),
    [
        (REACH, HOME_ANGLES + 0.1, "start away from its measured position"),
        (REACH.slowed(4), HOME_ANGLES, "velocity limit"),
        (replace(REACH, accelerations=REACH.accelerations * 5), HOME_ANGLES, "acceleration limit"),
        (replace(REACH, positions=REACH.positions * np.nan), HOME_ANGLES, "NaN"),
        (replace(REACH, positions=REACH.positions + 3), HOME_ANGLES + 3, "position limits"),
        (replace(REACH, velocities=REACH.velocities + 1e-6), HOME_ANGLES, "end at rest"),
    ],
)
def test_bad_trajectories_are_refused(trajectory, start, message):
    with pytest.raises(UnsafeMotionError, match=message):
        check_limits(trajectory, start, ARM)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (Waypoint([0.5, 0.0, -0.02]), "would hit"),
        (Waypoint([0.215, -0.4, -0.02]), "bin_"),
        (Waypoint([1.5, 0.0, 0.2]), "out of the arm's reach"),
        (Waypoint([np.nan, 0.0, 0.2]), "malformed"),
        (Open(0.2), "opens 0 to 0.08"),
        (Grasp(0.04, force=500), "up to 70"),
    ],
)
def test_bad_commands_are_refused(command, message):
    with pytest.raises(UnsafeMotionError, match=message):
        MotionChecker(CELL).check(build_motion([command]), HOME_ANGLES, BLOCK, 0.08)


class PerfectArm(Robot):
    def __init__(self, angles, gap=0.08):
        self.trace, self.gap = np.array([angles]), gap

    def angles(self):
        return self.trace[-1]

    def opening(self):
        return self.gap

    def follow(self, trajectory):
        self.trace = np.vstack([self.trace, trajectory.positions])
        return trajectory.positions

    def grip(self, command):
        self.gap = command.width
        return True

    def use(self, tool):
        tool.real()


def pointing_down_at(*position):
    return ARM.inverse(np.array([position]), ARM.DOWN[None])[0][0]


@pytest.mark.parametrize(
    "start",
    [
        np.array([0, -1, 0, -3, 0, 2, 1]) * np.pi / 4,
        pointing_down_at(0.44, -0.36, -0.11),
        pointing_down_at(0.4, -0.1, 0.024),
    ],
    ids=["the driver's start pose", "in the bin", "around a block"],
)
def test_the_arm_finds_its_way_home(start):
    arm = PerfectArm(start)
    SkillRunner(arm, CELL, lambda: 0.25).go_home(BLOCK)
    np.testing.assert_allclose(arm.angles(), HOME_ANGLES, atol=1e-6)


def test_an_arm_that_is_stuck_or_holds_something_is_not_moved():
    under, holding = pointing_down_at(0.5, 0.0, -0.03), pointing_down_at(0.4, -0.1, 0.024)
    for arm, message in (
        (PerfectArm(under), "no safe way"),
        (PerfectArm(holding, 0.04), "hold a block"),
    ):
        with pytest.raises(UnsafeMotionError, match=message):
            SkillRunner(arm, CELL, lambda: 0.25).go_home(BLOCK)
        assert len(arm.trace) == 1


def test_the_real_controller_gets_the_simulators_gains():
    config = yaml.safe_load((CONFIG_DIR / "franka_controllers.yaml").read_text())
    gains = config["/**"]["fr3_arm_controller"]["ros__parameters"]["gains"].values()
    assert [gain["p"] for gain in gains] == ARM.model.stiffness.tolist()
    assert [gain["d"] for gain in gains] == ARM.model.damping.tolist()
    for side, sign in (("u_clamp_min", -1), ("u_clamp_max", 1)):
        assert [sign * gain[side] for gain in gains] == ARM.model.clamp.tolist()


def test_a_closed_empty_hand_beside_a_block_holds_nothing():
    arm = PerfectArm(pointing_down_at(0.4, -0.1, 0.024), gap=0.0)
    SkillRunner(arm, CELL, lambda: 0.25).go_home(BLOCK)
    np.testing.assert_allclose(arm.angles(), HOME_ANGLES, atol=1e-6)


def test_lost_joint_states_do_not_make_a_motion_look_cheaper():
    (corner,) = build_motion([Waypoint([0.4, -0.1, 0.17]), Waypoint([0.4, -0.1, 0.05])])
    measured = corner.positions + 0.001
    assert whole_trace(ARM, measured, corner.positions) is measured
    assert whole_trace(ARM, measured[[0, -1]], corner.positions) is corner.positions


CARRY = [
    Waypoint([0.62, -0.15, 0.2], yaw=-1, speed=1.6, blend=0.04),
    Waypoint([0.62, -0.15, 0.03], yaw=-1),
]


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.floats(0.02, 1.0), st.sampled_from([1.0, 0.25]))
def test_a_stop_stays_on_the_path_and_within_the_limits(share, speed):
    whole = build_motion(CARRY)[0].slowed(speed)
    start = share * whole.duration
    if (stop := braked(ARM, whole, start)) is None:
        assert whole.duration - start < 1.0
        return
    check_limits(stop, HOME_ANGLES, ARM)
    assert stop.duration - start < 1.0
    before = np.linspace(0, start, 50)
    np.testing.assert_allclose(stop.sample(before)[0], whole.sample(before)[0], atol=1e-4)
    path, braking = (
        ARM.pose(one.sample(np.linspace(0, one.duration, count))[0])[0]
        for one, count in ((whole, 5000), (stop, 100))
    )
    assert np.linalg.norm(braking[:, None] - path, axis=2).min(axis=1).max() < 0.0005


@pytest.mark.parametrize("seconds", [0.2, 5.0])
def test_fingers_that_move_on_the_way_are_done_well_before_the_hand_arrives(seconds):
    motion = build_motion([Open(0.01, wait=False), Waypoint([0.4, -0.1, 0.1], duration=seconds)])
    targets, ends = motion_targets(ARM, motion, np.append(motion[1].positions[0], [0.04, 0.04]))
    done = targets[np.isclose(targets[:, 7], 0.005).argmax(), :7]
    assert np.linalg.norm(ARM.pose(done[None])[0] - [0.4, -0.1, 0.1]) > 0.05
    assert (ends[0] > 1) == (seconds < 1)


def test_a_free_move_goes_around_a_wall_and_repeats():
    walled = BLOCK.among(np.array([0.5, 0.0, 0.2, 0, 0.3, 0.02, 0.4]))
    way = [Waypoint([0.5, -0.19, 0.15], free=True), Waypoint([0.5, -0.19, 0.1])]
    first, second = (plan_motion(CELL, way, walled)[0] for _ in range(2))
    MotionChecker(CELL).check(first, HOME_ANGLES, walled, 0.08)
    np.testing.assert_array_equal(first[0].positions, second[0].positions)
    with pytest.raises(UnsafeMotionError, match="would hit obstacle"):
        MotionChecker(CELL).check(build_motion(way), HOME_ANGLES, walled, 0.08)


def test_a_cell_limits_the_joints_and_mounts_a_box_on_the_wrist():
    reach = [Waypoint([0.4, -0.1, 0.05])]
    box = {"boxes": [{"position": [0.06, 0, 0.02], "size": [0.03, 0.03, 0.08]}]}
    for change, message in (
        ({"tool": box}, "hand_box0"),
        ({"joint_limits": {"joint1": (0.2, 1)}}, "joint 1"),
    ):
        cell = CELL.model_copy(update=change)
        with pytest.raises(UnsafeMotionError, match=message):
            MotionChecker(cell).check(build_motion(reach), HOME_ANGLES, BLOCK, 0.08)


def test_a_link_keeps_clear_of_a_block_by_more_than_the_arm_strays():
    world = Collisions(CELL, Bodies.of(BLOCK), 0.0)
    beside_wrist = Arm.of(CELL).position(HOME_ANGLES) + [0, 0, 0.3]
    sides, touching, refused = np.arange(0.2, 0, -0.001), [], []
    for side in sides:
        state = BLOCK.at(np.array([beside_wrist + [0, side, 0]]))
        scene = snapshot_of(state, CELL)
        touching.append(world.are_within(scene, world.objects, world.links, 0.0))
        refused.append(bool(Sweep(CELL, state, 0.08).first_hit(HOME_ANGLES[None])))
    assert any(touching)
    assert not refused[0]
    assert sides[refused][0] - sides[touching][0] == pytest.approx(0.009, abs=0.003)
