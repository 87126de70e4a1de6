"""The twin of franka_ros2's controller manager, and the robot's own services."""

from collections.abc import Callable
from typing import Any

import numpy as np
from controller_manager_msgs.msg import ControllerState
from controller_manager_msgs.srv import ListControllers, SetHardwareComponentState, SwitchController
from franka_msgs.action import ErrorRecovery
from franka_msgs.srv import SetFullCollisionBehavior
from lifecycle_msgs.msg import State as Lifecycle
from rcl_interfaces.msg import ParameterType, ParameterValue
from rcl_interfaces.srv import GetParameters, SetParametersAtomically

from sem_tabletop_ros.franka.contact_limits import arm_prefix
from sem_tabletop_ros.franka.driver import BROADCASTERS
from sem_tabletop_ros.node import TabletopNode
from sem_tabletop_ros.twin.arm import Arm
from sem_tabletop_ros.twin.goals import Running, offer

_LATE_S = 4.0


class FrankaManager:
    """After a reflex, only the driver's three steps in their order bring the arm back.

    The controller starts as franka_ros2's own config has it: active, and with no torque clamps.
    Clamps that are set while it is inactive read back as set, and have no effect.
    """

    def __init__(self, node: TabletopNode, arm: Arm) -> None:
        options, self._arm = node.options, arm
        self._controller = options.controller.rpartition("/")[2]
        self._component = f"{arm_prefix(options.joint_prefix)}FrankaHardwareInterface"
        self._node, self._limit_services = node, list[Any]()
        self._withheld_s = 0.0
        self._serve(ListControllers, "controller_manager/list_controllers", self._list)
        self._serve(SwitchController, "controller_manager/switch_controller", self._switch)
        component = "controller_manager/set_hardware_component_state"
        self._serve(SetHardwareComponentState, component, self._set_hardware)
        offer(node, ErrorRecovery, options.of_driver("action_server/error_recovery"), self._recover)
        self._restart()

    @property
    def broadcasting(self) -> bool:
        """Whether joint states are published."""
        return self._active[BROADCASTERS[0]]

    def reset(self, states: set[str], slider: float) -> None:
        """Begin an episode in these `DRIVER_STATES`. With none, all runs and the limits stay."""
        if states & {"late", "tripped"}:
            self._restart()
        elif states & {"inactive", "reloaded"}:
            self._load_controller()
        self._active = dict.fromkeys([*BROADCASTERS, self._controller], True)
        self._active[self._controller] = not states & {"inactive", "tripped"}
        self._error, self._hardware_active = "tripped" in states, True
        self._withheld_s = _LATE_S if "late" in states else 0.0
        self._apply()
        self.pass_time(0.0)

    def pass_time(self, seconds: float) -> None:
        """Offer the services that set the limits, unless they are to be late."""
        self._withheld_s -= seconds
        if self._withheld_s > 0:
            while self._limit_services:
                self._node.destroy_service(self._limit_services.pop())
        elif not self._limit_services:
            controller, robot = self._node.options.controller, "service_server"
            self._limit_services = [
                self._serve(
                    SetFullCollisionBehavior, f"{robot}/set_full_collision_behavior", self._limit
                ),
                self._serve(GetParameters, f"{controller}/get_parameters", self._get),
                self._serve(
                    SetParametersAtomically, f"{controller}/set_parameters_atomically", self._set
                ),
            ]

    def publish(self) -> None:
        """It has no sensor but the joints'."""

    def reflex(self) -> None:
        """The robot stops, and the hardware and all its controllers with it."""
        self._error, self._hardware_active = True, False
        self._active = dict.fromkeys(self._active, False)
        self._apply()

    def _serve(self, kind: Any, name: str, work: Callable[[Any, Any], None]) -> Any:
        def respond(request: Any, response: Any) -> Any:
            work(request, response)
            return response

        return self._node.create_service(kind, self._node.options.of_driver(name), respond)

    def _restart(self) -> None:
        self.reflex_limits = np.full(13, np.inf)
        """The thresholds in force: seven joint torques, then a wrench."""
        self._load_controller()

    def _load_controller(self) -> None:
        self._clamps = {
            f"gains.{joint}.u_clamp_{side}": sign * float("inf")
            for joint in self._node.options.joint_names
            for side, sign in (("min", -1), ("max", 1))
        }
        self._clamps_in_force = list(self._clamps.values())

    def _apply(self) -> None:
        self._arm.switch(self._active[self._controller])
        clamps, limit = (
            np.reshape(self._clamps_in_force, (7, 2)),
            self._arm.physics.arm.model.torque[:, None],
        )
        self._arm.physics.model.actuator_forcerange[:7] = clamps.clip(-limit, limit)

    def _list(self, _: Any, response: Any) -> None:
        response.controller = [
            ControllerState(name=name, state="active" if active else "inactive")
            for name, active in self._active.items()
        ]

    def _switch(self, request: Any, response: Any) -> None:
        wanted = dict.fromkeys(request.deactivate_controllers, False)
        wanted |= dict.fromkeys(request.activate_controllers, True)
        if any(self._active.get(name, active) == active for name, active in wanted.items()):
            response.message = "a controller is not loaded, or is in that state already"
        elif request.activate_controllers and not self._hardware_active:
            response.message = "the hardware's interfaces are not available"
        else:
            self._active |= wanted
            # The driver clears a reflex by itself when it takes control.
            self._error &= not self._active[self._controller]
            self._apply()
            response.ok = True

    def _set_hardware(self, request: Any, response: Any) -> None:
        activates = request.target_state.id == Lifecycle.PRIMARY_STATE_ACTIVE
        possible = self._hardware_active or not self._error
        response.ok = request.name == self._component and activates and possible
        self._hardware_active |= response.ok
        if response.ok:
            response.state = request.target_state

    def _recover(self, goal: Running) -> None:
        self._error = False
        goal.end(True, ErrorRecovery.Result())

    def _limit(self, request: Any, response: Any) -> None:
        response.success = not (self._active[self._controller] or self._error)
        if response.success:
            limits = request.upper_torque_thresholds_nominal, request.upper_force_thresholds_nominal
            self.reflex_limits = np.concatenate(limits)
        else:
            response.error = "command exception error"

    def _get(self, request: Any, response: Any) -> None:
        known = {
            name: ParameterValue(type=ParameterType.PARAMETER_DOUBLE, double_value=value)
            for name, value in self._clamps.items()
        }
        known["command_interfaces"] = ParameterValue(
            type=ParameterType.PARAMETER_STRING_ARRAY, string_array_value=["effort"]
        )
        if set(request.names) <= set(known):
            response.values = [known[name] for name in request.names]

    def _set(self, request: Any, response: Any) -> None:
        given = {parameter.name: parameter.value.double_value for parameter in request.parameters}
        response.result.successful = set(given) <= set(self._clamps)
        if response.result.successful:
            self._clamps |= given
            if self._active[self._controller]:
                self._clamps_in_force = list(self._clamps.values())
                self._apply()
