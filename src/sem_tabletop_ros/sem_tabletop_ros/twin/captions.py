"""Keeps what the graph said that it was doing, for each frame of the twin's recording."""

from collections.abc import Callable, Iterable

from rclpy.qos import DurabilityPolicy, QoSProfile
from sem_msgs.msg import Progress

from sem_tabletop_ros.node import TabletopNode


class Captions:
    """`frame` returns the number of the newest frame."""

    def __init__(self, node: TabletopNode, frame: Callable[[], int]) -> None:
        self._frame, self._from = frame, dict[int, str]()
        # The planner and the executor each have a latched plan waiting.
        both = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_subscription(Progress, "plan_progress", self._on_progress, both)

    def reset(self) -> None:
        """Forget everything, for a new episode."""
        self._from = {}

    def of(self, frames: Iterable[int]) -> list[str]:
        """Return the caption of each of these frames."""
        said = [(-1, ""), *self._from.items()]
        return [next(text for first, text in reversed(said) if first <= k) for k in frames]

    def _on_progress(self, message: Progress) -> None:
        steps, index = message.plan.steps, message.running_step
        running = 0 <= index < len(steps)
        step = f"{index + 1} of {len(steps)}: {steps[index].description}" if running else ""
        if message.plan.goal and (step or message.outcome):
            self._from[self._frame()] = f"Goal: {message.plan.goal}\n{message.outcome or step}"
