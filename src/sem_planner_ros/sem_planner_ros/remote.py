"""The other nodes, as one goal's arena and source of plans."""

from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from sem_msgs.action import ExecuteSkill, GoHome, PlanTask
from sem_msgs.msg import Progress

from sem_core import Arena, Array, BaseTask, NoPlanError, ObjectState, Plan, SemError, Step
from sem_core.errors import (
    CancelledError,
    MissingObjectError,
    RobotError,
    UnavailableError,
    costing,
)
from sem_core.execution.episode import Episode
from sem_core.execution.strategy import Strategy
from sem_core.goals.task import ConditionTask
from sem_core.learning import run_folder
from sem_core.models.experience import Experience
from sem_planner_ros import conversions
from sem_planner_ros.executor_links import ExecutorLinks
from sem_planner_ros.settling import BLINK_S
from sem_ros_util.calling import checked
from sem_ros_util.serving import Goal

# Long enough for a skill at the lowest speed; its feedback proves it alive meanwhile.
SKILL_S = 6000.0
_PAUSE_S = 3600.0
_PLANNER_SLACK_S = 90.0
_LOOK_AGAIN_S = 0.2


class Remote(Arena, Strategy):
    """What it observes goes to the run folder, where the planner reads it."""

    def __init__(self, links: ExecutorLinks, goal: Goal, task: BaseTask) -> None:
        self._links, self._goal, self._task = links, goal, task
        self._node = node = links.node
        self._world, self._messages = node.world, node.messages
        self._settings = conversions.goal_settings(goal.request)
        self._just_seen: ObjectState | None = None
        self._server_lost = self._stays_out = False
        self.experience, self._stored = Experience(), 0
        self.not_recorded = ""
        """Why something that this goal did could not be written to the run folder."""

    def prepare(self) -> None:
        """Refuse a goal that does not fit what is there, before anything moves."""
        clock, check = self._node.clock, self._goal.check_not_replaced
        deadline = clock.now() + (0.0 if self._node.options.simulated else BLINK_S)
        while not self._links.world.looks_first:
            try:
                return self._task.check(self._links.world.begin(self._task, check))
            except MissingObjectError:
                if clock.now() >= deadline:
                    raise
            clock.sleep(_LOOK_AGAIN_S, check)
        return None

    def take_over(self) -> None:
        """Make the robot this goal's, and bring it home if it has one."""
        self._go_home(within_goal=False)

    def rest(self) -> None:
        """Bring the robot home, if a skill may have left it out."""
        if self._stays_out:
            self._go_home(within_goal=True)

    def _go_home(self, within_goal: bool) -> None:
        self.enter("homing")
        self._stays_out = False
        request = GoHome.Goal(caller=self._links.caller, within_goal=within_goal)
        checked(self._links.home.result(request, SKILL_S, self._goal.check))

    def recall(self) -> None:
        """Take up what earlier goals observed."""
        options = self._node.options
        with self._reported("earlier executions are not used"):
            known = run_folder.read_observations(options.run_folder, self._world, options.source)
            self.experience.observations, self._stored = known, len(known)

    def remember(self) -> None:
        """Store what has been observed since the last call."""
        options, observations = self._node.options, self.experience.observations
        if new := observations[self._stored :]:
            with self._reported("executions are not being recorded"):
                run_folder.add_observations(options.run_folder, self._world, options.source, new)
                self._stored, self._links.storage_problem = len(observations), ""

    def enter(self, phase: str) -> None:
        """Tell the client what goes on now."""
        self._goal.report(phase=phase, summary=phase)

    def wait_while_paused(self) -> bool:
        """Wait for `resume`. Others may use the robot meanwhile."""
        check = self._goal.check_not_replaced
        check()
        if not self._links.paused:
            return False
        self.rest()
        self.enter("paused")
        if not self._node.clock.wait_for(lambda: not self._links.paused, _PAUSE_S, check):
            raise CancelledError(f"the goal was paused for more than {_PAUSE_S:g} s")
        self._just_seen = None
        self.take_over()
        return True

    def confirm(self, task: BaseTask, state: ObjectState) -> ObjectState:
        """Have the world's client look again."""
        return self._links.world.confirm(task, state, self._goal.check)

    def search(self, task: BaseTask, state: ObjectState) -> ObjectState:
        """Have the world's client look for what the state lacks."""
        return self._links.world.search(task, state, self._goal.check)

    def observe(self) -> ObjectState:
        """What the last skill ended with, or else a new look."""
        seen, self._just_seen = self._just_seen, None
        if seen is None:
            self.rest()
            self.enter("observing")
        return seen or self._links.world.observe(self._task, self._goal.check_not_replaced)

    def details(self) -> dict[str, object]:
        """As of the episode's end."""
        return {} if self._server_lost else self._links.world.details(self._task, self._goal.check)

    def execute(self, skill: str, params: Array, state: ObjectState) -> float:
        """Through the skill's action."""
        request = ExecuteSkill.Goal(params=array("d", params), caller=self._links.caller)
        request.expected = self._messages.scene(self.expected)
        self._stays_out = self.expected is not None and bool(self.expected.posture.size)
        self._links.world.add_to_skill_goal(request, state)
        caller = self._links.skill(skill)
        earlier, goal = caller.last, self._goal
        check = goal.check if self._links.world.finishes_skills else goal.check_not_replaced

        def last_result() -> Any:
            return caller.last.result if caller.last and caller.last is not earlier else None

        def forward(feedback: Any) -> None:
            if feedback.detail != goal.feedback.skill_feedback:
                goal.report(skill_feedback=feedback.detail)

        # A skill that was cancelled reports its cost too.
        with costing(lambda: float(getattr(last_result(), "cost", 0.0))):
            try:
                result = checked(caller.result(request, SKILL_S, check, forward))
            except (CancelledError, UnavailableError):
                # Asking a server that has died or is shutting down would only delay the result.
                self._server_lost = not goal.cancelled()
                # That the robot did not stop matters more than why it was to.
                if getattr(last_result(), "error_code", 0) == RobotError.code:
                    checked(last_result())
                raise
            finally:
                self.not_recorded = getattr(last_result(), "not_recorded", "") or self.not_recorded
        self._just_seen = self._messages.state(result.final)
        return float(result.cost)

    def plan(
        self, state: ObjectState, task: BaseTask, attempt: int, experience: Experience
    ) -> Plan:
        """Through `plan_task`."""
        self.enter("planning")
        result = self._ask(state, task, seed=(self._goal.request.seed + attempt) % 2**32)
        effort = result.plan_time_s, result.expansions
        if result.error_code == NoPlanError.code:
            raise NoPlanError(result.error_msg, *effort)
        return conversions.plan_from(checked(result).plan, self._messages, *effort)

    def recheck(
        self, state: ObjectState, task: BaseTask, steps: Sequence[Step], experience: Experience
    ) -> Plan | None:
        """Through `plan_task`."""
        stored = conversions.plan_message(Plan(state, tuple(steps)), self._messages)
        result = self._ask(state, task, plan=stored)
        failed = result.error_code == NoPlanError.code
        return None if failed else conversions.plan_from(checked(result).plan, self._messages)

    def show(self, episode: Episode, plan: Plan, index: int) -> None:
        """Tell the client and the visualizer which step runs."""
        fields = conversions.progress_fields(episode, plan, index, self._messages)
        self._goal.report({"plan": fields.pop("plan")}, phase="executing", **fields)
        message = conversions.plan_message(plan, self._messages)
        self._links.show(Progress(plan=message, running_step=index))

    def _ask(self, state: ObjectState, task: BaseTask, **fields: object) -> Any:
        self.remember()
        given, start = self._goal.request, self._messages.scene(state)
        avoid = conversions.banned_step_messages(self.experience.banned_steps, self._messages)
        shared = ("task", "conditions", "goal", "skills", "time_limit", "preset", "anytime")
        fields |= {name: getattr(given, name) for name in shared}
        if isinstance(task, ConditionTask) and task.name != self._task.name:
            fields |= {"task": "", "conditions": [], "goal": task.text}
        request = PlanTask.Goal(start=start, observed=True, avoid=avoid, **fields)
        seconds = self._settings.timeout + _PLANNER_SLACK_S
        return self._links.planner.result(request, seconds, self._goal.check_not_replaced)

    @contextmanager
    def _reported(self, consequence: str) -> Iterator[None]:
        """For work whose failure must not end a goal."""
        try:
            yield
        except SemError as error:
            self.not_recorded = self._links.storage_problem = f"{consequence}: {error}"
