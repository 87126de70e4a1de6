"""Any position-controlled arm of ros2_control. It does not yield, so its forces are watched."""

import math
from typing import Any

import numpy as np
from geometry_msgs.msg import WrenchStamped

from sem_core import Array
from sem_core.errors import ReflexError, RobotError
from sem_ros_util.clock import Check
from sem_ros_util.geometry import xyz
from sem_ros_util.throttling import ThrottledSubscription
from sem_tabletop.sim.reflex import load_name
from sem_tabletop_ros.drivers.base import ArmDriver
from sem_tabletop_ros.node import TabletopNode

_SAMPLE_S, _SILENCE_S, _DISCOVERY_S = 0.004, 1.0, 5.0


class PositionControl(ArmDriver):
    """A motion is cancelled once the wrench has changed by a threshold since it began.

    No other motion then begins until `recover`, since each would press harder.
    """

    name = "ros2_control"

    def __init__(self, node: TabletopNode) -> None:
        options, self._clock = node.options, node.clock
        thresholds = options.thresholds()
        self._limits = np.array(thresholds.reflex_forces if thresholds else np.inf)
        self._required = bool(thresholds) and options.require_contact_limits
        self._topic = node.resolve_topic_name(options.of_driver(options.wrench))
        self._wrench: Array = np.zeros(6)
        self._at_start: Array | None = None
        self._heard, self._struck = -math.inf, ""
        ThrottledSubscription(
            node, WrenchStamped, self._topic, self._on_wrench, _SAMPLE_S, slower_when_idle=True
        )

    def fault(self) -> RobotError | None:
        """A contact that has not been cleared."""
        if not self._struck:
            return None
        return ReflexError(
            f"the arm was stopped by a load of {self._struck}; clear the cause, then run "
            "`sem recover`"
        )

    def unlimited(self) -> str:
        """See `ArmDriver`."""
        if not self._required or self._is_heard():
            return ""
        return (
            f"contact is not limited: no forces arrive on {self._topic}; set `wrench`, or to move "
            "without them, start with require_contact_limits:=false"
        )

    def confirm(self) -> None:
        """The sensor also feels the gripper and its load, so only changes from now on count."""
        self._clock.wait_for(lambda: self.fault() or not self.unlimited(), _DISCOVERY_S)
        self._at_start = None
        self.watch()
        self._at_start = self._wrench if self._is_heard() else None

    def watch(self) -> None:
        """See `ArmDriver`."""
        if self._at_start is not None:
            for load in np.flatnonzero(np.abs(self._wrench - self._at_start) > self._limits)[:1]:
                self._struck = f"over {self._limits[load]:g} {load_name(load, 0)}"
        if fault := self.fault():
            raise fault
        if problem := self.unlimited():
            raise RobotError(problem)

    def recover(self, check: Check) -> None:
        """See `ArmDriver`."""
        self._struck = ""

    def _is_heard(self) -> bool:
        return self._clock.now() - self._heard < _SILENCE_S

    def _on_wrench(self, message: Any) -> None:
        wrench = np.array([*xyz(message.wrench.force), *xyz(message.wrench.torque)])
        if np.isfinite(wrench).all():
            self._wrench, self._heard = wrench, self._clock.now()
