"""The twin's robot description, merged joint states and TF, as a real driver has them."""

from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import Transform, TransformStamped
from lxml import etree
from sensor_msgs.msg import JointState
from std_msgs.msg import Header, String
from tf2_msgs.msg import TFMessage

from sem_core import Array
from sem_ros_util.geometry import quaternion, vector
from sem_ros_util.node import LATCHED
from sem_tabletop.motion.arm import Arm
from sem_tabletop.robots import urdf
from sem_tabletop_ros.node import TabletopNode
from sem_tabletop_ros.twin.camera import TwinCameras


class Description:
    """What moves is published only while someone listens."""

    def __init__(self, node: TabletopNode, cameras: TwinCameras | None) -> None:
        options, arm = node.options, Arm.of(node.cell)
        self._node, self._model = node, arm.model
        self._frames = options.frame_prefix + options.prefix
        self._names = [options.prefix + n for n in arm.model.joint_names + arm.model.finger_names]
        self._states = node.create_publisher(JointState, "joint_states", 10)
        self._moving = node.create_publisher(TFMessage, "/tf", 10)
        text = String(data=self._urdf())
        node.create_publisher(String, options.description_topic, LATCHED).publish(text)
        fixed = self._links(arm.home, arm.model.finger_angles(0.0), fixed=True)
        for mount, name in zip(cameras.mounts, cameras.frames, strict=True) if cameras else ():
            parent = self._frames + urdf.TCP if mount.on_hand else options.frame
            fixed.append(self._stamped(parent, name, mount.pose))
        node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(TFMessage(transforms=fixed))

    def publish(self, angles: Array, fingers: Array) -> None:
        """The robot with the joints of its arm and of its gripper so."""
        if self._states.get_subscription_count():
            position = [*angles.tolist(), *fingers.tolist()]
            message = JointState(header=self._header(""), name=self._names, position=position)
            self._states.publish(message)
        if self._moving.get_subscription_count():
            self._moving.publish(TFMessage(transforms=self._links(angles, fingers, fixed=False)))

    def _urdf(self) -> str:
        robot = deepcopy(self._model.urdf.element)
        for part in robot.iterchildren("link", "joint"):
            urdf.rename(part, ("", self._frames), ("", self._node.options.prefix))
        for mesh in robot.iter("mesh"):
            mesh.set("filename", Path(mesh.get("filename")).as_uri())
        # Attributes of other tools keep a strict parser from reading it.
        for element in robot.iter():
            kept = {key: value for key, value in element.attrib.items() if ":" not in key}
            element.attrib.clear()
            element.attrib.update(kept)
        return str(etree.tostring(robot, encoding="unicode"))

    def _links(self, angles: Array, fingers: Array, fixed: bool) -> list[Any]:
        poses, found = self._model.link_poses(angles, fingers), []
        for joint in self._model.urdf.joints.values():
            if (joint.get("type") == "fixed") == fixed:
                parent, child = urdf.end(joint, "parent"), urdf.end(joint, "child")
                step = np.linalg.solve(poses[parent], poses[child])
                found.append(self._stamped(self._frames + parent, self._frames + child, step))
        return found

    def _stamped(self, parent: str, child: str, pose: Array) -> Any:
        transform = Transform(translation=vector(pose[:3, 3]), rotation=quaternion(pose[:3, :3]))
        return TransformStamped(
            header=self._header(parent), child_frame_id=child, transform=transform
        )

    def _header(self, frame: str) -> Any:
        return Header(stamp=self._node.get_clock().now().to_msg(), frame_id=frame)
