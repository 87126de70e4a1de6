"""The twin's RGB-D camera, published as a driver would."""

import threading
import time
from array import array
from typing import Any

import numpy as np
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Header

from sem_core import Array
from sem_tabletop.sim.camera import Camera, check_gl, mounted
from sem_tabletop.sim.live import LivePhysics
from sem_tabletop.vision.cameras import Frame
from sem_tabletop_ros.node import TabletopNode

# Drawing is slow, so at higher frame rates a scene that stands still is drawn only this often.
_REDRAW_S = 0.19


class TwinCamera:
    """Where it hangs follows from the graph's seed. It draws on a thread of its own."""

    def __init__(self, node: TabletopNode) -> None:
        check_gl()
        self.physics: LivePhysics | None = None
        self.filmed_at = time.monotonic()
        self.drop_chance = 0.0
        self._rng = np.random.default_rng(node.options.seed)
        self._node, self._cell = node, node.world.true_cell or node.cell
        self.frame = f"{node.options.frame_prefix}twin_camera_optical_frame"
        self.pose = mounted(node.cell, node.options.seed)
        self._publishers = {
            part: node.create_publisher(CameraInfo if part == "info" else Image, topic, 2)
            for part, topic in node.options.image_topics().items()
        }
        node.run_in_background(self._film)

    def _film(self, over: threading.Event) -> None:
        options, filmed, camera, due = self._node.options, None, None, 0.0
        frame, shown, drawn_at = None, np.empty(0), 0.0
        width, height = map(int, options.camera_size.split("x"))
        while not over.wait(max(due - time.monotonic(), 0.01)):
            due, physics = time.monotonic() + 1 / options.camera_rate, self.physics
            if physics and physics is not filmed:
                filmed, colors, frame = physics, physics.start.colors, None
                camera = Camera(
                    self._cell, physics.bodies, colors, self.pose, options.seed, (width, height)
                )
            if physics and camera:
                now, snapshot = time.monotonic(), physics.data.qpos.copy()
                if not frame or now - drawn_at > _REDRAW_S or (snapshot != shown).any():
                    frame, shown, drawn_at = camera.frame(snapshot), snapshot, now
                self._publish(frame)
                self.filmed_at = time.monotonic()

    def _publish(self, frame: Frame) -> None:
        header = Header(stamp=self._node.get_clock().now().to_msg(), frame_id=self.frame)
        lens, (height, width) = frame.intrinsics, frame.depth.shape
        matrix = [lens.fx, 0.0, lens.cx, 0.0, lens.fy, lens.cy, 0.0, 0.0, 1.0]
        self._publishers["info"].publish(
            CameraInfo(header=header, width=width, height=height, k=matrix)
        )
        units = np.rint(frame.depth / self._node.options.depth_scale).clip(max=2**16 - 1)
        images = {"color": (frame.color, "rgb8"), "depth": (units.astype(np.uint16), "16UC1")}
        for part, image in images.items():
            if self._rng.random() >= self.drop_chance:
                self._publishers[part].publish(_image(header, *image))


def _image(header: Any, pixels: Array, encoding: str) -> Any:
    image = Image(header=header, height=len(pixels), width=pixels.shape[1], encoding=encoding)
    image.step, image.data = pixels.nbytes // len(pixels), array("B", pixels.tobytes())
    return image
