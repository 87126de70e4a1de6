"""The `block_detector` node: from an RGB-D camera's topics to detections in the base frame."""

import threading
from typing import Any

import numpy as np
from sensor_msgs.msg import JointState
from std_msgs.msg import Header, String
from vision_msgs.msg import Detection3DArray

from sem_core.errors import PerceptionError
from sem_ros_util.node import LATCHED, run_node
from sem_ros_util.throttling import ThrottledSubscription
from sem_tabletop.motion.arm import Arm
from sem_tabletop.vision.cameras import CameraPose
from sem_tabletop.vision.detector import CellDetector
from sem_tabletop.vision.palette import Palette
from sem_tabletop_ros.images import Frames, detections_message
from sem_tabletop_ros.known_objects import KnownObjects
from sem_tabletop_ros.labels import Labels
from sem_tabletop_ros.node import TabletopNode

_POLL_S, _JOINTS_S = 0.03, 0.05
_FRAMES_PER_CHECK = 10


class BlockDetector(TabletopNode):
    """Works on the newest frame, and drops those that came meanwhile."""

    def __init__(self) -> None:
        super().__init__("block_detector")
        options = self.options
        self._frames, self._angles = (
            Frames(self, options.image_topics(), options.depth_scale),
            Arm.of(self.cell).home,
        )
        self._known, self._labels = KnownObjects(self), Labels(self) if options.labels else None
        self._problem, self._warning, self._count = "waiting for the camera", "", 0
        self._pose = self._camera_pose()
        palette = Palette.load(options.colors)
        self._detector = self._pose and CellDetector(
            self.cell, self._pose.matrix, palette, bool(self.world.everyday)
        )
        self._detections = self.create_publisher(
            Detection3DArray, options.of_driver(options.detections), 10
        )
        self._said = self.create_publisher(String, "detector_problem", LATCHED)
        ThrottledSubscription(
            self, JointState, options.of_driver(options.joint_states), self._on_arm, _JOINTS_S
        )
        self.run_in_background(self._work)

    def problem(self) -> str:
        """Why there are no detections, or why they may be off."""
        return self._problem or self._warning

    def _camera_pose(self) -> CameraPose | None:
        if self.options.camera_pose:
            return CameraPose.load(self.options.camera_pose)
        if not self.options.simulated:
            return None
        from sem_tabletop.sim.camera import mounted

        return CameraPose.of(mounted(self.cell, self.options.seed))

    def _on_arm(self, message: Any) -> None:
        by_name = dict(zip(message.name, message.position, strict=False))
        if all(name in by_name for name in self.options.joint_names):
            self._angles = np.array([by_name[name] for name in self.options.joint_names])

    def _work(self, over: threading.Event) -> None:
        while not over.wait(_POLL_S):
            try:
                problem = "" if self._detect() else self._problem
            except PerceptionError as error:
                problem = str(error)
            if problem != self._problem:
                self._problem = problem
                self._said.publish(String(data=problem))

    def _detect(self) -> bool:
        if not (newest := self._frames.newest()):
            return False
        frame, header = newest
        if not (self._pose and self._detector):
            raise PerceptionError(
                "the camera's pose is unknown; run `sem calibrate`, and set camera_pose"
            )
        if self._pose.frame not in ("", header.frame_id):
            raise PerceptionError(
                f"camera_pose is for {self._pose.frame}, not {header.frame_id[:80]}"
            )
        labels = self._labels.take(header.frame_id, self._pose.matrix) if self._labels else ()
        self._detector.catalogue = self._known.catalogue
        found = self._detector.detect(frame, self._angles, labels)
        self._detections.publish(
            detections_message(found, Header(stamp=header.stamp, frame_id=self.options.frame))
        )
        if self._count % _FRAMES_PER_CHECK == 0:
            misfit = self._detector.misfit(frame)
            self._warning = (
                misfit and f"{misfit}; if the camera has moved, run `sem calibrate` again"
            )
        self._count += 1
        return True


def main() -> None:
    """Run the node."""
    run_node(BlockDetector)


if __name__ == "__main__":
    main()
