"""The `plan_visualizer` node: one latched marker array with the cell, the blocks and the plan."""

from contextlib import suppress

import numpy as np
from sensor_msgs.msg import JointState
from visualization_msgs.msg import MarkerArray

from sem_core import Array, InputError
from sem_planner_ros import conversions
from sem_planner_ros.plan_display import PlanDisplay
from sem_ros_util.node import run_node
from sem_ros_util.throttling import ThrottledSubscription
from sem_tabletop import State
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.commands import MAX_OPENING
from sem_tabletop.perception.held_fixtures import HeldFixtures
from sem_tabletop_ros.markers import Drawing
from sem_tabletop_ros.node import TabletopNode
from sem_tabletop_ros.robot_markers import robot_markers
from sem_tabletop_ros.scenes import scene_state

_REDRAW_S, _ARM_S = 0.15, 0.05
_VISIBLE_MOVE = 0.004


class Visualizer(TabletopNode):
    """Redraws when the plan changes, or an object or a fixture has moved."""

    def __init__(self) -> None:
        super().__init__("plan_visualizer")
        options, self._display = self.options, PlanDisplay(self)
        self._drawn: State | None = None
        self._scene, self._note, self._moved = None, "", dict[str, Array]()
        self._robot = self.create_publisher(MarkerArray, "robot_markers", 1)
        self._angles, self._opening = Arm.of(self.cell).home, MAX_OPENING
        self._fixtures = HeldFixtures(self.cell)
        for topic in (options.joint_states, f"{options.gripper_node}/joint_states"):
            ThrottledSubscription(
                self, JointState, options.of_driver(topic), self._on_joints, _ARM_S
            )
        self.every(_REDRAW_S, self._draw)

    def _on_joints(self, message: JointState) -> None:
        by_name = dict(zip(message.name, message.position, strict=False))
        if fingers := [value for name, value in by_name.items() if "finger" in name]:
            self._opening = 2 * fingers[0]
        if by_name.keys() >= set(self.options.joint_names):
            self._angles = np.array([by_name[name] for name in self.options.joint_names])
            if self._display.is_watched():
                self._fixtures.update(self._angles, self._opening)
            if self._robot.get_subscription_count():
                self._robot.publish(robot_markers(self.options.frame, self._angles, self._opening))

    def _draw(self) -> None:
        display, state, moved = self._display, self._drawn, self._fixtures.moved
        scene, progress, problem = display.state.scene, display.progress, display.state.problem
        if scene is not self._scene and scene.blocks:
            with suppress(InputError):
                state, self._scene = scene_state(scene), scene
        if problem and progress.running_step >= 0 and progress.plan.steps and not progress.outcome:
            problem = "the arm is at work"
        note = problem and (f"Objects as last seen: {problem}" if state else problem)
        same = note == self._note and not (moved or self._moved) and _alike(state, self._drawn)
        if same and not display.outdated:
            return
        drawing = Drawing(self.cell, self.options.frame)
        drawing.workcell(moved)
        if state:
            drawing.objects(state, dimmed=bool(note))
        drawing.caption(progress, note)
        with suppress(InputError):
            drawing.plan(conversions.plan_from(progress.plan, self.messages), progress)
        display.publish(drawing.markers)
        self._drawn, self._note, self._moved = state, note, moved


def _alike(a: State | None, b: State | None) -> bool:
    if a is None or b is None:
        return a is b
    contents = [(s.ids, s.colors, s.labels, len(s.obstacles), len(s.unseen)) for s in (a, b)]
    if contents[0] != contents[1]:
        return False
    shift = np.abs(a.obstacles - b.obstacles)[:, :3].max(initial=0)
    return not (a.layout.changed(a.values, b.values).any() or shift > _VISIBLE_MOVE)


def main() -> None:
    """Run the node."""
    run_node(Visualizer)


if __name__ == "__main__":
    main()
