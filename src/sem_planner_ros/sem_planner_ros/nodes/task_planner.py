"""The `task_planner` node: searches over `predict_effects`."""

import threading
from functools import lru_cache

from sem_msgs.action import PlanTask
from sem_msgs.msg import Progress

from sem_core import NoPlanError, Plan, State, Task
from sem_core.errors import BusyError
from sem_core.planning import manifest_planner, modelled_skills
from sem_core.search.planner import Planner
from sem_planner_ros import conversions
from sem_planner_ros.remote_model import InferenceClient, RemoteModel
from sem_ros_util.calling import wait_for
from sem_ros_util.node import LATCHED, GraphNode, run_node
from sem_ros_util.observer import Observer
from sem_ros_util.scenes import scene_state
from sem_ros_util.serving import Goal, GoalServer, Slots

QUEUE_S = 60.0


class TaskPlanner(GraphNode):
    """Searches for one goal at a time; a few more may wait their turn."""

    def __init__(self) -> None:
        super().__init__("task_planner")
        self._inference, self._observer = InferenceClient(self.get_namespace()), Observer(self)
        self._turn = threading.Lock()
        self._planner = lru_cache(maxsize=16)(self._build_planner)
        self._preview = self.create_publisher(Progress, "plan_progress", LATCHED)
        GoalServer(self, PlanTask, "plan_task", self._serve, Slots(8, "too many plans are waiting"))

    def trouble(self) -> str:
        """See `GraphNode.trouble`."""
        return "" if self._inference.ready() else "waiting for sem_inference"

    def _serve(self, goal: Goal) -> None:
        request = goal.request
        task = conversions.goal_task(request, self.cell)
        if request.start.blocks:
            state = scene_state(request.start, None if request.observed else self.cell)
        else:
            state = self._observer.current(goal.check)
        if not wait_for(lambda: self._turn.acquire(blocking=False), QUEUE_S, goal.check):
            raise BusyError(f"the planner has been busy with other goals for {QUEUE_S:g} s")
        try:
            plan = self._plan(goal, state, task)
        except NoPlanError as error:
            goal.result.plan_time_s, goal.result.expansions = error.plan_time_s, error.expansions
            raise
        finally:
            self._turn.release()
        goal.result.plan = conversions.plan_message(plan)
        goal.result.plan_time_s, goal.result.expansions = plan.plan_time_s, plan.expansions
        if not request.observed:
            now = self.get_clock().now().to_msg()
            self._preview.publish(Progress(stamp=now, plan=goal.result.plan, running_step=-1))

    def _plan(self, goal: Goal, state: State, task: Task) -> Plan:
        request, settings = goal.request, conversions.goal_settings(goal.request)
        model = self._inference.current()
        goal.result.model_version = model.manifest.version
        planner = self._planner(model, tuple(request.skills))
        if request.plan.steps:
            if plan := planner.recheck(state, task, conversions.plan_from(request.plan).steps):
                return plan
            raise NoPlanError("the stored plan does not reach the goal from this state")

        def announce(plan: Plan) -> None:
            goal.report(best=conversions.plan_message(plan))

        return planner.plan(state, task, request.seed, settings, goal.cancelled, announce)

    def _build_planner(self, model: RemoteModel, names: tuple[str, ...]) -> Planner:
        skills = modelled_skills(self.cell, model.manifest, names or None)
        return manifest_planner(self.cell, model.manifest, model, skills)


def main() -> None:
    """Run the node."""
    run_node(TaskPlanner)


if __name__ == "__main__":
    main()
