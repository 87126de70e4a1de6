"""The default `plan_visualizer` node: any world's objects and plan, as one latched marker array."""

from contextlib import suppress

import numpy as np
from geometry_msgs.msg import TransformStamped
from sem_msgs.msg import WorldState
from tf2_msgs.msg import TFMessage

from sem_core import Appearance, InputError, ObjectState, Plan, SemError, Shape
from sem_core.support.plugins import reporting_world_errors
from sem_planner_ros import conversions
from sem_planner_ros.graph_node import GraphNode, run_node
from sem_planner_ros.markers import TEXT, Markers
from sem_planner_ros.options import Options
from sem_planner_ros.plan_display import PlanDisplay
from sem_ros_util.clock import Clock
from sem_ros_util.node import LATCHED


class WorldVisualizer(GraphNode[Options]):
    """Redraws when the plan or the state changes."""

    def __init__(self, clock: Clock | None = None, **defaults: object) -> None:
        super().__init__("plan_visualizer", clock, **defaults)
        self._display, self._drawn, self._problem = PlanDisplay(self), WorldState(), ""
        self.add_periodic_task(self._redraw)
        # RViz warns about a fixed frame that no transform names, as in a simulation.
        anchor = TransformStamped(child_frame_id=f"{self.options.frame}_plan")
        anchor.header.frame_id = self.options.frame
        frames = self.create_publisher(TFMessage, "/tf_static", LATCHED)
        frames.publish(TFMessage(transforms=[anchor]))

    def problem(self) -> str:
        """Why the world's own drawing failed."""
        return self._problem

    def _redraw(self) -> None:
        now, drawn = self._display.state, self._drawn
        scene = now.scene if now.scene.objects else drawn.scene
        if not self._display.outdated and (scene, now.problem) == (drawn.scene, drawn.problem):
            return
        self._drawn = WorldState(scene=scene, problem=now.problem)
        markers = Markers(self.options.frame)
        try:
            with reporting_world_errors():
                if state := self.messages.state(scene):
                    self._draw(markers, state)
            self._problem = ""
        except SemError as error:
            self._problem = f"cannot draw: {error}"
        self._display.publish(markers.markers)

    def _draw(self, markers: Markers, state: ObjectState) -> None:
        if not (shapes := self._shapes(state)):
            return
        centres = np.array([shape.position for shape in shapes])
        low, high = centres.min(axis=0), centres.max(axis=0)
        line = max((high - low).max(), 10 * min(max(shape.size) for shape in shapes)) / 45
        for shape in shapes:
            markers.box("objects", _row(shape), (*shape.color, 0.4 if self._drawn.problem else 1.0))
            if shape.label:
                above = np.add(shape.position, [0, 0, shape.size[2] / 2 + line / 2])
                markers.text("ids", above, shape.label, TEXT, line)
        # The list runs down beside the scene, so that it reads from above as well as from the side.
        foot, up = np.array([high[0] + 14 * line, low[1], high[2]]), np.array([0, line, line])
        markers.legend(self._display.progress, self._drawn.problem, foot, up)
        with suppress(InputError):
            plan = conversions.plan_from(self._display.progress.plan, self.messages)
            self._draw_plan(markers, plan, line)

    def _draw_plan(self, markers: Markers, plan: Plan, line: float) -> None:
        before = self._shapes(plan.start)
        for i, step in enumerate(plan.steps):
            color = markers.begin_step(i, self._display.progress)
            was, before = {shape.name: shape for shape in before}, self._shapes(step.predicted)
            for shape in (shape for shape in before if shape.name and shape.name in was):
                ends = np.array([was[shape.name].position, shape.position])
                if np.linalg.norm(ends[1] - ends[0]) > line / 4:
                    markers.arrow(ends[0], ends[1], line / 10, color)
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
