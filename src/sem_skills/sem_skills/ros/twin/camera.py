"""The twin's RGB-D camera, published as a driver would."""

import threading
import time
from array import array
from typing import Any

import numpy as np
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Header

from sem_core import Array
from sem_core.tabletop.sim.camera import HEIGHT, LENS, WIDTH, Camera, check_gl, mounted
from sem_core.tabletop.sim.live import LivePhysics
from sem_ros_util.node import GraphNode

FRAME = "twin_camera_optical_frame"
_PERIOD_S = 0.2


class TwinCamera:
    """Where it hangs follows from the graph's seed. It draws on a thread of its own."""

    def __init__(self, node: GraphNode) -> None:
        check_gl()
        self.physics: LivePhysics | None = None
        self._node, self._cell = node, node.tabletop.true_cell or node.cell
        self._pose = mounted(node.cell, node.options.seed)
        self._publishers = {
            part: node.create_publisher(CameraInfo if part == "info" else Image, topic, 2)
            for part, topic in node.options.image_topics().items()
        }
        node.beside(self._film)

    def _film(self, over: threading.Event) -> None:
        filmed, camera, due = None, None, 0.0
        while not over.wait(max(due - time.monotonic(), 0.02)):
            due, physics = time.monotonic() + _PERIOD_S, self.physics
            if physics and physics is not filmed:
                filmed, colors = physics, physics.start.colors
                camera = Camera(
                    self._cell, physics.bodies, colors, self._pose, self._node.options.seed
                )
            if physics and camera:
                frame = camera.frame(physics.data.qpos.copy())
                header = Header(stamp=self._node.get_clock().now().to_msg(), frame_id=FRAME)
                lens = [LENS.fx, 0.0, LENS.cx, 0.0, LENS.fy, LENS.cy, 0.0, 0.0, 1.0]
                millimetres = np.rint(1000 * frame.depth).astype(np.uint16)
                self._publishers["info"].publish(
                    CameraInfo(header=header, width=WIDTH, height=HEIGHT, k=lens)
                )
                self._publishers["color"].publish(_image(header, frame.color, "rgb8"))
                self._publishers["depth"].publish(_image(header, millimetres, "16UC1"))


def _image(header: Any, pixels: Array, encoding: str) -> Any:
    image = Image(header=header, height=HEIGHT, width=WIDTH, encoding=encoding)
    image.step, image.data = pixels.nbytes // HEIGHT, array("B", pixels.tobytes())
    return image
