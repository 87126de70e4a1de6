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
from sem_tabletop.sim.snapshot import ARM_TARGETS
from sem_tabletop_ros.images import detections_message
from sem_tabletop_ros.node import TabletopNode

Fingers = tuple[list[str], list[float]]
"""The names and the positions of a gripper's joints."""


class Sensors:
    """Publishers under the driver's names."""

    def __init__(self, node: TabletopNode) -> None:
        self._node, self._options = node, node.options
        name, (arm, hand) = node.options.of_driver, node.options.state_topics
        self._names, self._is_shared = node.options.joint_names, arm == hand
        self._arm = node.create_publisher(JointState, arm, 10)
        self._hand = node.create_publisher(JointState, hand, 10)
        self._detections = node.create_publisher(
            Detection3DArray, name(node.options.detections), 10
        )
        self._joints: Any = None
        node.run_in_background(self._broadcast)

    def show_arm(self, physics: LivePhysics | None, hand: Fingers) -> None:
        """Set what the arm's joint states say from now on; None stops them."""
        message = None
        if physics:
            names, positions = hand if self._is_shared else ([], [])
            message = JointState(name=[*self._names, *names])
            message.position = array("d", [*physics.angles, *positions])
            message.velocity = array("d", [*physics.speeds, *[0] * len(names)])
            message.effort = array(
                "d", [*physics.data.actuator_force[ARM_TARGETS], *[0] * len(names)]
            )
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

    def publish_hand(self, hand: Fingers) -> None:
        """The fingers' joint states, unless they go with the arm's."""
        if not self._is_shared:
            self._hand.publish(JointState(header=self._header(), name=hand[0], position=hand[1]))

    def publish_blocks(self, frame: Sequence[Detection]) -> None:
        """One frame of detections."""
        self._detections.publish(detections_message(frame, self._header()))

    def _header(self) -> Any:
        return Header(stamp=self._node.get_clock().now().to_msg(), frame_id=self._options.frame)
