"""The twin's controller manager, and the robot's own services."""

from collections.abc import Callable
from typing import Any

from controller_manager_msgs.msg import ControllerState
from controller_manager_msgs.srv import ListControllers, SetHardwareComponentState, SwitchController
from franka_msgs.action import ErrorRecovery
from franka_msgs.srv import SetFullCollisionBehavior
from lifecycle_msgs.msg import State as Lifecycle
from rcl_interfaces.msg import ParameterType, ParameterValue
from rcl_interfaces.srv import GetParameters, SetParametersAtomically

from sem_core.tabletop.motion.kinematics import TORQUE_LIMIT
from sem_ros_util.node import GraphNode
from sem_skills.ros.driver import BROADCASTERS, arm_prefix
from sem_skills.ros.twin.arm import Arm
from sem_skills.ros.twin.goals import Running, offer


class Manager:
    """After a reflex, only the driver's three steps in their order bring the arm back.

    The controller starts as franka_ros2's own config has it: active, and with no torque clamps.
    """

    def __init__(self, node: GraphNode, arm: Arm) -> None:
        options, self._arm = node.options, arm
        self._controller = options.controller.rpartition("/")[2]
        self._component = f"{arm_prefix(options.joint_prefix)}FrankaHardwareInterface"
        self._clamps = {
            f"gains.{joint}.u_clamp_{side}": sign * float("inf")
            for joint in options.joint_names
            for side, sign in (("min", -1), ("max", 1))
        }

        def serve(kind: Any, name: str, work: Callable[[Any, Any], None]) -> None:
            def respond(request: Any, response: Any) -> Any:
                work(request, response)
                return response

            node.create_service(kind, options.of_driver(name), respond)

        serve(ListControllers, "controller_manager/list_controllers", self._list)
        serve(SwitchController, "controller_manager/switch_controller", self._switch)
        component = "controller_manager/set_hardware_component_state"
        serve(SetHardwareComponentState, component, self._set_hardware)
        serve(SetFullCollisionBehavior, "service_server/set_full_collision_behavior", self._limit)
        serve(GetParameters, f"{options.controller}/get_parameters", self._get)
        serve(SetParametersAtomically, f"{options.controller}/set_parameters_atomically", self._set)
        offer(node, ErrorRecovery, options.of_driver("action_server/error_recovery"), self._recover)
        self.reset()

    @property
    def broadcasting(self) -> bool:
        """Whether joint states are published."""
        return self._active[BROADCASTERS[0]]

    def reset(self) -> None:
        """Everything runs. Thresholds and clamps stay as they were set."""
        self._active = dict.fromkeys([*BROADCASTERS, self._controller], True)
        self._error, self._hardware_active = False, True
        self._apply()

    def deactivate(self) -> None:
        """Someone has switched the arm's controller off."""
        self._active[self._controller] = False
        self._apply()

    def reflex(self) -> None:
        """The robot stops, and the hardware and all its controllers with it."""
        self._error, self._hardware_active = True, False
        self._active = dict.fromkeys(self._active, False)
        self._apply()

    def _apply(self) -> None:
        self._arm.switch(self._active[self._controller])
        ranges = self._arm.physics.model.actuator_forcerange
        for joint, limit in enumerate(TORQUE_LIMIT):
            low, high = list(self._clamps.values())[2 * joint : 2 * joint + 2]
            ranges[joint] = max(low, -limit), min(high, limit)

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
            self._apply()
            response.ok = True

    def _set_hardware(self, request: Any, response: Any) -> None:
        activates = request.target_state.id == Lifecycle.PRIMARY_STATE_ACTIVE
        response.ok = request.name == self._component and activates and not self._error
        self._hardware_active |= response.ok
        if response.ok:
            response.state = request.target_state

    def _recover(self, goal: Running) -> None:
        self._error = False
        goal.end(True, ErrorRecovery.Result())

    def _limit(self, request: Any, response: Any) -> None:
        response.success = not self._active[self._controller]
        if response.success:
            self._arm.reflex_torques = request.upper_torque_thresholds_nominal.copy()
        else:
            response.error = "command exception error"

    def _get(self, request: Any, response: Any) -> None:
        if set(request.names) <= set(self._clamps):
            response.values = [
                ParameterValue(type=ParameterType.PARAMETER_DOUBLE, double_value=self._clamps[name])
                for name in request.names
            ]

    def _set(self, request: Any, response: Any) -> None:
        given = {parameter.name: parameter.value.double_value for parameter in request.parameters}
        response.result.successful = set(given) <= set(self._clamps)
        if response.result.successful:
            self._clamps |= given
            self._apply()
