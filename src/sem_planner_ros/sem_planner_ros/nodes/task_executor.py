"""The `task_executor` node: plans, executes, checks and replans through the other nodes."""

import time
import uuid
from array import array
from collections.abc import Sequence
from functools import partial
from typing import Any

from sem_msgs.action import ExecuteSkill, GoHome, PlanTask, SolveTask
from sem_msgs.msg import Caller, Heartbeat, Progress
from std_srvs.srv import Trigger

from sem_core import NoPlanError, Plan, SemError, State, Step, Task, registry
from sem_core.errors import BusyError, CancelledError, UnavailableError
from sem_core.execution import Episode, Strategy, World, run_episode
from sem_core.learning.run_folder import record_execution
from sem_core.learning.store import Transition
from sem_core.tabletop.perception.verdict import confirmed
from sem_planner_ros import conversions
from sem_ros_util.calling import ActionCaller, checked, wait_for
from sem_ros_util.node import LATCHED, GraphNode, run_node
from sem_ros_util.observer import Observer
from sem_ros_util.scenes import scene_message, scene_state
from sem_ros_util.serving import Goal, GoalServer, Slots

_HEARTBEAT_S = 0.2
# Long enough for a skill at the lowest speed; its feedback proves it alive meanwhile.
_SKILL_S = 6000.0
_PAUSE_S = 3600.0
_QUIET_S = 1.5
_PLANNER_SLACK_S = 90.0


class TaskExecutor(GraphNode):
    """One goal at a time. Its heartbeat keeps the arm moving and other callers away."""

    def __init__(self) -> None:
        super().__init__("task_executor")
        self.caller = Caller(owner=uuid.uuid4().hex, simulated=self.options.simulated)
        self.observer = Observer(self)
        self.planner = ActionCaller(self, PlanTask, "plan_task")
        self.progress = self.create_publisher(Progress, "plan_progress", LATCHED)
        self._home = ActionCaller(self, GoHome, "go_home")
        self._skills: dict[str, ActionCaller] = {}
        self._rival_heard = -1.0
        self._heartbeat = self.create_publisher(Heartbeat, "executor_heartbeat", 10)
        self.create_subscription(Heartbeat, "executor_heartbeat", self._on_heartbeat, 10)
        self._find_skills()
        self.every(2.0, self._find_skills)
        self.every(_HEARTBEAT_S, self._beat)
        self.paused = False
        self._arm = Slots(
            1, "another goal owns the arm; cancel it, or send this one with `replace`"
        )
        GoalServer(self, SolveTask, "solve_task", self._solve, None, _QUIET_S)
        self.create_service(Trigger, "pause", partial(self._set_paused, True))
        self.create_service(Trigger, "resume", partial(self._set_paused, False))

    def trouble(self) -> str:
        """A rival executor, or the servers that are missing."""
        absent = [caller.name for caller in (self.planner, self._home) if not caller.ready()]
        return self._rivalry() or (f"waiting for {', '.join(absent)}" if absent else "")

    def skill(self, name: str) -> ActionCaller:
        """The client of a skill's action."""
        if not wait_for(lambda: name in self._skills, 5.0):
            raise UnavailableError(f"the skill {name} is not installed beside task_executor")
        return self._skills[name]

    def _solve(self, goal: Goal) -> None:
        request = goal.request
        conversions.fill_result(goal.result, Episode(), self.cell)
        task = conversions.goal_task(request, self.cell)
        remote = _Remote(self, goal)
        stored = conversions.plan_from(request.plan).steps or None
        if rivalry := self._rivalry():
            raise BusyError(rivalry)
        # Whatever is wrong with the goal must come out before anything moves, or is replaced.
        registry.load_skills(request.skills, self.cell)
        if request.replace and self._arm.goals:
            goal.report(phase="waiting", summary="waiting for the running goal's skill to end")
            task.check(self.observer.last_known(goal.check))
        try:
            with self._arm.held(goal, request.replace):
                self._beat()
                remote.hold()
                task.check(self.observer.last_known(goal.give_way))
                remote.enter("homing")
                checked(self._home.result(GoHome.Goal(caller=self.caller), _SKILL_S, goal.check))
                episode = run_episode(
                    task,
                    remote,
                    remote,
                    request.open_loop,
                    stored,
                    lambda: self.options.max_replans,
                    remote.show,
                )
        finally:
            # A goal that replaces a paused one starts paused: someone may be in the cell.
            self.paused &= bool(self._arm.goals)
        conversions.fill_result(goal.result, episode, self.cell)
        if episode.error:
            raise episode.error

    def _set_paused(self, paused: bool, _: Any, response: Any) -> Any:
        response.success = bool(self._arm.goals)
        self.paused = paused and response.success
        done = (
            "the goal will hold once its present skill has ended" if paused else "the goal goes on"
        )
        response.message = done if response.success else "no goal is running"
        return response

    def _find_skills(self) -> None:
        for name in registry.skill_names():
            if name not in self._skills:
                self._skills[name] = ActionCaller(self, ExecuteSkill, f"skills/{name}")

    def _beat(self) -> None:
        self._heartbeat.publish(Heartbeat(owner=self.caller.owner, busy=bool(self._arm.goals)))

    def _on_heartbeat(self, message: Any) -> None:
        if message.owner != self.caller.owner:
            self._rival_heard = time.monotonic()

    def _rivalry(self) -> str:
        """Two graphs would both get each goal, and one of them may drive a real arm."""
        if time.monotonic() - self._rival_heard > 5 * _HEARTBEAT_S:
            return ""
        return "two task_executors are running; give each graph its own namespace or ROS_DOMAIN_ID"


