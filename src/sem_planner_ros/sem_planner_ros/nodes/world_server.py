"""The `world_server` node: a world's robot or simulation, with its skills as action servers."""

import json
import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from copy import copy
from functools import partial
from typing import Any

from sem_msgs.msg import WorldState
from sem_msgs.srv import Episode, ResetTwin
from std_srvs.srv import Trigger

from sem_core import (
    Arena,
    Array,
    BaseSkill,
    BaseTask,
    InputError,
    ObjectState,
    SemError,
    SkillError,
)
from sem_core.errors import (
    BusyError,
    NotReadyError,
    PerceptionError,
    RobotError,
)
from sem_core.goals.task import ConditionTask
from sem_core.simulating import open_arena, own_task, start_state
from sem_core.support.plugins import reporting_world_errors
from sem_planner_ros.executions import Attempt
from sem_planner_ros.graph_node import run_node
from sem_planner_ros.options import Options
from sem_planner_ros.settling import Settling, shows_effect
from sem_planner_ros.skill_server import SkillServer
from sem_planner_ros.supervision import started, supervised
from sem_ros_util.clock import Check, Clock
from sem_ros_util.node import LATCHED
from sem_ros_util.serving import Goal, serve_in_background

_TIMEOUT_S, _STOP_S, _OBSERVE_S = 300.0, 30.0, 20.0
# A simulation that cannot be stopped runs its skill to the end, however slow that is.
_SIMULATED_S = 6000.0
_WATCH_S, _ASK_AGAIN_S = 2.0, 1.0
_NO_CLOCK = "use_sim_time is set, but nothing is published on /clock"


