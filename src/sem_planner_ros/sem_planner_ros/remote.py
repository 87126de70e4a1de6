"""The other nodes, as one goal's arena and source of plans."""

import json
from array import array
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from sem_msgs.action import ExecuteSkill, PlanTask
from sem_msgs.msg import Progress
from sem_msgs.srv import Episode as EpisodeService

from sem_core import Arena, Array, BaseTask, NoPlanError, ObjectState, Plan, SemError, State, Step
from sem_core.errors import CancelledError, costing
from sem_core.execution.episode import Episode
from sem_core.execution.loop import Strategy
from sem_core.learning import run_folder
from sem_core.models.examples import Transition
from sem_core.models.experience import Experience
from sem_core.tabletop.perception.verdict import confirmed
from sem_planner_ros import conversions
from sem_ros_util.calling import checked
from sem_ros_util.scenes import scene_message, state_from
from sem_ros_util.serving import Goal

if TYPE_CHECKING:
    from sem_planner_ros.nodes.task_executor import TaskExecutor

# Long enough for a skill at the lowest speed; its feedback proves it alive meanwhile.
SKILL_S = 6000.0
_PAUSE_S = 3600.0
_PLANNER_SLACK_S = 90.0


class Remote(Arena, Strategy):
    """On the tabletop. What it observes goes to the run folder, where the planner reads it."""

    def __init__(self, node: "TaskExecutor", goal: Goal) -> None:
        self._node, self._goal, self._world = node, goal, node.world
        self._settings = conversions.goal_settings(goal.request)
        self._only_feared: set[int] = set()
        self._just_seen: ObjectState | None = None
        self.experience, self._stored = Experience(), 0

    def prepare(self, task: BaseTask) -> None:
        """Refuse a goal that does not fit what is there, before anything moves."""
        task.check(self._node.observer.last_known(self._goal.give_way))

    def recall(self) -> None:
        """Take up what earlier goals observed."""
        options = self._node.options
        with self._node.warning_only("earlier executions are not used"):
            known = run_folder.read_observations(options.run_folder, self._world, options.source)
            self.experience.observations, self._stored = known, len(known)

    def remember(self) -> None:
        """Store what has been observed since the last call."""
        options, observations = self._node.options, self.experience.observations
        new, self._stored = observations[self._stored :], len(observations)
        if new:
            with self._node.warning_only("this execution was not recorded"):
                run_folder.add_observations(options.run_folder, self._world, options.source, new)

    def enter(self, phase: str) -> None:
        """Tell the client what goes on now."""
        self._goal.report(phase=phase, summary=phase)

    def _hold(self) -> bool:
        self._goal.give_way()
        if not self._node.paused:
            return False
        self.enter("paused")
        node = self._node
        if not node.clock.wait_for(lambda: not node.paused, _PAUSE_S, self._goal.give_way):
            raise CancelledError(f"the goal was paused for more than {_PAUSE_S:g} s")
        return True

    def confirm(self, task: Any, state: Any) -> ObjectState:
        """With more looks, where the camera's noise could decide."""
        verdict = confirmed(task, state, lambda: self._node.observer.fresh(self._goal.check))
        self._only_feared = set(verdict.ids) - set(state.ids)
        return verdict

    def observe(self) -> ObjectState:
        """What the last skill ended with, or else a new look."""
        seen, self._just_seen = self._just_seen, None
        if seen is None:
            self.enter("observing")
        return seen or self._look()

    def _look(self) -> ObjectState:
        return self._node.observer.fresh(self._goal.give_way)

    def execute(self, skill: str, params: Array, state: ObjectState) -> float:
        """Through the skill's action."""
        node, options = self._node, self._node.options
        request = ExecuteSkill.Goal(params=array("d", params), caller=node.caller)
        if isinstance(state, State):
            request.block_ids = [id_ for id_ in state.ids if id_ not in self._only_feared]
            self._only_feared = set()
        caller = node.skill(skill)
        earlier = caller.last

        def spent() -> float:
            # A skill that was cancelled reports its cost too.
            sent = caller.last
            return float(sent.result.cost) if sent and sent is not earlier and sent.result else 0.0

        with costing(spent):
            result = checked(caller.result(request, SKILL_S, self._goal.check))
        start, end = (state_from(scene, self._world) for scene in (result.start, result.final))
        self._just_seen = end
        if start and end and start.ids == end.ids:
            done = Transition(skill, start, params, end.values, result.cost, options.source)
            with node.warning_only("this execution was not recorded"):
                run_folder.record_execution(options.run_folder, self._world, done)
        return float(result.cost)

    def plan(self, state: ObjectState, attempt: int, experience: Experience) -> Plan:
        """Through `plan_task`."""
        self.enter("planning")
        result = self._ask(state, seed=(self._goal.request.seed + attempt) % 2**32)
        effort = result.plan_time_s, result.expansions
        if result.error_code == NoPlanError.code:
            raise NoPlanError(result.error_msg, *effort)
        return conversions.plan_from(checked(result).plan, self._world, *effort)

    def recheck(
        self, state: ObjectState, steps: Sequence[Step], experience: Experience
    ) -> Plan | None:
        """Through `plan_task`."""
        result = self._ask(state, plan=conversions.plan_message(Plan(state, tuple(steps))))
        failed = result.error_code == NoPlanError.code
        return None if failed else conversions.plan_from(checked(result).plan, self._world)

    def show(self, episode: Episode, plan: Plan, index: int) -> None:
        """Tell the client and the visualizer which step runs."""
        self._goal.report(phase="executing", **conversions.progress_fields(episode, plan, index))
        self._node.show(Progress(plan=conversions.plan_message(plan), running_step=index))

    def _ask(self, state: ObjectState, **fields: object) -> Any:
        self.remember()
        given, avoid = self._goal.request, conversions.setback_messages(self.experience.setbacks)
        shared = ("task", "conditions", "skills", "time_limit", "preset", "anytime")
        fields |= {name: getattr(given, name) for name in shared}
        request = PlanTask.Goal(start=scene_message(state), observed=True, avoid=avoid, **fields)
        seconds = self._settings.timeout + _PLANNER_SLACK_S
        return self._node.planner.result(request, seconds, self._goal.give_way)


class RemoteEpisode(Remote):
    """In any other world. Each goal is a new episode of `world_server`."""

    _details = "{}"

    def prepare(self, task: BaseTask) -> None:
        """Reset the world for the task."""
        task.check(self._episode(EpisodeService.Request.BEGIN))

    def confirm(self, task: Any, state: Any) -> ObjectState:
        """By the world's own goal test."""
        return self._episode(EpisodeService.Request.CONFIRM)

    def details(self) -> dict[str, Any]:
        """As of the episode's end, if its server still answers."""
        with suppress(SemError):
            self._look()
        return dict(json.loads(self._details))

    def _look(self) -> ObjectState:
        return self._episode(EpisodeService.Request.LOOK)

    def _episode(self, what: int) -> ObjectState:
        request = EpisodeService.Request(what=what, task=self._goal.request.task)
        answer = checked(self._node.episode.call(request, 30.0))
        state, self._details = state_from(answer.scene, self._world), answer.details
        assert state
        return state
