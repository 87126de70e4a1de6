"""One real node in this process, among scripted servers, with a clock that the test advances."""

import threading
from contextlib import ExitStack

import numpy as np
import pytest
from rclpy.action import ActionServer, CancelResponse
from rclpy.task import Future
from sem_msgs.msg import WorldState

from sem_planner_ros.bringup.supervisor import private_domain
from sem_planner_ros.client import connected
from sem_ros_util.calling import ActionCaller, wait_for
from sem_ros_util.clock import ManualClock
from sem_ros_util.node import LATCHED, ThreadedNode
from sem_tabletop import State
from sem_tabletop_ros.scenes import scene_message

# Only a test that is about to fail waits this long.
STUCK_S = 120


class Received:
    """A goal that a scripted server has accepted."""

    def __init__(self, node, handle):
        self.node, self.handle, self.request = node, handle, handle.request
        self.done = Future(executor=node.executor)

    def end(self, result, succeeded=True):
        def finish():
            if self.done.done():
                return
            if self.handle.is_cancel_requested:
                self.handle.canceled()
            else:
                (self.handle.succeed if succeeded else self.handle.abort)()
            self.done.set_result(result)

        self.node.call_soon(finish)


class Stage:
    """`peer` is the node of the scripted servers. It also publishes `scene` as the world state."""

    def __init__(self, stack):
        self.clock, self._stack, self._callers = ManualClock(), stack, {}
        self.client = stack.enter_context(connected(clock=ManualClock()))
        self.scene = State((0,), ("red",), np.array([[0.4, -0.1, 0.02]]))
        self.hidden = lambda: ""
        self.peer = self.spin(ThreadedNode("peer"))
        self._states = self.peer.call_and_wait(
            lambda: self.peer.create_publisher(WorldState, "world_state", LATCHED)
        )
        self.peer.call_and_wait(lambda: self.peer.every(0.05, self._publish_scene))

    def spin(self, node):
        thread = threading.Thread(target=node.spin, daemon=True)
        thread.start()

        def stop():
            node.stopping.set()
            while thread.is_alive():
                self.clock.advance(1)
                thread.join(0.05)
            node.destroy_node()

        self._stack.callback(stop)
        return node

    def offer(self, kind, name, on_goal=lambda goal: None):
        """Serves an action, and returns the list to which its goals are added."""
        goals = []

        async def execute(handle):
            goals.append(goal := Received(self.peer, handle))
            on_goal(goal)
            return await goal.done

        accept = {"cancel_callback": lambda _: CancelResponse.ACCEPT}
        self.peer.call_and_wait(lambda: ActionServer(self.peer, kind, name, execute, **accept))
        return goals

    def caller(self, kind, name, copy=0):
        if (name, copy) not in self._callers:
            node = self.client.node
            self._callers[name, copy] = node.call_and_wait(lambda: ActionCaller(node, kind, name))
        return self._callers[name, copy]

    def until(self, condition):
        assert wait_for(condition, STUCK_S)

    def pass_time(self, seconds, caught_up, done=lambda: False):
        """Advances the node's clock in steps too short to make any topic look silent."""
        for _ in range(2 * seconds):
            self.clock.advance(0.5)
            self.until(lambda: caught_up(self.clock.now()) or done())
            if done():
                return

    def _publish_scene(self):
        message = WorldState(scene=scene_message(self.scene))
        message.problem = self.hidden() if self.scene else "waiting for detections"
        message.header.stamp = message.since = self.peer.get_clock().now().to_msg()
        self._states.publish(message)


@pytest.fixture
def stage(background):
    # Asking for `background` makes its threads outlast the nodes that they wait for.
    with private_domain(), ExitStack() as stack:
        stage = Stage(stack)
        yield stage
        stage.client.node.clock.advance(1e6)
