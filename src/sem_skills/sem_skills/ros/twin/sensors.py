"""What the twin publishes: joint states, detections, and a picture of the robot."""

import threading
import time
from array import array
from collections.abc import Sequence
from typing import Any

import mujoco
import numpy as np
from geometry_msgs.msg import Quaternion, Vector3
from sensor_msgs.msg import JointState
from std_msgs.msg import ColorRGBA, Header
from vision_msgs.msg import Detection3D, Detection3DArray, ObjectHypothesisWithPose
from visualization_msgs.msg import Marker, MarkerArray

from sem_core.tabletop.perception.detection import Detection
from sem_core.tabletop.sim.live import LivePhysics
from sem_core.tabletop.sim.panda import description_dir
from sem_core.tabletop.sim.snapshot import ARM
from sem_ros_util.node import GraphNode
from sem_ros_util.scenes import point


class Sensors:
    """Publishers under the driver's names."""

    def __init__(self, node: GraphNode) -> None:
        self._node, self._options = node, node.options
        name, hand = node.options.of_driver, f"{node.options.gripper_node}/joint_states"
        self._arm = node.create_publisher(JointState, name(node.options.joint_states), 10)
        self._hand = node.create_publisher(JointState, name(hand), 10)
        self._detections = node.create_publisher(
            Detection3DArray, name(node.options.detections), 10
        )
        self._robot = node.create_publisher(MarkerArray, "robot_markers", 1)
        self._meshes = description_dir() / "meshes" / "collision"
        self._joints: Any = None
        node.beside(self._broadcast)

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

    def publish_hand(self, physics: LivePhysics) -> None:
        """The fingers' joint states."""
        names = [f"{self._options.joint_prefix}_finger_joint{i}" for i in (1, 2)]
        position = [physics.opening / 2] * 2
        self._hand.publish(JointState(header=self._header(), name=names, position=position))

    def publish_blocks(self, frame: Sequence[Detection]) -> None:
        """One frame of detections."""
        message = Detection3DArray(header=self._header())
        for seen in frame:
            result = ObjectHypothesisWithPose()
            result.hypothesis.class_id, result.hypothesis.score = seen.color, seen.score
            detection = Detection3D(header=message.header, results=[result], id=seen.label)
            detection.bbox.center.position = point(seen.position)
            detection.bbox.size = Vector3(**dict(zip("xyz", seen.extent, strict=True)))
            message.detections.append(detection)
        self._detections.publish(message)

    def publish_robot(self, physics: LivePhysics) -> None:
        """The links as markers, in place of the real driver's robot description."""
        if not self._robot.get_subscription_count():
            return
        markers: list[Any] = []
        turn = np.empty(4)
        for name in [*(f"link{i}" for i in range(8)), "hand"]:
            body = physics.data.body(name)
            marker = self._marker(len(markers), body.xpos, body.xquat, np.ones(3), 0.9)
            marker.type = Marker.MESH_RESOURCE
            marker.mesh_resource = f"file://{self._meshes / name}.stl"
            markers.append(marker)
        for name in (f"{s}finger_{part}" for s in ("left", "right") for part in ("pad", "stalk")):
            geom, size = physics.data.geom(name), 2 * physics.model.geom(name).size
            mujoco.mju_mat2Quat(turn, geom.xmat)
            markers.append(self._marker(len(markers), geom.xpos, turn, size, 0.2))
        self._robot.publish(MarkerArray(markers=markers))

    def _marker(self, number: int, position: Any, turn: Any, size: Any, grey: float) -> Any:
        marker = Marker(ns="robot", id=number, type=Marker.CUBE)
        marker.header.frame_id = self._options.frame
        marker.pose.position = point(position)
        marker.pose.orientation = Quaternion(**dict(zip("wxyz", turn.tolist(), strict=True)))
        marker.scale = Vector3(**dict(zip("xyz", size.tolist(), strict=True)))
        marker.color = ColorRGBA(r=grey, g=grey, b=grey, a=1.0)
        return marker

    def _header(self) -> Any:
        return Header(stamp=self._node.get_clock().now().to_msg(), frame_id=self._options.frame)
