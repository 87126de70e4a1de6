"""The default `plan_visualizer` node: any world's objects and plan, as one latched marker array."""

import textwrap
from contextlib import suppress

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile
from sem_msgs.msg import Progress, WorldState
from visualization_msgs.msg import MarkerArray

from sem_core import Appearance, Array, InputError, ObjectState, Plan, SemError, Shape
from sem_core.support.plugins import reporting_world_errors
from sem_planner_ros import conversions
from sem_planner_ros.graph_node import GraphNode, run_node
from sem_planner_ros.markers import TEXT, Markers
from sem_planner_ros.options import Options
from sem_ros_util.clock import Clock
from sem_ros_util.node import LATCHED


class WorldVisualizer(GraphNode[Options]):
    """Redraws when the plan or the state changes."""

    def __init__(self, clock: Clock | None = None, **defaults: object) -> None:
        super().__init__("plan_visualizer", clock, **defaults)
        self._progress, self._state = Progress(), WorldState()
        self._outdated, self._problem = False, ""
        self._publisher = self.create_publisher(MarkerArray, "plan_markers", LATCHED)
        # The planner and the executor each have a latched plan waiting.
        both = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.create_subscription(Progress, "plan_progress", self._on_progress, both)
        self.create_subscription(WorldState, "world_state", self._on_state, LATCHED)
        self.add_periodic_task(self._redraw)

    def problem(self) -> str:
        """Why the world's own drawing failed."""
        return self._problem

    def _on_progress(self, message: Progress) -> None:
        new, old = ((m.stamp.sec, m.stamp.nanosec) for m in (message, self._progress))
        if new >= old:
            self._progress, self._outdated = message, True

    def _on_state(self, message: WorldState) -> None:
        self._outdated |= message.scene != self._state.scene
        self._state = message

    def _redraw(self) -> None:
        if not self._outdated:
            return
        self._outdated, markers = False, Markers(self.options.frame)
        try:
            with reporting_world_errors():
                if state := self.messages.state(self._state.scene):
                    self._draw(markers, state)
            self._problem = ""
        except SemError as error:
            self._problem = f"cannot draw: {error}"
        self._publisher.publish(MarkerArray(markers=markers.markers))

    def _draw(self, markers: Markers, state: ObjectState) -> None:
        if not (shapes := self._shapes(state)):
            return
        centres = np.array([shape.position for shape in shapes])
        low, high = centres.min(axis=0), centres.max(axis=0)
        line = max((high - low).max(), 10 * min(max(shape.size) for shape in shapes)) / 45
        for shape in shapes:
            markers.box("objects", _row(shape), (*shape.color, 1.0))
            if shape.label:
                above = np.add(shape.position, [0, 0, shape.size[2] / 2 + line / 2])
                markers.text("ids", above, shape.label, TEXT, line)
        # The list runs down beside the scene, so that it reads from above as well as from the side.
        legend, down = high + [14 * line, 0, 8 * line], np.array([0, -line, -line])
        if outcome := self._progress.outcome:
            markers.text("outcome", legend - 3 * down, textwrap.fill(outcome, 50), TEXT, line)
        with suppress(InputError):
            plan = conversions.plan_from(self._progress.plan, self.messages)
            self._draw_plan(markers, plan, legend, down)

    def _draw_plan(self, markers: Markers, plan: Plan, legend: Array, down: Array) -> None:
        before, line = self._shapes(plan.start), -down[2]
        for i, step in enumerate(plan.steps):
            color = markers.begin_step(i, self._progress.running_step)
            text = (
                f"{i + 1}. {step.call}: cost {step.predicted_cost:.2f}, {step.confidence:.0%} sure"
            )
            markers.text("steps", legend + (i + 1) * down, text, color, line)
            was, before = {shape.name: shape for shape in before}, self._shapes(step.predicted)
            for shape in (shape for shape in before if shape.name and shape.name in was):
                ends = np.array([was[shape.name].position, shape.position])
                if np.linalg.norm(ends[1] - ends[0]) > line / 4:
                    markers.line(ends, line / 20, color)
                    markers.box("ghosts", _row(shape), (*shape.color, 0.3))

    def _shapes(self, state: ObjectState) -> list[Shape]:
        return list(Appearance.of(self.world).shapes(state)) if state.ids else []


def _row(shape: Shape) -> list[float]:
    return [*shape.position, shape.yaw, *shape.size]


def main() -> None:
    """Run the node."""
    run_node(WorldVisualizer)


if __name__ == "__main__":
    main()
