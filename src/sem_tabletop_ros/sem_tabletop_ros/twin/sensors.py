"""What the twin publishes: joint states and detections."""

import threading
import time
from array import array
from collections.abc import Sequence
from typing import Any

from sensor_msgs.msg import JointState
from std_msgs.msg import Header
from vision_msgs.msg import Detection3DArray

from sem_tabletop.perception.detection import Detection
from sem_tabletop.sim.live import LivePhysics
from sem_tabletop.sim.snapshot import ARM
from sem_tabletop_ros.images import detections_message
from sem_tabletop_ros.node import TabletopNode


class Sensors:
    """Publishers under the driver's names."""

    def __init__(self, node: TabletopNode) -> None:
        self._node, self._options = node, node.options
        name, hand = node.options.of_driver, f"{node.options.gripper_node}/joint_states"
        self._arm = node.create_publisher(JointState, name(node.options.joint_states), 10)
        self._hand = node.create_publisher(JointState, name(hand), 10)
        self._detections = node.create_publisher(
            Detection3DArray, name(node.options.detections), 10
        )
        self._joints: Any = None
        node.run_in_background(self._broadcast)

    def show_arm(self, physics: LivePhysics | None) -> None:
        """Set what the arm's joint states say from now on; None stops them."""
        message = None
        if physics:
            message = JointState(name=self._options.joint_names)
            message.position = array("d", physics.data.qpos[ARM])
            message.velocity = array("d", physics.data.qvel[ARM])
            message.effort = array("d", physics.data.actuator_force[ARM])
        self._joints = message

    def _broadcast(self, over: threading.Event) -> None:
        period, due = 1 / self._options.joint_state_rate, time.monotonic()
        clock = self._node.get_clock()
        while not over.is_set():
            if message := self._joints:
                stamp = message.header.stamp
                stamp.sec, stamp.nanosec = clock.now().seconds_nanoseconds()
                self._arm.publish(message)
            due = max(due + period, time.monotonic())
            time.sleep(max(0.0, due - time.monotonic()))

    def publish_hand(self, opening: float) -> None:
        """The fingers' joint states."""
        names = [f"{self._options.joint_prefix}_finger_joint{i}" for i in (1, 2)]
        position = [opening / 2] * 2
        self._hand.publish(JointState(header=self._header(), name=names, position=position))

    def publish_blocks(self, frame: Sequence[Detection]) -> None:
        """One frame of detections."""
        self._detections.publish(detections_message(frame, self._header()))

    def _header(self) -> Any:
        return Header(stamp=self._node.get_clock().now().to_msg(), frame_id=self._options.frame)
