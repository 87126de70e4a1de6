"""pyrobosim behind the action and the service of `pyrobosim_ros`, for machines without that.

python -m sem_house.server [--speed FACTOR]
"""

import argparse
import threading
from contextlib import suppress
from typing import Any

import rclpy
from pyrobosim.planning.actions import TaskAction
from pyrobosim_msgs import msg
from pyrobosim_msgs.action import ExecuteTaskAction
from pyrobosim_msgs.srv import RequestWorldState
from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.task import Future

from sem_house.world import load_house
from sem_ros_util.node import ThreadedNode, start_ros


class HouseServer(ThreadedNode):
    """Drives at `speed` times the pace that a goal asks for."""

    def __init__(self, house: Any, speed: float) -> None:
        super().__init__("pyrobosim")
        self._house, self._speed = house, speed
        self._robot = self._house.robots[0]
        self._server = ActionServer(
            self, ExecuteTaskAction, "execute_action", self._execute, cancel_callback=self._cancel
        )
        self.create_service(RequestWorldState, "request_world_state", self._report)

    async def _execute(self, goal: ServerGoalHandle) -> ExecuteTaskAction.Result:
        asked, done = goal.request.action, Future(executor=self.executor)
        action = TaskAction(asked.type, object=asked.object, target_location=asked.target_location)

        def work() -> None:
            end = self._robot.execute_action(action, self._speed * goal.request.realtime_factor)
            self.call_soon(lambda: done.set_result(end))

        threading.Thread(target=work, daemon=True).start()
        end = await done
        (goal.canceled if goal.is_cancel_requested else goal.succeed)()
        result = msg.ExecutionResult(status=int(end.status), message=end.message or "")
        return ExecuteTaskAction.Result(execution_result=result)

    def _cancel(self, _: ServerGoalHandle) -> CancelResponse:
        # pyrobosim forgets a cancel that comes while it is still planning its path.
        if not self._robot.path_executor.following_path:
            return CancelResponse.REJECT
        threading.Thread(target=self._robot.cancel_actions, daemon=True).start()
        return CancelResponse.ACCEPT

    def _report(
        self, _: RequestWorldState.Request, response: RequestWorldState.Response
    ) -> RequestWorldState.Response:
        robot, state = self._robot, response.state
        for place in self._house.locations:
            state.locations.append(msg.LocationState(name=place.name, is_open=place.is_open))
            position = state.locations[-1].pose.position
            position.x, position.y = float(place.pose.x), float(place.pose.y)
        for item in self._house.objects:
            state.objects.append(msg.ObjectState(name=item.name, parent=item.parent.name))
        own = msg.RobotState(name=robot.name, executing_action=robot.executing_action)
        own.last_visited_location = getattr(robot.location, "name", "")
        own.pose.position.x, own.pose.position.y = map(
            float, robot.get_pose().get_translation()[:2]
        )
        state.robots.append(own)
        return response


def main() -> None:
    """Serve until interrupted."""
    parser = argparse.ArgumentParser(description="pyrobosim's house as a ROS 2 node")
    parser.add_argument("--speed", type=float, default=1.0, help="how many times faster to drive")
    speed = parser.parse_args().speed
    start_ros([])
    with suppress(KeyboardInterrupt):
        HouseServer(load_house(), speed).spin()
    rclpy.shutdown()


if __name__ == "__main__":
    main()
