"""Reads the labels that the user's own detector publishes, in 2D or in 3D."""

from typing import Any

import numpy as np
from rclpy.qos import qos_profile_sensor_data
from vision_msgs.msg import Detection2DArray, Detection3DArray

from sem_core import Array
from sem_core.errors import PerceptionError
from sem_core.toolkit import normal_name
from sem_ros_util.geometry import xyz
from sem_tabletop.vision.labels import Label
from sem_tabletop_ros.node import TabletopNode

_TYPES = {f"vision_msgs/msg/{kind.__name__}": kind for kind in (Detection2DArray, Detection3DArray)}
_MOST_LABELS, _LONGEST_NAME = 256, 64


class Labels:
    """Subscribes with whichever of the two types the topic's publisher has."""

    def __init__(self, node: TabletopNode) -> None:
        self._node, self._classes = node, node.options.classes()
        self._topic = node.resolve_topic_name(node.options.labels)
        self._message: Any = None
        self._subscribed = self._heard = False
        node.every(0.5, self._subscribe)

    def take(self, camera_frame: str, camera_pose: Array) -> list[Label]:
        """The labels that have come since the last call. Raises until the first message has."""
        if not self._heard:
            raise PerceptionError(f"no Detection2DArray or Detection3DArray is on {self._topic}")
        message, self._message = self._message, None
        labels = []
        for detection in message.detections[:_MOST_LABELS] if message else ():
            best = max(detection.results, key=lambda r: r.hypothesis.score, default=None)
            if not best or 0 < best.hypothesis.score < self._node.options.min_score:
                continue
            name = normal_name(best.hypothesis.class_id)
            name = self._classes.get(name, name)[:_LONGEST_NAME]
            where = self._where(detection.bbox, message.header.frame_id, camera_frame, camera_pose)
            if name not in ("", "ignore", "obstacle") and np.isfinite(where).all():
                labels.append(Label(name, where))
        return labels

    def _where(self, box: Any, frame: str, camera_frame: str, camera_pose: Array) -> Array:
        centre = box.center.position
        if not hasattr(centre, "z"):
            half = np.abs([box.size_x, box.size_y]) / 2
            return np.ravel([centre.x, centre.y] + np.array([-half, half]))
        if frame not in (camera_frame, self._node.options.frame):
            raise PerceptionError(
                f"the labels are in the frame {frame[:80]!r}; publish them in {camera_frame} or in "
                f"{self._node.options.frame}"
            )
        return np.asarray(
            (camera_pose if frame == camera_frame else np.eye(4))[:3] @ [*xyz(centre), 1]
        )

    def _subscribe(self) -> None:
        for info in (
            () if self._subscribed else self._node.get_publishers_info_by_topic(self._topic)
        ):
            if not self._subscribed and (kind := _TYPES.get(info.topic_type)):
                self._node.create_subscription(
                    kind, self._topic, self._receive, qos_profile_sensor_data
                )
                self._subscribed = True

    def _receive(self, message: Any) -> None:
        self._message, self._heard = message, True
