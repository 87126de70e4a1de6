"""The `plan_visualizer` node: any world's objects and plan, as one latched marker array."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from sem_msgs.msg import Progress, WorldState
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from sem_core import Appearance, InputError, ObjectState, SemError, Shape
from sem_core.support.plugins import reporting_world_errors
from sem_planner_ros import conversions
from sem_planner_ros.extension import OptionsT
from sem_planner_ros.graph_node import GraphNode, run_node
from sem_planner_ros.labels import View
from sem_planner_ros.markers import Markers
from sem_ros_util.clock import Clock
from sem_ros_util.node import LATCHED

# RViz forgets the markers at its Reset button, and does not ask for the latched ones again.
_REDRAW_S, _REPEAT_S = 0.15, 2.0


class WorldVisualizer(GraphNode[OptionsT]):
    """Draws what the world's `Appearance` gives, and again whenever that or the plan changes.

    Attributes:
        anchors_frame: Whether it names the base frame on `/tf_static`, as RViz needs something to.
    """

    anchors_frame = True

    def __init__(self, clock: Clock | None = None, **defaults: object) -> None:
        super().__init__("plan_visualizer", clock, **defaults)
        self._progress, self._observed, self._problem = Progress(), WorldState(), ""
        self._read = self._observed.scene
        self._state: ObjectState | None = None
        self._drawn: tuple[Any, ...] = ()
        self._markers: MarkerArray | None = None
        self._publisher = self.create_publisher(MarkerArray, "plan_markers", LATCHED)
        # The planner and the executor each have a latched plan waiting.
        both = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.create_subscription(Progress, "plan_progress", self._on_progress, both)
        self.create_subscription(WorldState, "world_state", self._on_state, LATCHED)
        self.every(_REDRAW_S, self._redraw)
        self.every(_REPEAT_S, self._repeat)
        if self.anchors_frame:
            anchor = TransformStamped(child_frame_id=f"{self.options.frame}_plan")
            anchor.header.frame_id = self.options.frame
            frames = self.create_publisher(TFMessage, "/tf_static", LATCHED)
            frames.publish(TFMessage(transforms=[anchor]))

    def problem(self) -> str:
        """Why the world's own drawing failed."""
        return self._problem

    def is_watched(self) -> bool:
        """Whether anyone has subscribed to the markers."""
        return bool(self._publisher.get_subscription_count())

    def scenery(self) -> Sequence[Shape]:
        """Return what is drawn whatever the state is."""
        return Appearance.of(self.world).scenery()

    def _redraw(self) -> None:
        try:
            with reporting_world_errors():
                self._draw_if_changed()
            self._problem = ""
        except SemError as error:
            self._problem = f"cannot draw: {error}"

    def _draw_if_changed(self) -> None:
        progress, observed, looks = self._progress, self._observed, Appearance.of(self.world)
        state = self.messages.state(observed.scene) if observed.scene is not self._read else None
        self._read = observed.scene
        if state and not (self._state and looks.alike(state, self._state)):
            self._state = state
        running = progress.running_step >= 0 and progress.plan.steps and not progress.outcome
        note = observed.problem and ("the robot is at work" if running else observed.problem)
        note = f"Objects as last seen: {note}" if note and self._state else note
        scenery = self.scenery()
        if (drawn := (id(progress), id(self._state), note, scenery)) == self._drawn[:4]:
            return
        # Holding on to both keeps their ids from being used again.
        self._drawn = (*drawn, progress, self._state)
        shapes = looks.shapes(self._state) if self._state else []
        markers = Markers(self.options.frame)
        if shapes or scenery:
            lettering = looks.lettering([*scenery, *shapes])
            markers.shapes(scenery, lettering.height)
            markers.shapes(shapes, lettering.height, 0.45 if note else 1.0)
            markers.legend(progress, note, lettering)
            with suppress(InputError):
                plan = conversions.plan_from(progress.plan, self.messages)
                states = [plan.start, *(step.predicted for step in plan.steps)]
                stages = [looks.shapes(state) if state.ids else [] for state in states]
                markers.plan(stages, progress, lettering.height)
            if lettering.view:
                markers.spread_labels(View(*lettering.view))
        self._markers = MarkerArray(markers=markers.markers)
        self._publisher.publish(self._markers)

    def _repeat(self) -> None:
        if self._markers and self.is_watched():
            self._publisher.publish(self._markers)

    def _on_progress(self, message: Progress) -> None:
        if _time(message.stamp) >= _time(self._progress.stamp):
            self._progress = message

    def _on_state(self, message: WorldState) -> None:
        self._observed = message
        if _time(message.reset) > _time(self._progress.stamp):
            self._progress = Progress(stamp=message.reset)


def _time(stamp: Any) -> tuple[int, int]:
    return stamp.sec, stamp.nanosec


def main() -> None:
    """Run the node."""
    run_node(WorldVisualizer)


if __name__ == "__main__":
    main()
