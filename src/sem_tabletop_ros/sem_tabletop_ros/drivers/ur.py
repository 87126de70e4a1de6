"""Universal Robots' driver: its safety mode, its program, and the pendant's speed slider."""

from contextlib import suppress
from functools import partial
from typing import Any

from action_msgs.srv import CancelGoal
from std_msgs.msg import Bool, Float64
from std_srvs.srv import Trigger
from ur_dashboard_msgs.msg import SafetyMode

from sem_core.errors import ReflexError, RobotError, UnavailableError
from sem_ros_util.calling import ServiceCaller
from sem_ros_util.clock import Check
from sem_ros_util.node import LATCHED
from sem_ros_util.throttling import ThrottledSubscription
from sem_tabletop_ros.drivers.position_control import PositionControl
from sem_tabletop_ros.node import TabletopNode

STATUS, DASHBOARD = "io_and_status_controller", "dashboard_client"
SPEED_SCALING = "speed_scaling_state_broadcaster/speed_scaling"
_MAY_MOVE = SafetyMode.NORMAL, SafetyMode.REDUCED
_SAMPLE_S, _ANSWER_S, _RETRY_S = 0.02, 5.0, 1.0
# The robot refuses to be unlocked for 5 s after a protective stop.
_UNLOCK_S = 15.0


class UrDriver(PositionControl):
    """Any stop or pause ends the motion, since the robot would else go on with it afterwards."""

    name, slowest = "UR", 0.01

    def __init__(self, node: TabletopNode) -> None:
        super().__init__(node)
        name = node.options.of_driver
        topics = f"{STATUS}/safety_mode", f"{STATUS}/robot_program_running", SPEED_SCALING
        self._topics = list(map(name, topics))
        self._news: dict[str, Any] = dict.fromkeys(self._topics)
        mode, running, scaling = (partial(self._note, topic) for topic in self._topics)
        node.create_subscription(SafetyMode, self._topics[0], mode, LATCHED)
        node.create_subscription(Bool, self._topics[1], running, LATCHED)
        ThrottledSubscription(
            node, Float64, self._topics[2], scaling, _SAMPLE_S, slower_when_idle=True
        )
        action = name(f"{node.options.controller}/follow_joint_trajectory")
        self._cancel = ServiceCaller(node, CancelGoal, f"{action}/_action/cancel_goal")
        self._unlock, self._play, self._resend = (
            ServiceCaller(node, Trigger, name(service))
            for service in (
                f"{DASHBOARD}/unlock_protective_stop",
                f"{DASHBOARD}/play",
                f"{STATUS}/resend_robot_program",
            )
        )

    def fault(self) -> RobotError | None:
        """What keeps the robot from following a trajectory."""
        mode, running, scaling = self._news.values()
        if mode == SafetyMode.PROTECTIVE_STOP:
            return ReflexError(
                "the robot is in a protective stop; clear the cause, then run `sem recover`"
            )
        if mode not in (None, *_MAY_MOVE):
            return RobotError(f"the robot is stopped, in safety mode {mode}; see its pendant")
        if running is False:
            return RobotError(
                "the robot's External Control program is not running; start it, or run "
                "`sem recover`"
            )
        if scaling is not None and self.pace() < self.slowest:
            return RobotError("the robot is paused, or its speed slider is at zero")
        return super().fault()

    def unlimited(self) -> str:
        """Without its status, a stop would go unnoticed."""
        unheard = [topic for topic, value in self._news.items() if value is None]
        return f"nothing has come on {unheard[0]}" if unheard else super().unlimited()

    def pace(self) -> float:
        """The slider, times whatever the robot's own limits take off."""
        return float(self._news[self._topics[2]] or 0.0) / 100

    def recover(self, check: Check) -> None:
        """Cancel whatever the controller was following, unlock, and start the program again."""
        # A request that names no goal cancels them all, whoever sent them.
        self._cancel.call(CancelGoal.Request(), _ANSWER_S, tries=2)
        super().recover(check)
        mode = self._topics[0]
        deadline, said = self._clock.now() + _UNLOCK_S, ""
        while self._news[mode] == SafetyMode.PROTECTIVE_STOP:
            if self._clock.now() > deadline:
                raise RobotError(f"{self._unlock.name} failed: {said}")
            said = self._unlock.call(Trigger.Request(), _ANSWER_S).message
            self._clock.wait_for(lambda: self._news[mode] in _MAY_MOVE, _RETRY_S, check)
        # A robot in headless mode has no program to play, and is sent one.
        for start in (self._play, self._resend):
            if self._news[mode] in _MAY_MOVE and self.fault():
                with suppress(UnavailableError):
                    if start.call(Trigger.Request(), _ANSWER_S).success:
                        self._clock.wait_for(lambda: not self.fault(), _ANSWER_S, check)
        self.confirm()

    def _note(self, topic: str, message: Any) -> None:
        self._news[topic] = message.mode if isinstance(message, SafetyMode) else message.data
