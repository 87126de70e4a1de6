"""The `world_state` node: from detections to blocks that can be planned with."""

import math
import time
from typing import Any

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rclpy.time import Time
from sem_msgs.msg import Handling, Scene, Sight, WorldState
from std_msgs.msg import String
from std_srvs.srv import Trigger
from vision_msgs.msg import Detection3DArray

from sem_core import Array
from sem_core.errors import PerceptionError
from sem_ros_util.geometry import xyz
from sem_ros_util.node import LATCHED, run_node
from sem_tabletop.catalogue import Catalogue
from sem_tabletop.fixtures import Shift
from sem_tabletop.perception.tracking import NOTHING_SEEN, Tracker
from sem_tabletop.vision.cameras import CameraPose
from sem_tabletop.vision.palette import Palette
from sem_tabletop_ros import sights
from sem_tabletop_ros.detections import DetectionReader, rotation_of
from sem_tabletop_ros.known_objects import KnownObjects
from sem_tabletop_ros.node import TabletopNode
from sem_tabletop_ros.scenes import (
    box_messages,
    scene_message,
    scene_state,
    shift_messages,
    shifts_in,
)

try:
    import tf2_ros
except ImportError:
    tf2_ros = None

_STALE_S = 1.0
_OLD_TRANSFORM_S = 0.5
# Once the arm is home, the blocks that it moved take a moment to be known again.
_SETTLING_S = 3.0
# Each message wakes four nodes, so a fast camera is not passed on frame for frame.
_REPEAT_S = 0.09
# franka_description's root frame coincides with link 0.
_ROOT_FRAME = "base"


