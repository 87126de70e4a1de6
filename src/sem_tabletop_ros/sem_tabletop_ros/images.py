"""A camera's topics as frames, and detections as a message."""

from collections import deque
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, Image
from vision_msgs.msg import Detection3D, Detection3DArray, ObjectHypothesisWithPose

from sem_core import Array
from sem_core.errors import PerceptionError
from sem_ros_util.geometry import point, quaternion, turned, vector
from sem_ros_util.node import ThreadedNode
from sem_tabletop.perception.detection import Detection
from sem_tabletop.vision.cameras import Frame, Intrinsics
from sem_tabletop_ros.detections import class_id

# For each encoding, its channels and which of them are red, green and blue.
_COLORS = {
    "rgb8": (3, [0, 1, 2]),
    "bgr8": (3, [2, 1, 0]),
    "rgba8": (4, [0, 1, 2]),
    "bgra8": (4, [2, 1, 0]),
}
_DEPTHS = {"16UC1": "u2", "mono16": "u2", "32FC1": "f4"}
_SILENCE_S, _SAME_MOMENT_S, _UNPAIRED_S = 2.0, 0.05, 3.0
# Under load each topic loses other frames, so a pair may lie some way back.
_KEPT_IMAGES = 12
_HINTS = {
    "/aligned_depth_to_color/": "; start realsense2_camera with align_depth.enable:=true",
    "/rgb/": "; start the Kinect's driver with color_enabled:=true",
}


class Frames:
    """Pairs the newest colour and depth images."""

    def __init__(self, node: ThreadedNode, topics: Mapping[str, str], scale: float = 0.001) -> None:
        self._scale = scale
        self._topics = {part: node.resolve_topic_name(name) for part, name in topics.items()}
        self._recent: dict[str, deque[Any]] = {part: deque(maxlen=_KEPT_IMAGES) for part in topics}
        self._heard = dict.fromkeys(topics, -np.inf)
        self._node, self._taken = node, None
        self._paired_at: float | None = None
        self._ever_paired = False
        self._subscribed: dict[str, tuple[Any, Any]] = {}
        self._subscribe()
        node.every(1.0, self._subscribe)

    def newest(self) -> tuple[Frame, Any] | None:
        """A frame that has not been taken yet, and its header; raises if there can be none."""
        now = self._node.clock.now()
        for part, topic in self._topics.items():
            if not self._recent[part] or (part != "info" and now - self._heard[part] > _SILENCE_S):
                self._paired_at = None
                hint = next((hint for key, hint in _HINTS.items() if key in topic), "")
                raise PerceptionError(f"nothing is published on {topic}{hint}")
        if pair := self._newest_pair():
            self._taken, depth = pair
            self._paired_at, self._ever_paired = now, True
            return frame_from(
                self._taken, depth, self._recent["info"][-1], self._scale
            ), depth.header
        self._paired_at = now if self._paired_at is None else self._paired_at
        if now - self._paired_at > _UNPAIRED_S:
            raise PerceptionError(
                "so many images are dropped that none pair up; lower the camera's frame rate"
                if self._ever_paired
                else "the colour and depth images' stamps are not in step"
            )
        return None

    def _newest_pair(self) -> tuple[Any, Any] | None:
        depths = list(self._recent["depth"])
        for color in reversed(list(self._recent["color"])):
            if color is self._taken:
                break
            gaps = [abs(seconds(color) - seconds(depth)) for depth in depths]
            if min(gaps) < _SAME_MOMENT_S:
                return color, depths[int(np.argmin(gaps))]
        return None

    def _subscribe(self) -> None:
        """As reliably as the driver allows: sent with best effort, large images lose fragments."""
        for part, topic in self._topics.items():
            offered = {
                p.qos_profile.reliability for p in self._node.get_publishers_info_by_topic(topic)
            }
            loose = ReliabilityPolicy.BEST_EFFORT in offered
            wanted = ReliabilityPolicy.BEST_EFFORT if loose else ReliabilityPolicy.RELIABLE
            policy, subscription = self._subscribed.get(part, (None, None))
            if policy != wanted:
                if subscription:
                    self._node.destroy_subscription(subscription)
                kind, qos = (
                    CameraInfo if part == "info" else Image,
                    QoSProfile(depth=2, reliability=wanted),
                )
                receive = partial(self._receive, part)
                self._subscribed[part] = (
                    wanted,
                    self._node.create_subscription(kind, topic, receive, qos),
                )

    def _receive(self, part: str, message: Any) -> None:
        self._recent[part].append(message)
        self._heard[part] = self._node.clock.now()


def seconds(message: Any) -> float:
    """A message's stamp."""
    return float(message.header.stamp.sec + message.header.stamp.nanosec / 1e9)


def frame_from(color: Any, depth: Any, info: Any, scale: float = 0.001) -> Frame:
    """From two `Image`s and the colour camera's `CameraInfo`. 16-bit depth is in `scale` metres."""
    for image, known in ((color, _COLORS), (depth, _DEPTHS)):
        if image.encoding not in known:
            raise PerceptionError(
                f"unknown encoding {image.encoding[:40]!r}; use {' or '.join(known)}"
            )
    if depth.header.frame_id != color.header.frame_id:
        raise PerceptionError(
            f"the depth is not aligned to the colour: it is in {depth.header.frame_id[:80]!r}, "
            f"and the colour in {color.header.frame_id[:80]!r}"
        )
    fx, _, cx, _, fy, cy = map(float, info.k[:6])
    if (info.width, info.height) != (color.width, color.height) or not (fx > 0 and fy > 0):
        raise PerceptionError("camera_info is empty, or is not that of the colour image")
    if any(info.d) and info.distortion_model not in ("plumb_bob", "rational_polynomial"):
        raise PerceptionError(f"unknown distortion model {info.distortion_model[:40]!r}")
    (channels, order), kind = _COLORS[color.encoding], _DEPTHS[depth.encoding]
    metres = scale if kind == "u2" else 1.0
    depths = _pixels(depth, (">" if depth.is_bigendian else "<") + kind, 1)[..., 0] * np.float32(
        metres
    )
    depths = np.nan_to_num(depths.astype(np.float32), nan=0, posinf=0, neginf=0)
    lens = Intrinsics(fx, fy, cx, cy, tuple(info.d))
    return Frame(_pixels(color, "u1", channels)[..., order], depths, lens)


def _pixels(image: Any, kind: str, channels: int) -> Array:
    used = image.width * channels * np.dtype(kind).itemsize
    if len(image.data) != image.height * image.step or not 0 < used <= image.step:
        raise PerceptionError("an image's data does not have the size that it declares")
    rows = np.frombuffer(image.data, np.uint8).reshape(image.height, image.step)[:, :used]
    return np.ascontiguousarray(rows).view(kind).reshape(image.height, image.width, channels)


def detections_message(detections: Sequence[Detection], header: Any) -> Any:
    """A `Detection3DArray`."""
    message = Detection3DArray(header=header)
    for seen in detections:
        result = ObjectHypothesisWithPose()
        result.hypothesis.class_id, result.hypothesis.score = class_id(seen), float(seen.score)
        detection = Detection3D(header=header, results=[result], id=seen.label)
        box = detection.bbox
        box.center.position, box.center.orientation = point(seen.origin), turned(seen.yaw)
        box.size = vector(seen.item.size if seen.item else seen.extent)
        if seen.rotation is not None:
            box.center.orientation = quaternion(seen.rotation)
        message.detections.append(detection)
    return message
