"""The newest joint states of the arm and of the hand, and whether they still arrive."""

import math
from typing import Any

import numpy as np
from sensor_msgs.msg import JointState

from sem_core import Array
from sem_ros_util.throttling import ThrottledSubscription
from sem_tabletop.robots.model import RobotModel
from sem_tabletop_ros.node import TabletopNode

SILENCE_S = 1.5
TRACE_STEP = 0.002
_SAMPLE_IDLE_S, _SAMPLE_MOVING_S = 0.05, 0.005
_SAMPLE_HAND_S, _CLOSED = 0.01, 0.0005


class JointStates:
    """`angles` is in radians, and `opening` is the gap between the fingers in metres."""

    def __init__(self, node: TabletopNode) -> None:
        options, self._clock = node.options, node.clock
        self._names, self._model = options.joint_names, options.robot
        self.angles, self.opening = np.full(len(self._names), np.nan), math.nan
        self.interruptions = 0
        """How often the arm's states have come back after a silence, as when a driver restarts."""
        self.received = 0
        """How many of the arm's states have been read."""
        self.hand_has_opened = False
        """Since it was last silent. A hand that was never homed reports a width of zero."""
        self._trace: list[Array] | None = None
        self._foreign_joints: list[str] = []
        # franka_ros2 republishes its merged topic on a timer, so that proves nothing alive.
        self._topics = list(map(node.resolve_topic_name, options.state_topics))
        self._heard = [-math.inf, -math.inf]
        self._subscription = ThrottledSubscription(
            node, JointState, self._topics[0], self._on_arm, _SAMPLE_IDLE_S, slower_when_idle=True
        )
        ThrottledSubscription(
            node, JointState, self._topics[1], self._on_hand, _SAMPLE_HAND_S, slower_when_idle=True
        )

    def misnamed(self) -> str:
        """What is wrong with the names of the arm's joints, or the empty string."""
        if not self._foreign_joints:
            return ""
        return (
            f"{self._topics[0]} has the joints {', '.join(self._foreign_joints[:7])} and not "
            f"{self._names[0]}; set joint_prefix"
        )

    def silent(self) -> list[str]:
        """The topics on which nothing has come lately."""
        return [topic for i, topic in enumerate(self._topics) if self._is_silent(i)]

    def arm_is_heard(self) -> bool:
        """Whether the arm's states arrive."""
        return not self._is_silent(0)

    def begin_trace(self) -> None:
        """Read the arm's states often, and keep them."""
        self._trace, self._subscription.period = [self.angles], _SAMPLE_MOVING_S

    def end_trace(self) -> Array:
        """The (T, J) angles since `begin_trace`."""
        trace, self._trace, self._subscription.period = self._trace or [], None, _SAMPLE_IDLE_S
        return np.array([*trace, self.angles])

    def _is_silent(self, topic: int) -> bool:
        return self._clock.now() - self._heard[topic] > SILENCE_S

    def _on_arm(self, message: Any) -> None:
        by_name = dict(zip(message.name, message.position, strict=False))
        try:
            self.angles = angles = np.array([by_name[name] for name in self._names])
        except KeyError:
            # The gripper's driver may share the topic.
            self._foreign_joints = list(message.name) * self._is_silent(0)
            return
        self.interruptions += self._is_silent(0)
        self._foreign_joints, self._heard[0] = [], self._clock.now()
        self.received += 1
        if (trace := self._trace) and np.abs(angles - trace[-1]).max() > TRACE_STEP:
            trace.append(angles)

    def _on_hand(self, message: Any) -> None:
        if (opening := opening_in(self._model, message)) is None:
            return
        self.opening = opening
        known = self.hand_has_opened and not self._is_silent(1)
        self.hand_has_opened, self._heard[1] = known or self.opening > _CLOSED, self._clock.now()


def opening_in(model: RobotModel, message: Any) -> float | None:
    """The gap between the fingers, if a message from the gripper's topic has their joint."""
    if not (joint := model.gripper_file.joint):
        return float(sum(message.position[:2]))
    positions = zip(message.name, message.position, strict=False)
    return next((model.driver_opening(at) for name, at in positions if name.endswith(joint)), None)