class WorldStateNode(TabletopNode):
    """Tracks every frame. Publishes a new problem, or its end, at once; else at about 10 Hz."""

    def __init__(self) -> None:
        super().__init__("world_state")
        options = self.options
        self._tracker, self._arm_away = Tracker(self.cell), False
        self._reader = DetectionReader(
            options.classes(),
            options.min_score,
            options.block_size,
            tuple(Palette.load(options.colors).hues),
        )
        self._camera = CameraPose.load(options.camera_pose) if options.camera_pose else None
        self._shifts: tuple[Shift, ...] = ()
        self._shapes, self._newcomers = Catalogue(), 0
        self.create_subscription(Sight, sights.SIGHT, self._on_sight, LATCHED)
        self.create_subscription(Scene, sights.SHAPES, self._on_shapes, LATCHED)
        self._detector_problem, self._known = "", KnownObjects(self)
        self._reset_at = Time().to_msg()
        self.create_subscription(String, "detector_problem", self._on_detector_problem, LATCHED)
        every_one = QoSProfile(depth=20, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.create_subscription(Handling, "handling", self._on_handling, every_one)
        self._topic = self.resolve_topic_name(self.options.of_driver(self.options.detections))
        self._heard, self._stamp = -math.inf, 0
        self._in_order_at = -math.inf
        self._problem, self._published = "", -_REPEAT_S
        self._publisher = self.create_publisher(WorldState, "world_state", LATCHED)
        if tf2_ros:
            self._transforms = tf2_ros.Buffer()
            self._listener = tf2_ros.TransformListener(self._transforms, self)
        self.create_subscription(Detection3DArray, self._topic, self._see, qos_profile_sensor_data)
        self.create_service(Trigger, "world_state/reset", self._reset)
        self.every(0.5, self._notice_silence)
        self._notice_silence()

    def problem(self) -> str:
        """The present problem, unless it is the passing kind that moving blocks cause."""
        passing = self.clock.now() - self._in_order_at < _SETTLING_S
        # A camera on the hand sees little until a goal has it look around.
        passing |= self._problem == NOTHING_SEEN and any(c.on_wrist for c in self.options.cameras())
        passing |= self._problem == NOTHING_SEEN and bool(self._camera and self._camera.on_hand)
        return "" if passing or self._problem.endswith("is moving") else self._problem

    def _on_sight(self, message: Any) -> None:
        if (shifts := shifts_in(message)) != self._shifts:
            for shift in shifts:
                self.get_logger().warning(str(shift))
            self._shifts = shifts
            self._tracker.note_cell(self.cell.shifted(shifts))

    def _on_shapes(self, scene: Any) -> None:
        self._shapes = Catalogue.of(scene_state(scene))

    def _on_handling(self, message: Any) -> None:
        self._arm_away = message.away
        self._tracker.note_arm(message.away, message.ids)

    def _see(self, message: Any) -> None:
        self._heard, now = self.clock.now(), self.get_clock().now().nanoseconds
        stamp = Time.from_msg(message.header.stamp).nanoseconds or now
        try:
            if not now:
                raise PerceptionError("use_sim_time is set, but nothing is published on /clock")
            # The twin shares this machine's clock, so its frames are late only if the machine is.
            if abs(now - stamp) > _STALE_S * 1e9 and not self.options.simulated:
                raise PerceptionError(
                    f"the detections on {self._topic} are stale: their stamp is over "
                    f"{_STALE_S:g} s from this node's clock; if they come from a simulator, set "
                    "use_sim_time:=true"
                )
            to_base = self._to_base(message.header)
            catalogue = Catalogue(self._known.catalogue.entries + self._shapes.entries)
            detections = self._reader.read(message, to_base, catalogue)
            # A frame out of order is skipped, unless the clock itself was set back.
            if not 0 <= self._stamp - stamp < 2e9 * _STALE_S:
                for block in self._tracker.update(stamp / 1e9, detections):
                    self.get_logger().warning(f"{block} has been taken away")
                self._stamp = stamp
                problem = self._tracker.problem()
                if not problem or (self._arm_away and self._in_order_at > -math.inf):
                    self._in_order_at = self.clock.now()
                self._publish(problem, with_blocks=not self._tracker.omission())
        except PerceptionError as error:
            self._fail(str(error))

    def _to_base(self, header: Any) -> Array:
        frame, base = header.frame_id.lstrip("/"), self.options.frame
        if frame in (base, _ROOT_FRAME):
            return np.eye(4)
        if self._camera and not self._camera.on_hand and self._camera.frame in ("", frame):
            return self._camera.matrix
        foreign = f"the detections are in the frame {frame[:80]!r}, not {base}"
        if not tf2_ros:
            raise PerceptionError(
                f"{foreign}, and tf2_ros is not installed to transform them; set camera_pose"
            )
        try:
            # A camera on the wrist moves, so the newest transform does only as a last resort.
            stamp = Time.from_msg(header.stamp)
            when = stamp if self._transforms.can_transform(base, frame, stamp) else Time()
            found = self._transforms.lookup_transform(base, frame, when)
        except tf2_ros.TransformException:
            raise PerceptionError(f"{foreign}, and tf has no transform between them") from None
        # A chain of static transforms has no stamp.
        known, transform = Time.from_msg(found.header.stamp).nanoseconds, found.transform
        age = ((stamp.nanoseconds or self.get_clock().now().nanoseconds) - known) / 1e9
        if known and abs(age) > _OLD_TRANSFORM_S:
            raise PerceptionError(
                f"the transform from {frame[:80]} to {base} is out of date; does its publisher run?"
            )
        matrix = np.eye(4)
        matrix[:3, :3], matrix[:3, 3] = rotation_of(transform.rotation), xyz(transform.translation)
        return matrix

    def _notice_silence(self) -> None:
        if self.clock.now() - self._heard > _STALE_S:
            cause = self._detector_problem and f": {self._detector_problem}"
            self._fail(f"waiting for detections on {self._topic}{cause}")

    def _on_detector_problem(self, message: Any) -> None:
        self._detector_problem = message.data

    def _fail(self, problem: str) -> None:
        self._in_order_at = -math.inf
        self._publish(problem)

    def _publish(self, problem: str, with_blocks: bool = False) -> None:
        newcomers = self._tracker.newcomers()
        unchanged = (problem, len(newcomers)) == (self._problem, self._newcomers)
        if unchanged and time.monotonic() - self._published < _REPEAT_S:
            return
        self._newcomers = len(newcomers)
        self._problem, self._published = problem, time.monotonic()
        message = WorldState(
            problem=problem, reset=self._reset_at, newcomers=box_messages(newcomers)
        )
        message.header.frame_id = self.options.frame
        message.header.stamp = Time(nanoseconds=self._stamp).to_msg()
        if with_blocks:
            message.scene = scene_message(self._tracker.state())
            message.scene.shifts = shift_messages(self._shifts)
            message.since = Time(seconds=self._tracker.since()).to_msg()
        self._publisher.publish(message)

    def _reset(self, _: Any, response: Any) -> Any:
        self._tracker, self._stamp = Tracker(self.cell), self.get_clock().now().nanoseconds
        self._tracker.note_arm(self._arm_away, ())
        self._shifts = ()
        self._reset_at = Time(nanoseconds=self._stamp).to_msg()
        self._fail("the blocks were just forgotten")
        response.success = True
        return response


def main() -> None:
    """Run the node."""
    run_node(WorldStateNode)


if __name__ == "__main__":
    main()
