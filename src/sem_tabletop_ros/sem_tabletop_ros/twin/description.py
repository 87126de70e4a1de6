"""The twin's robot description, merged joint states and TF, as the real driver has them."""

from typing import Any

from geometry_msgs.msg import Transform, TransformStamped
from sensor_msgs.msg import JointState
from std_msgs.msg import Header, String
from tf2_msgs.msg import TFMessage

from sem_core import Array
from sem_ros_util.geometry import quaternion, vector
from sem_ros_util.node import LATCHED
from sem_tabletop import description
from sem_tabletop.motion.arm import Arm
from sem_tabletop_ros.node import TabletopNode
from sem_tabletop_ros.twin.camera import TwinCameras


class Description:
    """What moves is published only while someone listens."""

    def __init__(self, node: TabletopNode, cameras: TwinCameras | None) -> None:
        self._node, self._prefix = node, node.options.joint_prefix
        self._frames = node.options.frame_prefix + self._prefix
        self._names = [
            *node.options.joint_names,
            *(f"{self._prefix}_finger_joint{i}" for i in "12"),
        ]
        self._states = node.create_publisher(JointState, "joint_states", 10)
        self._moving = node.create_publisher(TFMessage, "/tf", 10)
        text = String(data=description.urdf(self._prefix, self._frames))
        node.create_publisher(String, node.options.description_topic, LATCHED).publish(text)
        fixed = self._links(Arm.of(node.cell).home, 0.0, fixed=True)
        for mount, name in zip(cameras.mounts, cameras.frames, strict=True) if cameras else ():
            parent = f"{self._frames}_hand_tcp" if mount.on_hand else node.options.frame
            fixed.append(self._stamped(parent, name, mount.pose))
        node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(TFMessage(transforms=fixed))

    def publish(self, angles: Array, opening: float) -> None:
        """The arm at (7,) angles, with the fingers `opening` apart."""
        if self._states.get_subscription_count():
            position = [*angles.tolist(), opening / 2, opening / 2]
            message = JointState(header=self._header(""), name=self._names, position=position)
            self._states.publish(message)
        if self._moving.get_subscription_count():
            self._moving.publish(TFMessage(transforms=self._links(angles, opening, fixed=False)))

    def _links(self, angles: Array, opening: float, fixed: bool) -> list[Any]:
        return [
            self._stamped(f"{self._frames}_{parent}", f"{self._frames}_{child}", transform)
            for parent, child, transform, is_fixed in description.joints(angles, opening)
            if is_fixed == fixed
        ]

    def _stamped(self, parent: str, child: str, pose: Array) -> Any:
        transform = Transform(translation=vector(pose[:3, 3]), rotation=quaternion(pose[:3, :3]))
        return TransformStamped(
            header=self._header(parent), child_frame_id=child, transform=transform
        )

    def _header(self, frame: str) -> Any:
        return Header(stamp=self._node.get_clock().now().to_msg(), frame_id=frame)
