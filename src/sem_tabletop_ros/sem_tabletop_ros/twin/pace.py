"""The twin's clock, which other nodes' deadlines follow, and the hold that stops it for a test."""

import time
from typing import Any

from sem_msgs.srv import HoldTwin
from std_msgs.msg import Float64

from sem_core import InputError
from sem_ros_util.clock import PULSE_S, TWIN_CLOCK_TOPIC
from sem_ros_util.serving import serve
from sem_tabletop_ros.node import TabletopNode
from sem_tabletop_ros.twin.arm import Arm

_LONGEST_HOLD_S = 120.0


class Pace:
    """The twin's time runs no faster than the machine's, nor than its physics while that runs."""

    def __init__(self, node: TabletopNode, arm: Arm) -> None:
        self._arm, self._publisher = arm, node.create_publisher(Float64, TWIN_CLOCK_TOPIC, 1)
        self._simulated_s = 0.0
        self._moment: tuple[int, float] | None = None
        self._held_since: float | None = None
        serve(node, HoldTwin, "twin/_hold", self._on_request)

    def note_physics(self, seconds: float) -> None:
        """Physics has advanced by this much."""
        self._simulated_s += seconds

    def pulse(self, physics_runs: bool, sensors_kept_up: bool) -> float:
        """Tell the other nodes how much time has passed, and return it. Call it every `PULSE_S`."""
        passed = min(PULSE_S, self._simulated_s) if physics_runs else PULSE_S
        passed, self._simulated_s = passed if sensors_kept_up else 0.0, 0.0
        self._publisher.publish(Float64(data=passed))
        return passed

    def holds(self) -> bool:
        """Whether physics must stand still now."""
        if self._moment is None:
            return False
        (number, share), arm = self._moment, self._arm
        if arm.goals_begun < number:
            return False
        is_over = arm.goals_begun > number or not arm.goal or arm.goal.handle.is_cancel_requested
        if is_over or time.monotonic() - (self._held_since or time.monotonic()) > _LONGEST_HOLD_S:
            self.release()
        elif arm.progress >= share:
            self._held_since = self._held_since or time.monotonic()
        return self._held_since is not None

    def release(self) -> None:
        """End the hold, or call off one that is still to come."""
        self._moment = self._held_since = None

    def _on_request(self, request: Any, response: Any) -> None:
        if request.what == HoldTwin.Request.HOLD:
            if not 0 < request.share <= 1:
                raise InputError("the share of the trajectory must be above 0, and at most 1")
            self._moment = self._arm.goals_begun + 1 + request.trajectory, request.share
            self._held_since = None
        elif request.what == HoldTwin.Request.RELEASE:
            self.release()
        response.held = self._held_since is not None
