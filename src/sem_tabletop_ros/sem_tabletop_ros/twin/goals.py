"""Action goals that the twin's physics loop ends."""

from collections.abc import Callable
from typing import Any

from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.task import Future

from sem_ros_util.node import ThreadedNode


class Running:
    """An accepted goal."""

    def __init__(self, node: ThreadedNode, handle: Any) -> None:
        self.handle, self.request = handle, handle.request
        self.done = Future(executor=node.executor)

    def end(self, succeeded: bool, result: Any) -> None:
        """Send the result. A goal that is being cancelled ends as cancelled."""
        if self.handle.is_cancel_requested:
            self.handle.canceled()
        elif succeeded:
            self.handle.succeed()
        else:
            self.handle.abort()
        self.done.set_result(result)


def offer(
    node: ThreadedNode,
    action: Any,
    name: str,
    begin: Callable[[Running], None],
    accepts: Callable[[Any], bool] = lambda _: True,
) -> None:
    """Serve an action; `begin` gets each accepted goal. Cancels are always accepted."""

    async def execute(handle: Any) -> Any:
        running = Running(node, handle)
        begin(running)
        return await running.done

    ActionServer(
        node,
        action,
        name,
        execute,
        goal_callback=lambda goal: GoalResponse.ACCEPT if accepts(goal) else GoalResponse.REJECT,
        cancel_callback=lambda _: CancelResponse.ACCEPT,
        result_timeout=10,
    )
