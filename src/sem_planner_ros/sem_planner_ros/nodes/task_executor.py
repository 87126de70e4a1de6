"""The `task_executor` node: plans, executes, checks and replans through the other nodes."""

import math
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from sem_msgs.action import ExecuteSkill, GoHome, PlanTask, SolveTask
from sem_msgs.msg import Caller, Heartbeat, Progress
from sem_msgs.srv import Episode as EpisodeService
from std_srvs.srv import Trigger

from sem_core import BaseTask, SemError, Step
from sem_core.errors import BusyError, UnavailableError
from sem_core.execution.episode import Episode
from sem_core.execution.loop import GoalRun
from sem_core.tabletop.world import Tabletop
from sem_planner_ros import conversions
from sem_planner_ros.remote import SKILL_S, Remote, RemoteEpisode
from sem_ros_util.calling import ActionCaller, ServiceCaller, checked
from sem_ros_util.clock import Clock
from sem_ros_util.node import LATCHED, GraphNode, run_node
from sem_ros_util.observer import Observer
from sem_ros_util.serving import Goal, GoalServer, Slots

_HEARTBEAT_S = 0.2
_QUIET_S = 1.5


class TaskExecutor(GraphNode):
    """One goal at a time. Its heartbeat keeps the arm moving and other callers away."""

    def __init__(self, clock: Clock | None = None, **defaults: object) -> None:
        super().__init__("task_executor", clock, **defaults)
        self.caller = Caller(owner=uuid.uuid4().hex, simulated=self.options.simulated)
        self.observer = Observer(self)
        self.planner = ActionCaller(self, PlanTask, "plan_task")
        self.episode = ServiceCaller(self, EpisodeService, "twin/episode")
        self._shown = Progress()
        self._progress = self.create_publisher(Progress, "plan_progress", LATCHED)
        self._home = ActionCaller(self, GoHome, "go_home")
        self._skills: dict[str, ActionCaller] = {}
        self._rival_heard = -math.inf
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
        if not self.clock.wait_for(lambda: name in self._skills, 5.0):
            raise UnavailableError(f"the skill {name} is not installed beside task_executor")
        return self._skills[name]

    def show(self, progress: Any) -> None:
        """Publish the plan that is being followed."""
        progress.stamp, self._shown = self.get_clock().now().to_msg(), progress
        self._progress.publish(progress)

    @contextmanager
    def warning_only(self, consequence: str) -> Iterator[None]:
        """For work whose failure must not end a goal."""
        try:
            yield
        except SemError as error:
            self.get_logger().warning(f"{consequence}: {error}")

    def _solve(self, goal: Goal) -> None:
        request, world = goal.request, self.world
        conversions.fill_result(goal.result, Episode(), world)
        task = conversions.goal_task(request, world)
        remote = (Remote if isinstance(world, Tabletop) else RemoteEpisode)(self, goal)
        stored = conversions.plan_from(request.plan, world).steps or None
        if rivalry := self._rivalry():
            raise BusyError(rivalry)
        # Whatever is wrong with the goal must come out before anything moves, or is replaced.
        world._load_skills(request.skills)
        if request.replace and self._arm.goals and isinstance(world, Tabletop):
            goal.report(phase="waiting", summary="waiting for the running goal's skill to end")
            task.check(self.observer.last_known(goal.check))
        try:
            with self._arm.held(goal, request.replace):
                episode = self._run(goal, task, remote, stored)
        finally:
            # A goal that replaces a paused one starts paused: someone may be in the cell.
            self.paused &= bool(self._arm.goals)
        conversions.fill_result(goal.result, episode, world)
        if episode.error:
            raise episode.error

    def _run(
        self, goal: Goal, task: BaseTask, remote: Remote, stored: Sequence[Step] | None
    ) -> Episode:
        self._beat()
        self._shown = Progress()
        try:
            remote._hold()
            remote.prepare(task)
            remote.enter("homing")
            checked(self._home.result(GoHome.Goal(caller=self.caller), SKILL_S, goal.check))
            remote.recall()
            run = GoalRun(self.world, task, remote, remote, goal.request.open_loop)
            run.experience, run.on_step = remote.experience, remote.show
            run.max_replans = lambda: self.options.max_replans
            episode = run.run(stored)
            remote.remember()
        except SemError as error:
            episode = Episode(error)
        self._shown.outcome = str(episode.error or "goal reached")
        self.show(self._shown)
        return episode

    def _set_paused(self, paused: bool, _: Any, response: Any) -> Any:
        response.success = bool(self._arm.goals)
        self.paused = paused and response.success
        done = (
            "the goal will hold once its present skill has ended" if paused else "the goal goes on"
        )
        response.message = done if response.success else "no goal is running"
        return response

    def _find_skills(self) -> None:
        for name in self.world._skill_names():
            if name not in self._skills:
                self._skills[name] = ActionCaller(self, ExecuteSkill, f"skills/{name}")

    def _beat(self) -> None:
        self._heartbeat.publish(Heartbeat(owner=self.caller.owner, busy=bool(self._arm.goals)))

    def _on_heartbeat(self, message: Any) -> None:
        if message.owner != self.caller.owner:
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
