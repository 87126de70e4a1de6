"""The ROS binding: five skills on one action, and one service to observe by."""

import json
from functools import partial
from typing import Any

from sem_msgs.action import ExecuteSkill
from std_srvs.srv import Trigger

from sem_core import ObjectState
from sem_planner_ros.robot import ActionRobot
from sem_warehouse.world import Warehouse


def _goal(*words: str) -> ExecuteSkill.Goal:
    return ExecuteSkill.Goal(arguments=list(words))


class WarehouseRobot(ActionRobot[Warehouse]):
    """The robot of `sem_warehouse.server`, which reports its state at once."""

    observation_lag = 0.0

    def __init__(self, world: Warehouse, node: Any) -> None:
        super().__init__(world, node)
        for skill in world.skills():
            goal = partial(_goal, skill.name)
            self.bind(
                skill.name, ExecuteSkill, "warehouse/do", goal, _failure, lambda end: end.cost
            )
        self._ask = self.service(Trigger, "warehouse/scene")

    def observe(self) -> ObjectState:
        """Ask for the map and all that is on it."""
        return self.world.state(**json.loads(self._ask().message))


def _failure(result: ExecuteSkill.Result) -> str:
    return str(result.error_msg)
