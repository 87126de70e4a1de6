"""The `skill_server` node: the only one that commands the robot."""

from array import array
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
from sem_msgs.action import ExecuteSkill, Recover
from sem_msgs.msg import Handling

from sem_core import BaseSkill, InputError, ObjectState, SemError
from sem_core.errors import GraspError, PerceptionError, RobotError
from sem_planner_ros import skill_server
from sem_ros_util.clock import Check, Clock
from sem_ros_util.node import LATCHED, run_node
from sem_ros_util.serving import Goal, GoalServer
from sem_tabletop import Skill, State, Waypoint, registry
from sem_tabletop.motion.skill_runner import SkillRunner
from sem_tabletop.perception.looking import Wishes
from sem_tabletop_ros.cameras import Cameras
from sem_tabletop_ros.drivers.robot import RobotClient
from sem_tabletop_ros.node import TabletopNode
from sem_tabletop_ros.observer import Observer
from sem_tabletop_ros.options import TabletopOptions
from sem_tabletop_ros.scenes import box_rows

_DRIVER_PATIENCE_S, _COMING_TO_REST_S = 5.0, 0.3
# If the objects are not all seen this soon, the arm is taken to be in the way.
_GLANCE_S = 2.5


class SkillServer(skill_server.SkillServer[TabletopOptions], TabletopNode):
    """The tabletop's, which also serves `recover`."""

    def __init__(self, clock: Clock | None = None, **defaults: object) -> None:
        super().__init__("skill_server", clock, **defaults)
        self._robot, self._observer = RobotClient(self), Observer(self)
        self._cameras, simulated = Cameras(self, self._observer), self.options.simulated
        self._runner = SkillRunner(
            self._robot, self.cell, lambda: self.options.speed_scale, simulated, self._cameras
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
            assert expected is None or isinstance(expected, State)
            if self._cameras.present and not goal.request.caller.owner:
                self._go_home(check)
                self._look_around(Wishes.survey(), renew=True)
            state = self._look(self._observer.current, check).as_limited_in(expected)
            state = self._runner.with_hand(state) if stays else state
            if state.shifts:
                (skill,) = registry.load_skills([skill.name], self.cell.shifted(state.shifts))

            def observe() -> State:
                handled = np.isin(state.ids, list(self._runner.handled))
                seen = self._look_after(Wishes.after(state, expected, handled), check, expected)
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

    def _look_after(self, wishes: Wishes, check: Check, expected: State | None) -> State:
        """Observe what a skill has done, from more views if one does not show it all."""
        if self._cameras.present and self._runner.at_home():
            self._look_around(wishes)
            try:
                return self._look(self._observer.fresh, check)
            except PerceptionError:
                if wishes.everything or not any(m.on_hand for m in self._cameras.see().mounts):
                    raise
            self._look_around(Wishes.survey(), renew=True)
        self._tell_where_the_arm_is()
        return self._look(self._observer.fresh, check, expected)

    def _look_around(self, wishes: Wishes, renew: bool = False) -> None:
        self._handling.publish(Handling(away=True))
        self._cameras.look(wishes, self._runner, self._robot.angles, renew)
        self._cameras.see()
        self._tell_where_the_arm_is()

    def _look(
        self, see: Callable[..., State], check: Check, expected: ObjectState | None = None
    ) -> State:
        """Observe the objects, from home if the arm hides one."""
        if self._cameras.present and not self._runner.stays_out():
            return self._cameras.see().added_to(see(check))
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
        """For calibration, when no camera can be believed: the cell holds this one cube alone.

        Four numbers in place of seven put the empty hand there, with that yaw.
        """
        params = np.array(goal.request.params)
        if params.shape == (4,):
            with self._arm_for(goal), self._runner.unguarded():
                self._runner.hover(Waypoint(params[:3], yaw=float(params[3]), speed=0.5))
                self.clock.sleep(_COMING_TO_REST_S)
                goal.result.angles = array("d", self._robot.angles())
            return
        if params.shape != (7,) or not np.isfinite(params).all():
            raise InputError("expected where the cube is, where it is to go, and its size")
        (skill,) = registry.load_skills(["pick_place"], self.cell)
        # Said to be turned, it is taken by its other two faces each time.
        cube = State((0,), ("red",), params[None, :3], params[6], np.array([np.pi / 2]))
        with self._arm_for(goal), self._runner.unguarded():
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
                self._go_home(check)
            if self._cameras.present and goal.request.caller.owner:
                goal.report(phase="looking")
                if goal.request.look_into:
                    self._look_around(Wishes.into(list(box_rows(goal.request.look_into))))
                elif not goal.request.within_goal:
                    self._look_around(Wishes.survey(), renew=True)

    def _go_home(self, check: Check) -> None:
        if not self._cameras.present:
            return self._runner.go_home(self._observer.last_known(check))
        # No object need be known yet, since it is only from home that the arm looks for them.
        sight = self._cameras.see()
        nothing = State((), (), np.empty((0, 3))).among(np.vstack([sight.objects, sight.obstacles]))
        return self._runner.go_home(
            replace(self._observer.latest() or nothing, shifts=sight.shifts)
        )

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
            robot.check = self._cameras.check = check
            try:
                yield check
            finally:
                robot.check = self._cameras.check = lambda: None
                self._cameras.note_idle()
                self._tell_where_the_arm_is()


def main() -> None:
    """Run the node."""
    run_node(SkillServer)


if __name__ == "__main__":
    main()
