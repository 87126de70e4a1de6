"""The `task_executor` node: plans, executes, checks and replans through the other nodes."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from sem_msgs.action import SolveTask
from sem_msgs.msg import Heartbeat, Plan, Progress
from std_srvs.srv import Trigger

from sem_core import BaseTask, Catalog, SemError, Step
from sem_core.errors import BusyError, InterruptedByOthersError, RobotError
from sem_core.execution.episode import Episode
from sem_core.execution.loop import GoalRun
from sem_planner_ros import conversions
from sem_planner_ros.executor_links import ExecutorLinks
from sem_planner_ros.graph_node import GraphNode, run_node
from sem_planner_ros.options import Options
from sem_planner_ros.remote import Remote
from sem_ros_util.clock import Clock
from sem_ros_util.serving import Goal, GoalServer, GoalSlots

_HEARTBEAT_S = 0.2
_QUIET_S = 1.5


class TaskExecutor(GraphNode[Options]):
    """One goal at a time. Its heartbeat keeps the arm moving and other callers away."""

    def __init__(self, clock: Clock | None = None, **defaults: object) -> None:
        super().__init__("task_executor", clock, **defaults)
        self._links = ExecutorLinks(self)
        self._rival_heard = -math.inf
        # After this, no goal that was already waiting may move the robot.
        self._halt: SemError | None = None
        self._heartbeat = self.create_publisher(Heartbeat, "executor_heartbeat", 10)
        self.create_subscription(Heartbeat, "executor_heartbeat", self._on_heartbeat, 10)
        self.every(_HEARTBEAT_S, self._beat)
        self._slots = GoalSlots(
            1, "another goal owns the robot; cancel it, or send this one with `replace` or `queue`"
        )
        GoalServer(self, SolveTask, "solve_task", self._solve, None, _QUIET_S)
        self.create_service(Trigger, "pause", partial(self._set_paused, True))
        self.create_service(Trigger, "resume", partial(self._set_paused, False))

    def problem(self) -> str:
        """A rival executor, the servers that are missing, or a run folder that is full."""
        servers = self._links.planner, self._links.home
        absent = [caller.name for caller in servers if not caller.ready()]
        waiting = f"waiting for {', '.join(absent)}" if absent else ""
        return self._rivalry() or waiting or self._links.storage_problem

    def _solve(self, goal: Goal) -> None:
        request, messages, links = goal.request, self.messages, self._links
        conversions.fill_result(goal.result, Episode(), messages)
        task = conversions.goal_task(request, messages)
        remote = Remote(links, goal, task)
        stored = conversions.plan_from(request.plan, messages).steps or None
        if rivalry := self._rivalry():
            raise BusyError(rivalry)
        # Whatever is wrong with the goal must come out before anything moves, or is replaced.
        Catalog.of(self.world).load_skills(request.skills)
        links.check_models(goal.check)
        if request.replace and self._slots.goals:
            goal.report(phase="waiting", summary="waiting for the running goal's skill to end")
            if state := links.world.last_known(goal.check):
                task.check(state)
        elif request.queue and self._slots.goals:
            goal.report(phase="waiting", summary="waiting for the goals ahead of it")
        earlier = self._halt
        try:
            with self._slots.held(goal, request.replace, request.queue):
                if self._halt and self._halt is not earlier:
                    raise type(self._halt)(f"the goal ahead of it ended so: {self._halt}")
                episode = self._run(goal, task, remote, stored)
                if isinstance(episode.error, InterruptedByOthersError | RobotError):
                    self._halt = episode.error
        finally:
            # A goal that replaces a paused one starts paused: someone may be in the cell.
            links.paused &= bool(self._slots.goals)
        conversions.fill_result(goal.result, episode, messages)
        goal.result.not_recorded = remote.not_recorded
        if episode.error:
            raise episode.error

    def _run(
        self, goal: Goal, task: BaseTask, remote: Remote, stored: Sequence[Step] | None
    ) -> Episode:
        self._beat()
        links = self._links
        links.show(Progress(plan=Plan(goal=task.describe())))
        try:
            remote.wait_while_paused()
            remote.prepare()
            remote.take_over()
            remote.recall()
            run = GoalRun(self.world, task, remote, remote, goal.request.open_loop)
            run.experience, run.on_step = remote.experience, remote.show
            run.max_replans = lambda: self.options.max_replans
            episode = run.run(stored)
            remote.remember()
        except SemError as error:
            episode = Episode(error)
        links.shown.outcome = str(episode.error or "goal reached")
        links.shown.failed = not episode.success
        links.show(links.shown)
        return episode

    def _set_paused(self, paused: bool, _: Any, response: Any) -> Any:
        response.success = bool(self._slots.goals)
        self._links.paused = paused and response.success
        done = (
            "the goal will hold once its present skill has ended" if paused else "the goal goes on"
        )
        response.message = done if response.success else "no goal is running"
        return response

    def _beat(self) -> None:
        self._heartbeat.publish(
            Heartbeat(owner=self._links.caller.owner, busy=bool(self._slots.goals))
        )

    def _on_heartbeat(self, message: Any) -> None:
        if message.owner != self._links.caller.owner:
            self._rival_heard = self.clock.now()

    def _rivalry(self) -> str:
        """Two graphs would both get each goal, and one of them may drive a real arm."""
        if self.clock.now() - self._rival_heard > 5 * _HEARTBEAT_S:
            return ""
        return "two task_executors are running; give each graph its own namespace or ROS_DOMAIN_ID"


def main() -> None:
    """Run the node."""
    run_node(TaskExecutor)


if __name__ == "__main__":
    main()
