"""The twin's RGB-D cameras, published as a driver would."""

import threading
import time
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
from rclpy.context import Context
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Header

from sem_core import Array
from sem_tabletop.sim.camera import Camera, bumped, check_gl, mounts
from sem_tabletop.sim.live import LivePhysics
from sem_tabletop.vision.cameras import Frame
from sem_tabletop_ros.node import TabletopNode
from sem_tabletop_ros.options import CameraOptions

# Drawing is slow, so at higher frame rates a scene that stands still is drawn only this often.
_REDRAW_S = 0.19


class TwinCameras:
    """Where they hang follows from the graph's seed. They draw on one thread of their own."""

    def __init__(self, node: TabletopNode, cameras: Sequence[CameraOptions]) -> None:
        check_gl()
        self.physics: LivePhysics | None = None
        self.filmed_at = time.monotonic()
        self.drop_chance, self.is_bumped = 0.0, False
        self._rng = np.random.default_rng(node.options.seed)
        self._node, self._cell = node, node.world.true_cell or node.cell
        wrists = [camera.on_wrist for camera in cameras]
        self.mounts = mounts(node.cell, not all(wrists), any(wrists), node.options.seed)
        prefix = f"{node.options.frame_prefix}twin"
        self.frames = [f"{prefix}{'_wrist' * wrist}_camera_optical_frame" for wrist in wrists]
        # Images overrun a DDS participant's shared memory, and with it the driver's replies.
        context = Context()
        context.init([], initialize_logging=False)
        self._own = Node(
            "_twin_camera",
            context=context,
            namespace=node.get_namespace(),
            enable_rosout=False,
            start_parameter_services=False,
        )
        self._publishers = [
            {
                part: self._own.create_publisher(
                    CameraInfo if part == "info" else Image, node.resolve_topic_name(topic), 2
                )
                for part, topic in camera.topics.items()
            }
            for camera in cameras
        ]
        node.run_in_background(self._film)

    def _film(self, over: threading.Event) -> None:
        options, filmed, due = self._node.options, None, 0.0
        cameras, frames, shown, drawn_at = list[Camera](), list[Frame](), np.empty(0), 0.0
        while not over.wait(max(due - time.monotonic(), 0.005)):
            due, physics = time.monotonic() + 1 / options.camera_rate, self.physics
            if not physics:
                continue
            if physics is not filmed:
                filmed, cameras, frames = physics, self._cameras(physics), []
            now, stamp = time.monotonic(), self._node.get_clock().now().to_msg()
            snapshot, obstacles = physics.data.qpos.copy(), physics.start.obstacles
            scene = np.append(snapshot, obstacles)
            if not frames or now - drawn_at > _REDRAW_S or (scene != shown).any():
                for camera in cameras:
                    for number, row in enumerate(obstacles, len(self._cell.obstacle_rows)):
                        camera.place_obstacle(number, row[:3])
                frames, shown, drawn_at = [c.frame(snapshot) for c in cameras], scene, now
            for frame, name, publishers in zip(frames, self.frames, self._publishers, strict=True):
                self._publish(frame, Header(stamp=stamp, frame_id=name), publishers)
            self.filmed_at = time.monotonic()
        self._own.destroy_node()
        self._own.context.try_shutdown()

    def _cameras(self, physics: LivePhysics) -> list[Camera]:
        seed, scene = self._node.options.seed, (self._cell, physics.bodies, physics.start.colors)
        width, height = map(int, self._node.options.camera_size.split("x"))
        true = (bumped(mount, seed) if self.is_bumped else mount for mount in self.mounts)
        return [Camera(*scene, mount, seed, (width, height)) for mount in true]

    def _publish(self, frame: Frame, header: Any, publishers: dict[str, Any]) -> None:
        lens, (height, width) = frame.intrinsics, frame.depth.shape
        matrix = [lens.fx, 0.0, lens.cx, 0.0, lens.fy, lens.cy, 0.0, 0.0, 1.0]
        publishers["info"].publish(CameraInfo(header=header, width=width, height=height, k=matrix))
        units = np.rint(frame.depth / self._node.options.depth_scale).clip(max=2**16 - 1)
        images = {"color": (frame.color, "rgb8"), "depth": (units.astype(np.uint16), "16UC1")}
        for part, image in images.items():
            if self._rng.random() >= self.drop_chance:
                publishers[part].publish(_image(header, *image))


def _image(header: Any, pixels: Array, encoding: str) -> Any:
    image = Image(header=header, height=len(pixels), width=pixels.shape[1], encoding=encoding)
    image.step, image.data = pixels.nbytes // len(pixels), array("B", pixels.tobytes())
    return image
