"""Reads a fast topic at a rate of our choosing."""

import itertools
import threading
import time
from collections.abc import Callable
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from sem_ros_util.node import ThreadedNode

_NEWEST_ONLY = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_IDLE_AFTER_S, _IDLE_PERIOD_S = 1.0, 0.3
_numbers = itertools.count()


class ThrottledSubscription:
    """Calls `receive` with the newest message every `period` seconds, on a thread of its own.

    rclpy's executor takes most of a core to pass on 1 kHz, while DDS drops the rest almost free.
    One that `slower_when_idle` reads only a few a second while its owner has no goal.
    """

    def __init__(
        self,
        owner: ThreadedNode,
        kind: Any,
        topic: str,
        receive: Callable[[Any], None],
        period: float,
        slower_when_idle: bool = False,
    ) -> None:
        self.period, self._owner, self._slower_when_idle = period, owner, slower_when_idle
        private = {"use_global_arguments": False, "start_parameter_services": False}
        name, space = f"_{owner.get_name()}_subscription{next(_numbers)}", owner.get_namespace()
        self._node = Node(name, namespace=space, enable_rosout=False, **private)
        self._node.create_subscription(kind, owner.resolve_topic_name(topic), receive, _NEWEST_ONLY)
        owner.run_in_background(self._run)

    def _run(self, over: threading.Event) -> None:
        executor = SingleThreadedExecutor()
        executor.add_node(self._node)
        needed = time.monotonic()
        while not over.is_set():
            executor.spin_once(0.1)
            time.sleep(self.period)
            if self._owner.at_work.is_set():
                needed = time.monotonic()
            elif self._slower_when_idle and time.monotonic() - needed > _IDLE_AFTER_S:
                self._owner.at_work.wait(_IDLE_PERIOD_S)
        executor.shutdown()
        self._node.destroy_node()