class WorldServer(SkillServer[Options]):
    """Does one thing at a time with the world's arena. Unless told otherwise, it simulates."""

    def __init__(self, clock: Clock | None = None, **defaults: object) -> None:
        super().__init__("world_server", clock, **{"simulated": True} | defaults)
        self._real, self._seed = not self.options.simulated, self.options.seed
        self._arena: Arena | None = None
        self._launch_scene = self.world.start_state
        self._lock, self._moving = threading.Lock(), False
        # The arena's latest call, with its name. If that is not done, it has outlived its deadline.
        self._call: tuple[str, Future[Any]] | None = None
        self._problem, self._refusal = "waiting for the robot", ""
        self._mistake: InputError | None = None
        self._settling: Settling | None = None
        self._reset_at = WorldState().reset
        self._publisher = self.create_publisher(WorldState, "world_state", LATCHED)
        self.serve()
        serve_in_background(self, Episode, "twin/episode", self._episode)
        self.create_service(Trigger, "world_state/reset", self._forget)
        if self._real:
            self.run_in_background(self._watch_the_robot)
        else:
            with reporting_world_errors():
                self._begin(None)
            serve_in_background(self, ResetTwin, "twin/reset", self._reset)

    def problem(self) -> str:
        """What the robot is waiting for, or why it cannot be observed."""
        with suppress(Exception):
            if own := self._arena and self._arena.problem():
                return own
        waiting = self._refusal or (_NO_CLOCK if self._lacks_clock() else "")
        hung = not self._lock.locked() and self._overdue()
        return hung or self._problem or waiting or self.executions.problem

    def _lacks_clock(self) -> bool:
        return self._real and self.get_parameter("use_sim_time").value and self.sim_time() is None

    def _watch_the_robot(self, over: threading.Event) -> None:
        """Connect, and from then on keep `world_state` fresh between skills."""
        while not over.is_set():
            try:
                if self._arena is None:
                    with reporting_world_errors():
                        arena = self.world.robot(self)
                    self._settling = Settling(self.clock, arena.observation_lag)
                    self._arena, self._mistake = arena, None
                elif not self._moving:
                    with self._exclusive() as arena:
                        self._observe(arena.observe)
                    over.wait(_WATCH_S)
            except Exception as error:
                if self._arena is None:
                    self._problem = f"waiting for the robot: {error}"
                    self._mistake = error if isinstance(error, InputError) else None
                over.wait(_WATCH_S)
            over.wait(0.05)

    def _begin(self, task: BaseTask | None) -> ObjectState:
        self._task, self._arena = (
            own_task(self.world, task),
            open_arena(self.world, task, self._seed),
        )
        return self._publish(self._arena.observe())

    @contextmanager
    def _exclusive(self, check: Check = lambda: None) -> Iterator[Arena]:
        def acquired() -> bool:
            if mistake := self._mistake:
                raise InputError(str(mistake))
            return self._arena is not None and self._lock.acquire(blocking=False)

        if not self.clock.wait_for(acquired, _OBSERVE_S, check):
            raise BusyError("the robot is busy") if self._arena else RobotError(self._problem)
        try:
            if overdue := self._overdue():
                raise RobotError(overdue)
            assert self._arena
            with reporting_world_errors():
                yield self._arena
        finally:
            self._lock.release()

    def _overdue(self) -> str:
        call = self._call
        return (
            f"the robot is hung: {call[0]} has not returned" if call and not call[1].done() else ""
        )

    def _observe(self, look: Callable[[], ObjectState]) -> ObjectState:
        self._call = "observe", (looking := started(look))
        try:
            if not self.clock.wait_for(looking.done, _OBSERVE_S if self._real else _SIMULATED_S):
                raise PerceptionError(f"the robot gave no observation in {_OBSERVE_S:g} s")
            return self._publish(looking.result())
        except SemError as error:
            self._problem = f"cannot observe: {error}" if self._real else ""
            raise

    def _publish(self, state: ObjectState) -> ObjectState:
        if not isinstance(state, ObjectState):
            raise PerceptionError("observe and confirm must return a state, made by `World.state`")
        for kind in (kind for kind in state.layout.types if kind.unique):
            if (count := len(state.of_type(kind.name))) != 1:
                raise PerceptionError(f"there must be exactly one {kind.name}, not {count}")
        message = WorldState(scene=self.messages.scene(state), reset=self._reset_at)
        message.header.frame_id = self.options.frame
        message.header.stamp = message.since = self.get_clock().now().to_msg()
        self._publisher.publish(message)
        self._problem = ""
        if self._settling:
            self._settling.note(state)
        return state

    def _settled(
        self,
        arena: Arena,
        check: Check,
        awaited: Callable[[ObjectState], bool] = lambda _: True,
    ) -> ObjectState:
        """A state to decide by. That of a simulation needs no time to catch up."""
        look = partial(self._observe, arena.observe)
        return self._settling.settled(look, check, awaited) if self._settling else look()

    def go_home(self, goal: Goal) -> None:
        """Such a robot has no home, but every goal begins with this call."""
        if self._real and not goal.request.within_goal:
            check = self.admission.admit(goal)
            with self._exclusive(check) as arena:
                self._take_over(arena, check)

    def _take_over(self, arena: Arena, check: Check) -> None:
        if self._settling and arena.claim(check):
            self._settling.disturb(effect_unknown=True)

    def execute(self, skill: BaseSkill, goal: Goal) -> None:
        """Try again for as long as the robot is not ready to begin."""
        # A simulation shares its cores with its executor, whose silence then says nothing.
        check = self.admission.admit(goal) if self._real else goal.check
        if self._real and not goal.request.caller.owner:
            with self._exclusive(check) as arena:
                self._take_over(arena, check)
        first_refused = math.inf
        try:
            while True:
                try:
                    with self._exclusive(check) as arena:
                        return self._attempt(arena, skill, goal, check)
                except NotReadyError as error:
                    first_refused = min(first_refused, self.clock.now())
                    if self.clock.now() - first_refused >= error.patience:
                        raise
                    self._refusal = f"waiting: {error}"
                    goal.report(phase="waiting", detail=self._refusal)
                self.clock.sleep(_ASK_AGAIN_S, check)
        finally:
            self._refusal = ""

    def _attempt(self, arena: Arena, skill: BaseSkill, goal: Goal, goal_check: Check) -> None:
        def check() -> None:
            arena.check_interrupted()
            goal_check()

        if self._lacks_clock():
            raise NotReadyError(_NO_CLOCK)
        state, expected = self._settled(arena, check), self.messages.state(goal.request.expected)
        check()
        # A simulated arena checks the precondition in its own way.
        with self.attempting(skill, state, goal, checked=self._real) as (params, attempt):
            try:
                attempt.cost = float(self._run(arena, skill, state, params, goal, goal_check))
            except SkillError as error:
                attempt.cost = error.cost
                # With nothing expected of it, a failure may well have changed nothing.
                shown = partial(shows_effect, state, expected or state)
                self._observe_the_end(arena, attempt, check, shown)
                raise
            except SemError as error:
                if not error.nothing_ran:
                    self._glance_at_the_end(arena, attempt)
                raise
            self._observe_the_end(arena, attempt, check, partial(shows_effect, state, expected))

    def _observe_the_end(
        self, arena: Arena, attempt: Attempt, check: Check, shown: Callable[[ObjectState], bool]
    ) -> None:
        if self._settling:
            self._settling.disturb()
        try:
            attempt.final = self._settled(arena, check, shown)
        except SemError:
            self._glance_at_the_end(arena, attempt)
            raise
        arena.check_interrupted()

    def _glance_at_the_end(self, arena: Arena, attempt: Attempt) -> None:
        """The result of a skill that was cut short must not wait. The next decision does."""
        if self._settling:
            self._settling.disturb(effect_unknown=True)
        with suppress(SemError):
            if not self._overdue():
                attempt.final = self._observe(arena.observe)

    def _run(
        self,
        arena: Arena,
        skill: BaseSkill,
        state: ObjectState,
        params: Array,
        goal: Goal,
        check: Check,
    ) -> float:
        usual, stop_s = (_TIMEOUT_S, _STOP_S) if self._real else (math.inf, _SIMULATED_S)
        goal.report(phase="moving")
        arena.on_feedback, self._moving = lambda text: goal.report(detail=text), True
        self._call = (
            skill.name,
            (running := started(lambda: arena.execute(skill.name, params, state))),
        )
        try:
            clock, timeout = self.robot_clock, skill.timeout or usual
            return supervised(running, arena, skill.name, clock, check, timeout, stop_s)
        finally:
            arena.on_feedback, self._moving = lambda _: None, False

    def _episode(self, request: Any, response: Any) -> None:
        self._check_idle()
        with self._exclusive() as arena:
            task = (
                self.messages.named_task(request.task, request.goal)
                if request.task or request.goal
                else None
            )
            # In a simulation, a named task has an episode of its own.
            resets = not (self._real or task is None or isinstance(task, ConditionTask))
            if request.what == Episode.Request.DETAILS:
                state = None
            elif task and request.what == Episode.Request.CONFIRM:
                seen = self._settled(arena, arena.check_interrupted)
                state = self._observe(lambda: arena.confirm(task, seen))
                arena.check_interrupted()
            elif resets and request.what == Episode.Request.BEGIN:
                state = self._begin(task)
            elif task and resets and task.name != self._task.name:
                state = start_state(self.world, task, self._seed)
            elif request.what == Episode.Request.BEGIN:
                # It serves only to check the goal, and the robot may not be free yet.
                state = self._observe(arena.observe)
            else:
                check = arena.check_interrupted if request.what == Episode.Request.LOOK else None
                state = self._settled(arena, check or (lambda: None))
            assert self._arena
            response.scene, response.details = (
                self.messages.scene(state),
                json.dumps(self._arena.details()),
            )

    def _reset(self, request: Any, _: Any) -> None:
        self._check_idle()
        if request.scene.blocks or request.faults:
            raise InputError(f"{self.world.name} is reset by a seed or by objects alone")
        with self._exclusive():
            self.world, self._seed = copy(self.world), request.seed
            given = self.messages.state(request.scene, invented=True)
            self.world.start_state = given or self._launch_scene
            self._reset_at = self.get_clock().now().to_msg()
            self._begin(self._task)

    def _forget(self, _: Any, response: Any) -> Any:
        response.success, response.message = True, "no object is remembered between observations"
        return response

    def _check_idle(self) -> None:
        if self._moving:
            raise BusyError("a skill is running")


def main() -> None:
    """Run the node."""
    run_node(WorldServer)


if __name__ == "__main__":
    main()
