"""The `task_executor` node: plans, executes, checks and replans through the other nodes."""

import time
import uuid
from array import array
from collections.abc import Sequence
from typing import Any

from sem_msgs.action import ExecuteSkill, GoHome, PlanTask, SolveTask
from sem_msgs.msg import Caller, Heartbeat, Progress

from sem_core import NoPlanError, Plan, SemError, State, Step, registry
from sem_core.errors import BusyError, UnavailableError
from sem_core.execution import Episode, Strategy, World, run_episode
from sem_core.learning.run_folder import record_execution
from sem_core.learning.store import Transition
from sem_planner_ros import conversions
from sem_skills.ros.calling import ActionCaller, checked, wait_for
from sem_skills.ros.node import LATCHED, GraphNode, run_node
from sem_skills.ros.observer import Observer
from sem_skills.ros.scenes import scene_message, scene_state
from sem_skills.ros.serving import Goal, GoalServer, Slots

_HEARTBEAT_S = 0.2
_SKILL_S = 120.0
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
        self.create_timer(2.0, self._find_skills)
        self.create_timer(_HEARTBEAT_S, self._beat)
        GoalServer(
            self, SolveTask, "solve_task", self._solve, Slots(1, "another goal owns the arm")
        )

    def trouble(self) -> str:
        """See `GraphNode.trouble`."""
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
        self._beat()
        # Whatever is wrong with the goal must come out before anything moves.
        registry.load_skills(request.skills, self.cell)
        task.check(self.observer.last_known(goal.check))
        goal.report(phase="homing")
        checked(self._home.result(GoHome.Goal(caller=self.caller), remote.patience, goal.check))
        replans = self.options.max_replans
        episode = run_episode(task, remote, remote, request.open_loop, stored, replans, remote.show)
        conversions.fill_result(goal.result, episode, self.cell)
        if episode.error:
            raise episode.error

    def _find_skills(self) -> None:
        for name in registry.skill_names():
            if name not in self._skills:
                self._skills[name] = ActionCaller(self, ExecuteSkill, f"skills/{name}")

    def _beat(self) -> None:
        self._heartbeat.publish(Heartbeat(owner=self.caller.owner, busy=bool(self.goals_running)))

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
        self.patience = _SKILL_S / node.options.speed_scale

    def observe(self) -> State:
        seen, self._just_seen = self._just_seen, None
        if seen is None:
            self._goal.report(phase="observing")
        return seen or self._node.observer.fresh(self._goal.check)

    def execute(self, step: Step, state: State) -> float:
        node = self._node
        request = ExecuteSkill.Goal(params=array("d", step.params), caller=node.caller)
        request.block_ids = state.ids
        result = checked(node.skill(step.skill).result(request, self.patience, self._goal.check))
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
        self._goal.report(phase="planning")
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
        shown = {"plan": conversions.plan_message(plan), "running_step": index}
        executed = conversions.executed_messages(episode)
        self._goal.report(phase="executing", executed=executed, replans=episode.replans, **shown)
        self._node.progress.publish(Progress(stamp=self._node.get_clock().now().to_msg(), **shown))

    def _ask(self, state: State, **fields: object) -> Any:
        given = self._goal.request
        shared = ("task", "conditions", "skills", "time_limit", "preset", "anytime")
        fields |= {name: getattr(given, name) for name in shared}
        request = PlanTask.Goal(start=scene_message(state), observed=True, **fields)
        seconds = self._settings.timeout + _PLANNER_SLACK_S
        return self._node.planner.result(request, seconds, self._goal.check)


def main() -> None:
    """Run the node."""
    run_node(TaskExecutor)


if __name__ == "__main__":
    main()
