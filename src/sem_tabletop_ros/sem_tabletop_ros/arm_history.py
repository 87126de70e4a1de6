"""Where the arm was when a picture was taken."""

from collections import deque
from typing import Any

import numpy as np
from sensor_msgs.msg import JointState

from sem_core import Array
from sem_ros_util.throttling import ThrottledSubscription
from sem_tabletop_ros.images import seconds
from sem_tabletop_ros.node import TabletopNode

IDLE_S, MOVING_S = 0.05, 0.01
# A picture's stamp may be this far from the moment that it shows.
_UNSURE_S = 0.02
_AT_REST, _STEP, _TOO_FAST = 0.003, 0.04, 0.3


class ArmHistory:
    """The last few seconds of joint states. `subscription.period` is how often they are read."""

    def __init__(self, node: TabletopNode) -> None:
        self._node, self._samples = node, deque[tuple[float, Array]](maxlen=400)
        self._names = node.options.joint_names
        topic = node.options.state_topics[0]
        self.subscription = ThrottledSubscription(node, JointState, topic, self._receive, IDLE_S)

    @property
    def is_heard(self) -> bool:
        """Whether any joint state has come."""
        return bool(self._samples)

    def has_passed(self, stamp: float) -> bool:
        """Whether a joint state from after this moment has come."""
        return self._samples[-1][0] >= stamp + _UNSURE_S

    def around(self, stamp: float) -> Array | None:
        """(N, joints) angles, as a `Shot` has them; None if the arm was too quick to be placed."""
        times, angles = map(np.array, zip(*list(self._samples), strict=True))
        first = max(0, int(np.searchsorted(times, stamp - _UNSURE_S)) - 1)
        near = angles[first : np.searchsorted(times, stamp + _UNSURE_S) + 1]
        then = np.array([np.interp(stamp, times, joint) for joint in angles.T])
        if (spread := np.ptp(near, axis=0).max()) > _TOO_FAST:
            return None
        count = 0 if spread < _AT_REST else int(spread / _STEP) + 2
        return np.vstack([then, np.linspace(near[0], near[-1], count)])

    def _receive(self, message: Any) -> None:
        by_name, names = dict(zip(message.name, message.position, strict=False)), self._names
        if all(name in by_name for name in names):
            stamp = seconds(message) or self._node.get_clock().now().nanoseconds / 1e9
            if self._samples and stamp < self._samples[-1][0]:
                self._samples.clear()
            self._samples.append((stamp, np.array([by_name[name] for name in names])))
