"""What every `plan_visualizer` listens to, and how it publishes."""

from collections.abc import Sequence
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from sem_msgs.msg import Progress, WorldState
from visualization_msgs.msg import Marker, MarkerArray

from sem_ros_util.node import LATCHED, ThreadedNode

# RViz forgets the markers at its Reset button, and does not ask for the latched ones again.
_REPEAT_S = 2.0


class PlanDisplay:
    """Keeps the newest `progress` of this scene, and its `state`.

    Attributes:
        outdated: Whether the progress has changed since the last `publish`.
    """

    def __init__(self, node: ThreadedNode) -> None:
        self.progress, self.state, self.outdated = Progress(), WorldState(), True
        self._publisher = node.create_publisher(MarkerArray, "plan_markers", LATCHED)
        self._last: MarkerArray | None = None
        # The planner and the executor each have a latched plan waiting.
        both = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_subscription(Progress, "plan_progress", self._on_progress, both)
        node.create_subscription(WorldState, "world_state", self._on_state, LATCHED)
        node.every(_REPEAT_S, self._repeat)

    def is_watched(self) -> bool:
        """Whether anyone has subscribed to the markers."""
        return bool(self._publisher.get_subscription_count())

    def publish(self, markers: Sequence[Marker]) -> None:
        """Replace what is shown."""
        self._last, self.outdated = MarkerArray(markers=markers), False
        self._publisher.publish(self._last)

    def _repeat(self) -> None:
        if self._last and self.is_watched():
            self._publisher.publish(self._last)

    def _on_progress(self, message: Progress) -> None:
        if _time(message.stamp) >= _time(self.progress.stamp):
            self.progress, self.outdated = message, True

    def _on_state(self, message: WorldState) -> None:
        self.state = message
        if _time(message.reset) > _time(self.progress.stamp):
            self.progress, self.outdated = Progress(stamp=message.reset), True


def _time(stamp: Any) -> tuple[int, int]:
    return stamp.sec, stamp.nanosec
