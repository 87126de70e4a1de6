"""The `skill_server` node: the only one that commands the robot."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

import numpy as np
from sem_msgs.action import ExecuteSkill, Recover
from sem_msgs.msg import Handling

from sem_core import BaseSkill, InputError, ObjectState, SemError
from sem_core.errors import GraspError, PerceptionError, RobotError
from sem_planner_ros import skill_server
from sem_ros_util.clock import Check, Clock
from sem_ros_util.node import LATCHED, run_node
from sem_ros_util.serving import Goal, GoalServer
from sem_tabletop import Skill, State, registry
from sem_tabletop.motion.skill_runner import SkillRunner
from sem_tabletop_ros.franka.client import FrankaClient
from sem_tabletop_ros.node import TabletopNode
from sem_tabletop_ros.observer import Observer
from sem_tabletop_ros.options import TabletopOptions

_DRIVER_PATIENCE_S = 5.0
# If the objects are not all seen this soon, the arm is taken to be in the way.
_GLANCE_S = 2.5


class SkillServer(skill_server.SkillServer[TabletopOptions], TabletopNode):
    """The Franka's, which also serves `recover`."""

    def __init__(self, clock: Clock | None = None, **defaults: object) -> None:
        super().__init__("skill_server", clock, **defaults)
        self._robot, self._observer = FrankaClient(self), Observer(self)
        self._runner = SkillRunner(
            self._robot, self.cell, lambda: self.options.speed_scale, self.options.simulated
        )
        self._handling = self.create_publisher(Handling, "handling", LATCHED)
        self.serve()
        GoalServer(self, Recover, "recover", self._recover, self.slot)
        GoalServer(self, Recover, "_start_controller", self._start_controller, self.slot)
        GoalServer(self, ExecuteSkill, "_move_unseen_cube", self._move_unseen_cube, self.slot)

    def problem(self) -> str:
        """What is wrong with the driver, or is still to be done to it."""
        robot = self._robot
        in_the_way = robot.missing() or robot.driver.unlimited() or robot.servers.problem()
        return in_the_way or self.executions.problem

    def skill_names(self) -> Iterable[str]:
        """Those that the cell does not allow too, so that a goal for one is told why."""
        return registry.skill_names()

    def execute(self, skill: BaseSkill, goal: Goal) -> None:
        """By checked motions, which end at home unless the expected scene has a hand."""
        assert isinstance(skill, Skill)
        with self._arm_for(goal) as check:
            goal.report(phase="observing")
            stays = bool(goal.request.expected.hand)
            expected = self.messages.state(goal.request.expected)
            state = self._look(self._observer.current, check).as_limited_in(expected)
            state = self._runner.with_hand(state) if stays else state

            def observe() -> State:
                self._tell_where_the_arm_is()
                seen = self._look(self._observer.fresh, check, expected)
                self._handling.publish(Handling(away=True))
                return seen.as_limited_in(expected)

            with self.attempting(skill, state, goal) as (params, attempt):
                goal.report(phase="moving")
                self._handling.publish(Handling(away=True))
                try:
                    attempt.cost, attempt.final = self._runner.execute(
                        skill, params, state, observe
                    )
                except SemError as error:
                    # The cost is the way that the hand has gone since the skill began.
                    error.nothing_ran = not (error.cost or isinstance(error, GraspError))
                    with suppress(SemError):
                        attempt.final = observe() if isinstance(error, GraspError) else None
                    raise

    def _look(
        self, see: Callable[..., State], check: Check, expected: ObjectState | None = None
    ) -> State:
        """Observe the objects, from home if the arm hides one."""
        if self._runner.stays_out():
            with suppress(PerceptionError):
                state = see(check, _GLANCE_S)
                self._runner.handled.clear()
                return state
            known = self._observer.last_known(check)
            # What has just been put down may be the very thing that is hidden.
            if isinstance(expected, State) and expected.ids == known.ids:
                moved = expected.boxes[expected.changed(known)]
                known = known.among(np.vstack([known.obstacles, moved]), known.unseen)
            self._runner.go_home(known)
            self._tell_where_the_arm_is()
        return see(check)

    def _move_unseen_cube(self, goal: Goal) -> None:
        """For calibration, when no camera can be believed: the cell holds this one cube alone."""
        params = np.array(goal.request.params)
        if params.shape != (7,) or not np.isfinite(params).all():
            raise InputError("expected where the cube is, where it is to go, and its size")
        (skill,) = registry.load_skills(["pick_place"], self.cell)
        # Said to be turned, it is taken by its other two faces each time.
        cube = State((0,), ("red",), params[None, :3], params[6], np.array([np.pi / 2]))
        with self._arm_for(goal):
            moved = cube.at(params[None, 3:6])
            self._runner.execute(skill, np.append(0, params[3:6]), cube, lambda: moved)

    def go_home(self, goal: Goal) -> None:
        """With `release`, the hand opens first."""
        with self._arm_for(goal, begins=not goal.request.within_goal) as check:
            goal.report(phase="homing")
            self._tell_where_the_arm_is()
            if goal.request.release:
                self._runner.release_and_go_home(lambda: self._observer.last_known(check))
            else:
                self._runner.go_home(self._observer.last_known(check))

    def _recover(self, goal: Goal) -> None:
        check = self.admission.admit(goal)
        goal.report(phase="recovering")
        self._robot.driver.recover(check)

    def _start_controller(self, goal: Goal) -> None:
        self._robot.driver.start(self.admission.admit(goal))

    def _tell_where_the_arm_is(self) -> None:
        """So that `world_state` takes no block for gone that the arm hides, or has knocked away."""
        away = True
        with suppress(SemError):
            away = not self._runner.at_home()
        self._handling.publish(Handling(away=away, ids=sorted(self._runner.handled)))
        if not away:
            self._runner.handled.clear()

    @contextmanager
    def _arm_for(self, goal: Goal, begins: bool = False) -> Iterator[Check]:
        """A goal of the executor's `begins` by going home. Any other caller's begins anyway."""
        admitted, robot = self.admission.admit(goal), self._robot

        def check() -> None:
            robot.servers.check()
            admitted()

        if not self.clock.wait_for(lambda: not robot.missing(), _DRIVER_PATIENCE_S, admitted):
            raise robot.driver.diagnose() or RobotError(
                robot.missing().replace("waiting for", "cannot reach")
            )
        if begins or not goal.request.caller.owner:
            robot.servers.claim(admitted)
        robot.servers.await_free(admitted)
        with robot.driver.in_use(check):
            robot.check = check
            try:
                yield check
            finally:
                robot.check = lambda: None
                self._tell_where_the_arm_is()


def main() -> None:
    """Run the node."""
    run_node(SkillServer)


if __name__ == "__main__":
    main()
