"""The twin of a position-controlled arm's driver, and what Universal Robots' adds to that."""

from typing import Any

import numpy as np
from geometry_msgs.msg import Wrench, WrenchStamped
from std_msgs.msg import Bool, Float64
from std_srvs.srv import Trigger
from ur_dashboard_msgs.msg import SafetyMode

from sem_ros_util.geometry import vector
from sem_ros_util.node import LATCHED
from sem_tabletop_ros.drivers.ur import DASHBOARD, SPEED_SCALING, STATUS
from sem_tabletop_ros.node import TabletopNode
from sem_tabletop_ros.twin.arm import Arm

# A UR's default limit at the tool, and how long it stays locked once that is crossed.
_MOST_NEWTONS, _LOCKED_S = 150.0, 5.0
# A real sensor is noisy, and is not at zero unless someone has just zeroed it.
_BIAS, _NOISE = np.array([12.0, -7, 25, 0.4, -0.3, 0.1]), np.array([1.0, 1, 1, 0.03, 0.03, 0.03])


class PositionControl:
    """A force sensor at the flange. Too much force there deactivates the controller."""

    broadcasting = True

    def __init__(self, node: TabletopNode, arm: Arm) -> None:
        self._arm, self._rng = arm, np.random.default_rng(node.options.seed)
        self.reflex_limits = np.full(arm.physics.arm.count + 6, np.inf)
        self.reflex_limits[-6:-3] = _MOST_NEWTONS
        topic = node.options.of_driver(node.options.wrench)
        self._wrench = node.create_publisher(WrenchStamped, topic, 10)

    def reset(self, states: set[str], slider: float) -> None:
        """Begin an episode in these `DRIVER_STATES`."""
        self._arm.switch(not states & {"inactive", "tripped"})

    def pass_time(self, seconds: float) -> None:
        """Nothing here depends on it."""

    def reflex(self) -> None:
        """The robot stops itself."""
        self._arm.switch(False)

    def publish(self) -> None:
        """What the sensors say now."""
        felt = self._arm.physics.wrench() + _BIAS + _NOISE * self._rng.standard_normal(6)
        wrench = Wrench(force=vector(felt[:3]), torque=vector(felt[3:]))
        self._wrench.publish(WrenchStamped(wrench=wrench))


class UrControl(PositionControl):
    """A protective stop only pauses the trajectory, which goes on once the program does."""

    def __init__(self, node: TabletopNode, arm: Arm) -> None:
        super().__init__(node, arm)
        name = node.options.of_driver
        self._mode = node.create_publisher(SafetyMode, name(f"{STATUS}/safety_mode"), LATCHED)
        self._running = node.create_publisher(
            Bool, name(f"{STATUS}/robot_program_running"), LATCHED
        )
        self._scaling = node.create_publisher(Float64, name(SPEED_SCALING), 10)
        node.create_service(Trigger, name(f"{DASHBOARD}/unlock_protective_stop"), self._unlock)
        node.create_service(Trigger, name(f"{DASHBOARD}/play"), self._play)
        self.reset(set(), 1.0)

    def reset(self, states: set[str], slider: float) -> None:
        """`inactive` has its program stopped, and `tripped` is a protective stop."""
        self._slider, self._locked_s = slider, 0.0
        self._set(stopped="tripped" in states, running=not states & {"inactive", "tripped"})

    def pass_time(self, seconds: float) -> None:
        """It may be unlocked after a while."""
        self._locked_s -= seconds

    def reflex(self) -> None:
        """A protective stop."""
        self._locked_s = _LOCKED_S
        self._set(stopped=True, running=False)

    def publish(self) -> None:
        """See `PositionControl`."""
        super().publish()
        self._scaling.publish(Float64(data=100 * self._arm.pace))

    def _set(self, stopped: bool, running: bool) -> None:
        self._stopped, self._arm.pace = stopped, self._slider * running
        mode = SafetyMode.PROTECTIVE_STOP if stopped else SafetyMode.NORMAL
        self._mode.publish(SafetyMode(mode=mode))
        self._running.publish(Bool(data=running))

    def _unlock(self, _: Any, response: Any) -> Any:
        response.success = self._locked_s <= 0
        if not response.success:
            response.message = f"the stop is less than {_LOCKED_S:g} s old"
        elif self._stopped:
            self._set(stopped=False, running=False)
        return response

    def _play(self, _: Any, response: Any) -> Any:
        response.success = not self._stopped
        if response.success:
            self._set(stopped=False, running=True)
        return response
