"""The `plan_visualizer` node: one latched marker array with the cell, the blocks and the plan."""

from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile
from sem_msgs.msg import Progress, WorldState
from sensor_msgs.msg import JointState
from visualization_msgs.msg import MarkerArray

from sem_core import InputError, Plan
from sem_planner_ros import conversions
from sem_ros_util.node import LATCHED, run_node
from sem_ros_util.throttling import ThrottledSubscription
from sem_tabletop import State
from sem_tabletop.sim.snapshot import ARM, FINGERS, Bodies
from sem_tabletop_ros.markers import Drawing
from sem_tabletop_ros.node import TabletopNode
from sem_tabletop_ros.robot_markers import RobotMarkers
from sem_tabletop_ros.scenes import scene_state

_REDRAW_S, _ARM_S = 0.25, 0.1
_VISIBLE_MOVE = 0.004


class Visualizer(TabletopNode):
    """Redraws when the plan changes or a block has moved."""

    def __init__(self) -> None:
        super().__init__("plan_visualizer")
        self._plan: tuple[Plan, int] | None = None
        self._drawn: State | None = None
        self._outcome = ""
        self._stamp, self._scene, self._outdated = (0, 0), None, True
        self._publisher = self.create_publisher(MarkerArray, "plan_markers", LATCHED)
        # The planner and the executor each have a latched plan waiting.
        both = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.create_subscription(Progress, "plan_progress", self._on_progress, both)
        self.create_subscription(WorldState, "world_state", self._on_state, LATCHED)
        self.every(_REDRAW_S, self._draw)
        if not self.options.simulated:
            self._robot, self._physics = RobotMarkers(self), cache(self._load_physics)
            topic = self.options.of_driver(self.options.joint_states)
            ThrottledSubscription(self, JointState, topic, self._on_arm, _ARM_S)

    def _load_physics(self) -> tuple[Any, Any]:
        import mujoco

        from sem_tabletop.sim.mjcf import build_model

        model = build_model(self.cell, Bodies())
        return model, mujoco.MjData(model)

    def _on_arm(self, message: Any) -> None:
        """The twin draws its own arm. Of a real one, the fingers are drawn half open."""
        by_name, names = (
            dict(zip(message.name, message.position, strict=False)),
            self.options.joint_names,
        )
        if self._robot.wanted() and by_name.keys() >= set(names):
            import mujoco

            model, data = self._physics()
            data.qpos[ARM], data.qpos[FINGERS] = [by_name[name] for name in names], 0.02
            mujoco.mj_kinematics(model, data)
            self._robot.publish(model, data)

    def _on_progress(self, message: Any) -> None:
        if (stamp := (message.stamp.sec, message.stamp.nanosec)) >= self._stamp:
            with suppress(InputError):
                self._plan = (
                    conversions.plan_from(message.plan, self.messages),
                    message.running_step,
                )
                self._outcome = message.outcome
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
        if self._outcome:
            drawing.outcome(self._outcome)
        if self._plan and self._plan[0].steps and isinstance(self._plan[0].start, State):
            drawing.plan(*self._plan)
        self._publisher.publish(MarkerArray(markers=drawing.markers))
        self._drawn, self._outdated = state, False


def _alike(a: State | None, b: State | None) -> bool:
    if a is None or b is None:
        return a is b
    if (a.ids, a.colors, len(a.obstacles)) != (b.ids, b.colors, len(b.obstacles)):
        return False
    shift = np.abs(a.obstacles - b.obstacles)[:, :3].max(initial=0)
    return not (a.layout.changed(a.values, b.values).any() or shift > _VISIBLE_MOVE)


def main() -> None:
    """Run the node."""
    run_node(Visualizer)


if __name__ == "__main__":
    main()
