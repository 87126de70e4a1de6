"""The `data_orchestrator` node: the lifelong learning loop as an action."""

import os
from pathlib import Path
from typing import Any

from sem_msgs.action import Learn
from sem_msgs.srv import AddToLearning, DescribeModels, ReloadModels

from sem_core import InputError
from sem_core.errors import ModelError
from sem_core.learning.config import MAX_ROUNDS
from sem_core.learning.roster import Additions
from sem_core.models.bundle import Bundle
from sem_core.models.versions import Versions
from sem_planner_ros.bringup.graph import base_models, learning_config
from sem_planner_ros.graph_node import GraphNode, run_node
from sem_planner_ros.options import Options
from sem_ros_util.calling import ServiceCaller, checked
from sem_ros_util.clock import Clock
from sem_ros_util.serving import Goal, GoalServer, GoalSlots, serve


class Orchestrator(GraphNode[Options]):
    """Learns into the run folder, and has each good version served."""

    def __init__(self, clock: Clock | None = None, **defaults: object) -> None:
        super().__init__("data_orchestrator", clock, **defaults)
        # Learning, which takes every core, must never delay the nodes that watch the arm.
        os.nice(10)
        self._additions = Additions()
        self._reload = ServiceCaller(self, ReloadModels, "reload_models")
        self._describe = ServiceCaller(self, DescribeModels, "describe_models")
        serve(self, AddToLearning, "add_to_learning", self._add)
        refusal = "learning is already running; use add_to_learning"
        GoalServer(self, Learn, "learn", self._learn, GoalSlots(1, refusal))

    def _add(self, request: Any, _: Any = None) -> None:
        self._additions.add(request.skills, request.tasks, self.world)

    def _in_use(self) -> Bundle | None:
        answer = self._describe.call(DescribeModels.Request(), tries=3)
        if answer.error_code == ModelError.code:
            return None
        return Bundle.read(Path(checked(answer).folder))

    def _learn(self, goal: Goal) -> None:
        # MuJoCo and the rest are loaded only in a graph that does learn.
        from sem_core.learning.loop import Learner
        from sem_core.workers import open_workers

        options, config = self.options, learning_config(self.options, self.world)
        if goal.request.rounds > MAX_ROUNDS:
            raise InputError(f"at most {MAX_ROUNDS} rounds, not {goal.request.rounds}")
        if config.start_from == "shipped" and (base := base_models(options)):
            config = config.model_copy(update={"start_from": base})
        self._add(goal.request)

        def finished(record: dict[str, Any]) -> None:
            goal.result.rounds = record["round"] + 1
            goal.result.not_served = ""
            if record["served"]:
                checked(self._reload.call(ReloadModels.Request()))
            else:
                goal.result.not_served = f"version {record['version']}: {record['objection']}"
                self.get_logger().warning(f"not served: {goal.result.not_served}")

        with open_workers(options.workers, options.ray_address, inline=False) as workers:
            workers.cancelled = goal.cancelled
            learner = Learner(config, options.run_folder, self.world, workers)
            learner.command = f"data_orchestrator with learn_config {options.learn_config!r}"
            learner.for_a_robot = not options.simulated
            learner.in_use = self._in_use
            learner.on_progress = lambda progress: goal.report(**vars(progress))
            learner.on_round = finished
            try:
                goal.result.rounds = len(learner.run(goal.request.rounds, self._additions))
            finally:
                goal.result.model_version = Versions(options.run_folder).served() or 0
                goal.result.set_aside = [f"{k}: {why}" for k, why in learner.set_aside.items()]


def main() -> None:
    """Run the node."""
    run_node(Orchestrator)


if __name__ == "__main__":
    main()
