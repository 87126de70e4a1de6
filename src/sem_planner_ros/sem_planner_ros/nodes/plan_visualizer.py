"""The `plan_visualizer` node: one latched marker array with the cell, the blocks and the plan."""

from contextlib import suppress
from typing import Any

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile
from sem_msgs.msg import Progress, WorldState
from visualization_msgs.msg import MarkerArray

from sem_core import InputError, Plan, State
from sem_planner_ros import conversions
from sem_planner_ros.markers import Drawing
from sem_ros_util.node import LATCHED, GraphNode, run_node
from sem_ros_util.scenes import scene_state

_REDRAW_S = 0.25
_VISIBLE_MOVE = 0.004


class Visualizer(GraphNode):
    """Redraws when the plan changes or a block has moved."""

    def __init__(self) -> None:
        super().__init__("plan_visualizer")
        self._plan: tuple[Plan, int] | None = None
        self._drawn: State | None = None
        self._stamp, self._scene, self._outdated = (0, 0), None, True
        self._publisher = self.create_publisher(MarkerArray, "plan_markers", LATCHED)
        # The planner and the executor each have a latched plan waiting.
        both = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.create_subscription(Progress, "plan_progress", self._on_progress, both)
        self.create_subscription(WorldState, "world_state", self._on_state, LATCHED)
        self.every(_REDRAW_S, self._draw)

    def _on_progress(self, message: Any) -> None:
        if (stamp := (message.stamp.sec, message.stamp.nanosec)) >= self._stamp:
            with suppress(InputError):
                self._plan = conversions.plan_from(message.plan), message.running_step
                self._stamp, self._outdated = stamp, True

    def _on_state(self, message: Any) -> None:
        self._scene = message.scene

    def _draw(self) -> None:
        state = None
        with suppress(InputError):
            state = scene_state(self._scene) if self._scene else None
        if not self._outdated and _alike(state, self._drawn):
            return
        drawing = Drawing(self.cell, self.options.frame)
        drawing.workcell()
        if state:
            drawing.blocks(state)
        if self._plan:
            drawing.plan(*self._plan)
        self._publisher.publish(MarkerArray(markers=drawing.markers))
        self._drawn, self._outdated = state, False


def _alike(a: State | None, b: State | None) -> bool:
    if a is None or b is None:
        return a is b
    same = (a.ids, a.colors) == (b.ids, b.colors)
    return same and bool(np.abs(a.positions - b.positions).max() < _VISIBLE_MOVE)


def main() -> None:
    """Run the node."""
    run_node(Visualizer)


if __name__ == "__main__":
    main()