class _Remote(World, Strategy):
    """The other nodes, as one goal's world and source of plans."""

    def __init__(self, node: TaskExecutor, goal: Goal) -> None:
        self._node, self._goal = node, goal
        self._settings = conversions.goal_settings(goal.request)
        self._just_seen: State | None = None

    def enter(self, phase: str) -> None:
        """Tell the client what goes on now."""
        self._goal.report(phase=phase, summary=phase)

    def hold(self) -> bool:
        self._goal.give_way()
        if not self._node.paused:
            return False
        self.enter("paused")
        if not wait_for(lambda: not self._node.paused, _PAUSE_S, self._goal.give_way):
            raise CancelledError(f"the goal was paused for more than {_PAUSE_S:g} s")
        return True

    def confirm(self, task: Task, state: State) -> State:
        return confirmed(task, state, lambda: self._node.observer.fresh(self._goal.check))

    def observe(self) -> State:
        seen, self._just_seen = self._just_seen, None
        if seen is None:
            self.enter("observing")
        return seen or self._node.observer.fresh(self._goal.give_way)

    def execute(self, step: Step, state: State) -> float:
        node = self._node
        request = ExecuteSkill.Goal(params=array("d", step.params), caller=node.caller)
        request.block_ids = state.ids
        result = checked(node.skill(step.skill).result(request, _SKILL_S, self._goal.check))
        start, self._just_seen = scene_state(result.start), scene_state(result.final)
        if start.ids == self._just_seen.ids:
            end, source = self._just_seen.positions, "twin" if node.options.simulated else "robot"
            transition = Transition(step.skill, start, step.params, end, result.cost, source)
            try:
                record_execution(node.options.run_folder, node.cell, transition)
            except SemError as error:
                node.get_logger().warning(f"this execution was not recorded: {error}")
        return float(result.cost)

    def plan(self, state: State, attempt: int) -> Plan:
        self.enter("planning")
        result = self._ask(state, seed=(self._goal.request.seed + attempt) % 2**32)
        if result.error_code == NoPlanError.code:
            raise NoPlanError(result.error_msg, result.plan_time_s, result.expansions)
        return conversions.plan_from(checked(result).plan, result.plan_time_s, result.expansions)

    def recheck(self, state: State, steps: Sequence[Step]) -> Plan | None:
        result = self._ask(state, plan=conversions.plan_message(Plan(state, tuple(steps))))
        failed = result.error_code == NoPlanError.code
        return None if failed else conversions.plan_from(checked(result).plan)

    def show(self, episode: Episode, plan: Plan, index: int) -> None:
        """Tell the client and the visualizer which step runs."""
        self._goal.report(phase="executing", **conversions.progress_fields(episode, plan, index))
        shown = {"plan": conversions.plan_message(plan), "running_step": index}
        self._node.progress.publish(Progress(stamp=self._node.get_clock().now().to_msg(), **shown))

    def _ask(self, state: State, **fields: object) -> Any:
        given = self._goal.request
        shared = ("task", "conditions", "skills", "time_limit", "preset", "anytime")
        fields |= {name: getattr(given, name) for name in shared}
        request = PlanTask.Goal(start=scene_message(state), observed=True, **fields)
        seconds = self._settings.timeout + _PLANNER_SLACK_S
        return self._node.planner.result(request, seconds, self._goal.give_way)


def main() -> None:
    """Run the node."""
    run_node(TaskExecutor)


if __name__ == "__main__":
    main()
