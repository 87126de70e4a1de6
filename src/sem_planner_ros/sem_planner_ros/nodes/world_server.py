"""The `world_server` node: a world's `Arena`, with its skills as action servers."""

import json
import threading
from functools import partial
from typing import Any

import numpy as np
from sem_msgs.action import ExecuteSkill, GoHome
from sem_msgs.msg import WorldState
from sem_msgs.srv import Episode, ResetTwin
from std_srvs.srv import Trigger

from sem_core import BaseTask, Catalog, InputError, SemError
from sem_core.errors import BusyError
from sem_core.support.plugins import reporting_world_errors
from sem_planner_ros.graph_node import GraphNode, run_node
from sem_planner_ros.options import Options
from sem_ros_util.node import LATCHED
from sem_ros_util.serving import Goal, GoalServer, GoalSlots, serve


class WorldServer(GraphNode[Options]):
    """One episode at a time. A skill runs to its end: a cancel takes effect after it."""

    def __init__(self) -> None:
        super().__init__("world_server")
        self._seed, self._lock = self.options.seed, threading.Lock()
        self._publisher = self.create_publisher(WorldState, "world_state", LATCHED)
        with reporting_world_errors():
            self._begin(self.world.tasks()[0])
        self._robot = GoalSlots(1, "another skill is running")
        for name in Catalog.of(self.world).skill_names():
            work = partial(self._execute, name)
            GoalServer(self, ExecuteSkill, f"skills/{name}", work, self._robot)
        GoalServer(self, GoHome, "go_home", lambda _: None, self._robot)
        serve(self, Episode, "twin/episode", self._episode)
        serve(self, ResetTwin, "twin/reset", self._reset)
        self.create_service(Trigger, "world_state/reset", self._forget)

    def _begin(self, task: BaseTask) -> None:
        self._task, self._arena = task, self.world.arena(task, self._seed)
        self._observe()

    def _observe(self) -> None:
        self._state = self._arena.observe()
        message = WorldState(scene=self.messages.scene(self._state))
        message.header.stamp = message.since = self.get_clock().now().to_msg()
        self._publisher.publish(message)

    def _execute(self, name: str, goal: Goal) -> None:
        with self._lock, reporting_world_errors():
            goal.result.start = self.messages.scene(self._state)
            try:
                cost = self._arena.execute(name, np.array(goal.request.params), self._state)
            except SemError as error:
                goal.result.cost = float(error.cost)
                raise
            finally:
                self._observe()
            goal.result.cost, goal.result.final = float(cost), self.messages.scene(self._state)

    def _episode(self, request: Any, response: Any) -> None:
        self._check_idle()
        with self._lock, reporting_world_errors():
            task = Catalog.of(self.world).load_task(request.task)
            if request.what == Episode.Request.BEGIN:
                self._begin(task)
            elif request.what == Episode.Request.CONFIRM:
                self._arena.confirm(task, self._state)
            running = task.name == self._task.name
            state = self._state if running else self.world.start(task, self._seed)
            response.scene, response.details = (
                self.messages.scene(state),
                json.dumps(self._arena.details()),
            )

    def _reset(self, request: Any, _: Any) -> None:
        self._check_idle()
        if request.scene.blocks or request.scene.objects or request.faults:
            raise InputError(f"{self.world.name} is reset by a seed alone")
        with self._lock, reporting_world_errors():
            self._seed = request.seed
            self._begin(self._task)

    def _forget(self, _: Any, response: Any) -> Any:
        response.success, response.message = True, "no object is remembered between observations"
        return response

    def _check_idle(self) -> None:
        # Waiting here would stop the node's one spinning thread.
        if self._lock.locked():
            raise BusyError("a skill is running")


def main() -> None:
    """Run the node."""
    run_node(WorldServer)


if __name__ == "__main__":
    main()
