"""The cameras, as the node that moves the arm uses them."""

from array import array
from collections.abc import Callable
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from sem_msgs import msg
from std_msgs.msg import String

from sem_core import Array
from sem_core.errors import PerceptionError
from sem_ros_util.clock import Check
from sem_ros_util.node import LATCHED
from sem_tabletop.motion.loads import Load
from sem_tabletop.motion.skill_runner import SkillRunner
from sem_tabletop.perception.looking import Wishes, look_around
from sem_tabletop.perception.sight import Sight
from sem_tabletop_ros import sights
from sem_tabletop_ros.node import TabletopNode
from sem_tabletop_ros.observer import Observer
from sem_tabletop_ros.scenes import box_messages

_ANSWER_S = 10.0


class Cameras:
    """Tells block_detector what the arm does, and is the runner's `Lookout`.

    Attributes:
        check: Raises once the running goal is cancelled.
        present: Whether block_detector runs. Without it, there are only detections.
    """

    def __init__(self, node: TabletopNode, observer: Observer) -> None:
        self.check: Check = lambda: None
        self.present = node.world.has_camera
        self._node, self._observer, self._problem = node, observer, ""
        self._answer: Any = None
        if self.present:
            every_one = QoSProfile(depth=20, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            self._publisher = node.create_publisher(msg.Activity, sights.ACTIVITY, every_one)
            node.create_subscription(msg.Sight, sights.SIGHT, self._on_answer, LATCHED)
            node.create_subscription(String, "detector_problem", self._on_problem, LATCHED)

    def newcomers(self) -> Array:
        """See `Lookout`."""
        return self._observer.newcomers()

    def wait_for(self, condition: Callable[[], object], seconds: float) -> bool:
        """See `Lookout`."""
        return self._node.clock.wait_for(condition, seconds, self.check)

    def note_busy(self, load: Load | None = None) -> None:
        """See `Lookout`."""
        held = load and {"load": box_messages(load.boxes), "load_angles": array("d", load.angles)}
        self._tell(busy=True, **held or {})

    def note_idle(self) -> None:
        """No skill runs any more."""
        self._tell()

    def see(self, **activity: object) -> Sight:
        """What is known once every camera has shown the arm where it now stands."""
        stamp = self._tell(**activity)
        if not self.wait_for(lambda: self._answer and self._answer.answers == stamp, _ANSWER_S):
            cause = self._problem or "block_detector does not answer; is its node running?"
            raise PerceptionError(f"cannot observe the cell: {cause}")
        sight = sights.sight_from(self._answer)
        if sight.problem:
            raise PerceptionError(sight.problem)
        return sight

    def look(
        self, wishes: Wishes, runner: SkillRunner, angles: Callable[[], Array], renew: bool
    ) -> None:
        """Move the arm from home to the views that are needed, and back."""
        self._tell(looking=True, renew=renew, vacated=box_messages(wishes.vacated))

        def see() -> Sight:
            sight = self.see(looking=True)
            runner.heed(sight)
            return sight

        try:
            look_around(self._node.cell, wishes, angles, see, runner.move_to_look)
        finally:
            self._tell()

    def _tell(self, **activity: object) -> Any:
        stamp = self._node.get_clock().now().to_msg()
        if self.present:
            self._publisher.publish(msg.Activity(stamp=stamp, **activity))
        return stamp

    def _on_answer(self, message: Any) -> None:
        self._answer = message

    def _on_problem(self, message: Any) -> None:
        self._problem = message.data
