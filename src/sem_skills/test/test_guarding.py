"""A skill on an arm that follows its trajectories exactly, while a box comes into its way."""

import numpy as np
import pytest

from sem_core.errors import UnsafeMotionError
from sem_tabletop import Grasp, State, Workcell
from sem_tabletop.geometry import inside_any
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.body import Body
from sem_tabletop.motion.braking import braked, resumed
from sem_tabletop.motion.following import Robot
from sem_tabletop.motion.paths import plan_motion
from sem_tabletop.motion.safety import MotionChecker, check_limits
from sem_tabletop.motion.skill_runner import SkillRunner
from sem_tabletop.motion.trajectory import Trajectory
from sem_tabletop.registry import load_skills
from sem_tabletop.space import UnseenSpace, centres

CELL = Workcell.load()
ARM = Arm.of(CELL)
START = State((0,), ("red",), np.array([[0.5, -0.05, 0.02]]))
PARAMS = np.array([0, 0.45, -0.35, -0.12])
(SKILL,) = load_skills(["pick_place"], CELL)


class Scripted(Robot):
    """Also the lookout. The box appears as trajectory `number` begins, 70% along it."""

    def __init__(self, number, waits):
        self.q, self.gap, self.number, self.waits = ARM.home, 0.08, number, waits
        self.box, self.grips, self.stops, self.sent = np.empty((0, 7)), [], 0, 0

    def angles(self):
        return self.q

    def opening(self):
        return self.gap

    def follow(self, trajectory):
        if self.sent == self.number:
            place = ARM.position(trajectory.sample(np.array([0.7 * trajectory.duration]))[0][0])
            self.box = np.array([[*place + [0, 0, 0.06], 0, 0.04, 0.04, 0.04]])
        self.sent += 1
        try:
            self.watch()
        except UnsafeMotionError:
            self.stops += 1
            self._go(braked(ARM, trajectory, 0.15 * trajectory.duration, urgent=True))
            raise
        return self._go(trajectory)

    def _go(self, trajectory):
        for self.q in (path := trajectory.path()):
            assert not inside_any(Body.of(CELL).surface(self.q, True), self.box, 0).any()
        return path

    def grip(self, command):
        self.gap = command.width
        self.grips.append((isinstance(command, Grasp), ARM.position(self.q)))
        return True

    def use(self, tool):
        raise AssertionError

    def newcomers(self):
        return self.box

    def note_busy(self, load=None):
        pass

    def wait_for(self, condition, seconds):
        if not self.waits:
            self.box = self.box[:0]
        return bool(condition())

    def run(self):
        runner = SkillRunner(self, CELL, lambda: 1.0, lookout=self)
        return runner.execute(SKILL, PARAMS, START, lambda: START.at(PARAMS[None, 1:]))


@pytest.mark.parametrize("number", [0, 1, 2])
def test_the_arm_brakes_and_goes_on_once_the_way_is_clear(number):
    (robot := Scripted(number, waits=False)).run()
    assert robot.stops == 1
    np.testing.assert_allclose(robot.grips[-1][1][:2], PARAMS[1:3], atol=0.002)
    np.testing.assert_allclose(robot.q, ARM.home, atol=1e-3)


def test_a_load_is_put_back_if_the_way_stays_blocked():
    robot = Scripted(1, waits=True)
    with pytest.raises(UnsafeMotionError, match="come into the arm's path.*stays there"):
        robot.run()
    (grasped, there), (closed, released) = robot.grips[-2:]
    assert (grasped, closed) == (True, False)
    np.testing.assert_allclose(released, there, atol=1e-3)
    np.testing.assert_allclose(robot.q, ARM.home, atol=1e-3)


def test_the_arm_goes_home_another_way_if_the_work_is_done():
    robot = Scripted(2, waits=True)
    assert robot.run()[1].positions[0, 2] < 0
    np.testing.assert_allclose(robot.q, ARM.home, atol=1e-3)


@pytest.mark.parametrize("share", [0.001, 0.02, 0.3, 0.5, 0.9, 0.94])
def test_a_motion_is_resumed_along_its_path_and_within_the_limits(share):
    motion = plan_motion(CELL, SKILL.policy(START, PARAMS, 0), START)[0]
    for whole in (part for part in motion if isinstance(part, Trajectory)):
        here = whole.sample(np.array([share * whole.duration]))[0][0]
        check_limits(rest := resumed(ARM, whole, share * whole.duration), here, ARM)
        fine = whole.sample(np.linspace(0, whole.duration, 3000))[0]
        assert np.abs(rest.path()[:, None] - fine).max(axis=2).min(axis=1).max() < 3e-3
        np.testing.assert_allclose(rest.positions[[0, -1]], [here, fine[-1]], atol=1e-3)


def test_no_motion_passes_through_unseen_space():
    motion = plan_motion(CELL, SKILL.policy(START, PARAMS, 0), START)[0]
    space = UnseenSpace(np.abs(centres() - [0.45, -0.25, 0.15]).max(axis=1) < 0.05)
    blind = State(
        START.ids, START.colors, START.positions, space=UnseenSpace.unpacked(space.packed())
    )
    MotionChecker(CELL).check(motion, ARM.home, START, 0.08)
    with pytest.raises(UnsafeMotionError, match="has not seen"):
        MotionChecker(CELL).check(motion, ARM.home, blind, 0.08)
