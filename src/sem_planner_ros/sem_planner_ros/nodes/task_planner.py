"""The `task_planner` node: searches, in its own process, over the models that are served."""

import threading
from collections.abc import Hashable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from sem_msgs.action import PlanTask
from sem_msgs.msg import Progress
from sem_msgs.srv import DescribeModels

from sem_core import (
    BaseTask,
    Catalog,
    NoPlanError,
    ObjectState,
    Plan,
    Representation,
    SemError,
    World,
)
from sem_core.errors import BusyError, ModelError, StorageError
from sem_core.learning.run_folder import read_observations
from sem_core.models.bundle import Bundle
from sem_core.models.experience import Experience
from sem_core.planning import bundle_planner
from sem_core.search.planner import Planner
from sem_core.search.settings import Settings
from sem_core.support.plugins import reporting_world_errors
from sem_planner_ros import conversions
from sem_planner_ros.fitness import check_fit
from sem_planner_ros.graph_node import GraphNode, run_node
from sem_planner_ros.options import Options
from sem_ros_util.calling import ServiceCaller, checked
from sem_ros_util.clock import Clock
from sem_ros_util.node import LATCHED
from sem_ros_util.serving import Goal, GoalServer, GoalSlots

QUEUE_S = 60.0
_ANSWER_S, _TRIES = 2.0, 3


class TaskPlanner(GraphNode[Options]):
    """Searches for one goal at a time; a few more may wait their turn."""

    def __init__(self, clock: Clock | None = None, **defaults: object) -> None:
        super().__init__("task_planner", clock, **defaults)
        self._describe = ServiceCaller(self, DescribeModels, "describe_models")
        self._world_client = self.create_world_client()
        self._turn = threading.Lock()
        self._bundle: Bundle | None = None
        # The world as the latest goal's state shows it.
        self._found = self.world
        self._planner = lru_cache(maxsize=16)(self._build_planner)
        self._preview = self.create_publisher(Progress, "plan_progress", LATCHED)
        GoalServer(
            self, PlanTask, "plan_task", self._serve, GoalSlots(8, "too many plans are waiting")
        )
        self.run_in_background(self._warm_up)

    def problem(self) -> str:
        """It needs to be told which models are served."""
        return "" if self._describe.ready() else "waiting for sem_inference"

    def _warm_up(self, _: threading.Event) -> None:
        with self._turn, suppress(SemError):
            self._planner(self._served().digest, (), _skills_and_setup(self._found))

    def _serve(self, goal: Goal) -> None:
        """A preview is shown however it ends. The executor shows its own plans."""
        shown = Progress(running_step=-1)
        try:
            task = conversions.goal_task(goal.request, self.messages)
            shown.plan.goal = task.describe()
            self._answer(goal, task)
            shown.plan = goal.result.plan
        except SemError as error:
            shown.outcome, shown.failed = str(error), True
            raise
        finally:
            if not goal.request.observed:
                shown.stamp = self.get_clock().now().to_msg()
                self._preview.publish(shown)

    def _answer(self, goal: Goal, task: BaseTask) -> None:
        request = goal.request
        state = self.messages.state(request.start, invented=not request.observed)
        state = state or self._world_client.current(task, goal.check)
        state = self._world_client.completed(state) if request.observed else state
        if not self.clock.wait_for(lambda: self._turn.acquire(blocking=False), QUEUE_S, goal.check):
            raise BusyError(f"the planner has been busy with other goals for {QUEUE_S:g} s")
        try:
            with reporting_world_errors():
                plan = self._plan(goal, state, task)
        except NoPlanError as error:
            goal.result.plan_time_s, goal.result.expansions = error.plan_time_s, error.expansions
            raise
        finally:
            self._turn.release()
        goal.result.plan = conversions.plan_message(plan, self.messages)
        goal.result.plan_time_s, goal.result.expansions = plan.plan_time_s, plan.expansions

    def _plan(self, goal: Goal, state: ObjectState, task: BaseTask) -> Plan:
        request, settings = goal.request, conversions.goal_settings(goal.request)
        self._found = world = Representation.of(self.world).as_found(state)
        task = task if world is self.world else task.in_world(world)
        experience = Experience(
            banned_steps=conversions.banned_steps_from(request.avoid, self.messages)
        )
        # The executor says so when the run folder cannot be used.
        with suppress(StorageError):
            folder, source = self.options.run_folder, self.options.source
            experience.observations = read_observations(folder, world, source)
        bundle = self._served()
        goal.result.model_version = bundle.manifest.version
        check_fit(bundle.manifest, self.options, world)
        planner = self._planner(bundle.digest, tuple(request.skills), _skills_and_setup(world))
        if request.plan.steps:
            steps = conversions.plan_from(request.plan, self.messages).steps
            if plan := planner.recheck(state, task, steps, experience):
                return plan
            raise NoPlanError("the stored plan does not reach the goal from this state")

        def announce(plan: Plan) -> None:
            goal.report(best=conversions.plan_message(plan, self.messages))

        return planner.plan(
            state, task, request.seed, settings, goal.cancelled, announce, experience=experience
        )

    def _served(self) -> Bundle:
        request = DescribeModels.Request(known=self._bundle.digest if self._bundle else "")
        answer = checked(self._describe.call(request, _ANSWER_S, tries=_TRIES))
        if self._bundle is None or answer.digest != self._bundle.digest:
            if (bundle := Bundle.read(Path(answer.folder))).digest != answer.digest:
                raise ModelError(f"{answer.folder} has changed since it was served; reload it")
            self._bundle = bundle
        return self._bundle

    def _build_planner(self, _digest: str, names: tuple[str, ...], _world: object) -> Planner:
        assert self._bundle
        return bundle_planner(self._found, self._bundle, names or None, Settings())


def _skills_and_setup(world: World) -> Hashable:
    return tuple(Catalog.of(world).skill_names()), Representation.of(world).planner_key()


def main() -> None:
    """Run the node."""
    run_node(TaskPlanner)


if __name__ == "__main__":
    main()
