"""The whole ROS binding: five skills on one action, and one service to observe by."""

from functools import partial
from typing import Any

from pyrobosim_msgs.action import ExecuteTaskAction
from pyrobosim_msgs.msg import ExecutionResult, TaskAction
from pyrobosim_msgs.srv import RequestWorldState

from sem_core import ObjectState
from sem_house.world import House
from sem_planner_ros.robot import ActionRobot


def _goal(skill: str, argument: str) -> ExecuteTaskAction.Goal:
    target = {"object" if skill == "pick" else "target_location": argument}
    return ExecuteTaskAction.Goal(action=TaskAction(robot="robot", type=skill, **target))


def _failure(result: ExecuteTaskAction.Result) -> object:
    end = result.execution_result
    return end.status != ExecutionResult.SUCCESS and (end.message or f"status {end.status}")


class HouseRobot(ActionRobot[House]):
    """The robot of `pyrobosim_ros`."""

    def __init__(self, world: House, node: Any) -> None:
        super().__init__(world, node)
        for name in ("navigate", "pick", "place", "open", "close"):
            self.bind(name, ExecuteTaskAction, "execute_action", partial(_goal, name), _failure)
        self._ask = self.service(RequestWorldState, "request_world_state")

    def observe(self) -> ObjectState:
        """Ask where everything is."""
        now = self._ask().state
        at = {item.name: item.parent for item in now.objects}
        places = {place.name: (place.pose.position, place.is_open) for place in now.locations}
        return self.world.seen(at | {"robot": now.robots[0].last_visited_location}, places)
