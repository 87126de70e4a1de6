"""The `block_detector` node: from RGB-D cameras' topics to detections in the base frame."""

import threading
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from sem_msgs.msg import Activity, Scene, Sight, WorldState
from std_msgs.msg import Header, String
from vision_msgs.msg import Detection3DArray

from sem_core.errors import PerceptionError
from sem_ros_util.node import LATCHED, run_node
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.loads import Load
from sem_tabletop.vision.cameras import CameraPose, Frame
from sem_tabletop.vision.palette import Palette
from sem_tabletop.vision.scenery import Scenery, Shot
from sem_tabletop_ros import arm_history, sights
from sem_tabletop_ros.images import Frames, detections_message
from sem_tabletop_ros.known_objects import KnownObjects, catalogue_message
from sem_tabletop_ros.labels import Labels
from sem_tabletop_ros.node import TabletopNode
from sem_tabletop_ros.options import CameraOptions
from sem_tabletop_ros.scenes import box_rows

_POLL_S, _JOINTS_LATE_S = 0.01, 0.1


@dataclass(eq=False)
class _Camera:
    """`rested` is the stamp, in seconds, of its last frame that showed the arm at rest."""

    frames: Frames
    pose: CameraPose | None
    rested: float = 0.0


class BlockDetector(TabletopNode):
    """Works on each camera's newest frame, and drops those that came meanwhile."""

    def __init__(self) -> None:
        super().__init__("block_detector")
        options = self.options
        self._cameras = [
            _Camera(Frames(self, camera.topics, options.depth_scale), self._pose_of(camera))
            for camera in options.cameras()
        ]
        self._known, self._labels = KnownObjects(self), Labels(self) if options.labels else None
        self._arm, self._palette = arm_history.ArmHistory(self), Palette.load(options.colors)
        self._problem, self._scenery = "waiting for the camera", self._new_scenery()
        self._activities: deque[Activity] = deque()
        self._asked: Activity | None = None
        self._reset_at = self._scenery_of = Time().to_msg()
        self._detections = self.create_publisher(
            Detection3DArray, options.of_driver(options.detections), 10
        )
        self._said = self.create_publisher(String, "detector_problem", LATCHED)
        self._sights = self.create_publisher(Sight, sights.SIGHT, LATCHED)
        self._shapes = self.create_publisher(Scene, sights.SHAPES, LATCHED)
        every_one = QoSProfile(depth=20, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.create_subscription(Activity, sights.ACTIVITY, self._on_activity, every_one)
        self.create_subscription(WorldState, "world_state", self._on_world_state, LATCHED)
        self.run_in_background(self._work)

    def problem(self) -> str:
        """Why there are no detections."""
        return self._problem

    def _new_scenery(self) -> Scenery:
        return Scenery(self.cell, self._palette, bool(self.world.everyday))

    def _pose_of(self, camera: CameraOptions) -> CameraPose | None:
        if camera.pose:
            return CameraPose.load(camera.pose)
        if not self.options.simulated:
            return None
        from sem_tabletop.sim.camera import mounts

        (mount,) = mounts(self.cell, not camera.on_wrist, camera.on_wrist, self.options.seed)
        return CameraPose.of(mount.pose, on_hand=mount.on_hand)

    def _on_activity(self, message: Activity) -> None:
        moving = message.busy or message.looking
        self._arm.subscription.period = arm_history.MOVING_S if moving else arm_history.IDLE_S
        self._activities.append(message)

    def _on_world_state(self, message: WorldState) -> None:
        self._reset_at = message.reset

    def _work(self, over: threading.Event) -> None:
        while not over.wait(_POLL_S):
            try:
                worked = [self._take_in(camera) for camera in self._cameras]
                problem = self._scenery.problem if any(worked) else self._problem
            except PerceptionError as error:
                problem = str(error)
            if problem != self._problem:
                self._problem = problem
                self._said.publish(String(data=problem))

    def _take_in(self, camera: _Camera) -> bool:
        if not (newest := camera.frames.newest()):
            return False
        frame, header = newest
        if not (pose := camera.pose):
            raise PerceptionError(
                "the camera's pose is unknown; run `sem calibrate`, and set camera_pose"
            )
        if pose.frame not in ("", header.frame_id):
            raise PerceptionError(f"camera_pose is for {pose.frame}, not {header.frame_id[:80]}")
        if not self._arm.is_heard:
            raise PerceptionError("the arm's joint states do not arrive")
        stamp = _seconds(header.stamp) or self.get_clock().now().nanoseconds / 1e9
        self.clock.wait_for(lambda: self._arm.has_passed(stamp), _JOINTS_LATE_S)
        self._catch_up(stamp)
        if (angles := self._arm.around(stamp)) is not None:
            self._see(camera, frame, header, angles)
            camera.rested = stamp if len(angles) == 1 else camera.rested
        self._answer()
        if not self._scenery.problem:
            header = Header(stamp=header.stamp, frame_id=self.options.frame)
            self._detections.publish(detections_message(self._scenery.known(), header))
        return True

    def _see(self, camera: _Camera, frame: Frame, header: Any, angles: Any) -> None:
        assert camera.pose
        mount, scenery, shapes = camera.pose.mount, self._scenery, self._scenery.shapes
        # A camera on the hand comes close to things.
        if not (mount.on_hand and (scenery.busy or scenery.looking)):
            frame.check_scale()
        labelled = self._labels if camera is self._cameras[0] else None
        pose = mount.pose_at(Arm.of(self.cell), angles[0])
        labels = labelled.take(header.frame_id, pose) if labelled else ()
        scenery.catalogue = self._known.catalogue
        scenery.see(Shot(frame, mount, angles, labels))
        if scenery.shapes is not shapes:
            self._shapes.publish(catalogue_message(scenery.shapes))

    def _catch_up(self, stamp: float) -> None:
        """Take in what had been asked of this node when a picture was taken."""
        if self._reset_at != self._scenery_of:
            self._scenery, self._scenery_of = self._new_scenery(), self._reset_at
        scenery = self._scenery
        while self._activities and _seconds(self._activities[0].stamp) <= stamp:
            self._asked = activity = self._activities.popleft()
            scenery.busy, scenery.looking = activity.busy, activity.looking
            load = Load(box_rows(activity.load), np.array(activity.load_angles))
            scenery.load = load if activity.load else None
            scenery.disturb(box_rows(activity.vacated))
            if activity.renew:
                scenery.renew()

    def _answer(self) -> None:
        asked = self._asked
        if (
            asked
            and not asked.busy
            and all(c.rested >= _seconds(asked.stamp) for c in self._cameras)
        ):
            self._asked = None
            self._sights.publish(sights.sight_message(self._scenery.sight(), asked.stamp))


def _seconds(stamp: Any) -> float:
    return float(Time.from_msg(stamp).nanoseconds / 1e9)


def main() -> None:
    """Run the node."""
    run_node(BlockDetector)


if __name__ == "__main__":
    main()
