"""The driver's housekeeping: which controllers run, the contact limits, and recovery."""

import threading
from contextlib import suppress
from typing import Any

from action_msgs.msg import GoalStatus
from controller_manager_msgs.srv import ListControllers, SetHardwareComponentState, SwitchController
from franka_msgs.action import ErrorRecovery
from franka_msgs.srv import SetFullCollisionBehavior
from lifecycle_msgs.msg import State as Lifecycle
from rcl_interfaces.msg import Parameter, ParameterType, ParameterValue
from rcl_interfaces.srv import GetParameters, SetParametersAtomically
from rclpy.duration import Duration

from sem_core.errors import ReflexError, RobotError, SemError, UnavailableError
from sem_core.tabletop.motion.kinematics import TORQUE_CLAMP
from sem_ros_util.calling import ActionCaller, Check, ServiceCaller, wait_for
from sem_ros_util.node import GraphNode

BROADCASTERS = ("joint_state_broadcaster", "franka_robot_state_broadcaster")
_POLL_S = 1.0
_DISCOVERY_S = 3.0
_RECOVERY_S = 30.0


def arm_prefix(joint_prefix: str) -> str:
    """`left_` for the joints of `left_fr3`."""
    return "".join(joint_prefix.rpartition("_")[:2])


class Driver:
    """Limits contact as soon as a driver appears. It never activates what it found inactive.

    A driver without these services, such as the Panda's forks, is used as it is, with a warning.
    """

    def __init__(self, node: GraphNode) -> None:
        options = self._options = node.options
        self._log, self._thresholds = node.get_logger(), options.thresholds()

        def service(kind: Any, name: str) -> ServiceCaller:
            return ServiceCaller(node, kind, options.of_driver(name))

        self._list = service(ListControllers, "controller_manager/list_controllers")
        self._switch = service(SwitchController, "controller_manager/switch_controller")
        self._hardware = service(
            SetHardwareComponentState, "controller_manager/set_hardware_component_state"
        )
        self._gains = service(GetParameters, f"{options.controller}/get_parameters")
        self._set_gains = service(
            SetParametersAtomically, f"{options.controller}/set_parameters_atomically"
        )
        # With an arm prefix these two move into its namespace, unless the launch gave them one.
        spaces = dict.fromkeys(["", arm_prefix(options.joint_prefix).removesuffix("_")])
        homes = [f"/{space}/" if space else "" for space in spaces]
        collision = "service_server/set_full_collision_behavior"
        self._collision = [service(SetFullCollisionBehavior, home + collision) for home in homes]
        self._recovery = [
            ActionCaller(
                node, ErrorRecovery, options.of_driver(f"{home}action_server/error_recovery")
            )
            for home in homes
        ]
        self._controller = options.controller.rpartition("/")[2]
        self._states: dict[str, str] = {}
        self._limited, self._ran, self._refusal = False, False, ""
        self._lock = threading.RLock()
        self.in_use = False
        """Set while a goal has the arm, so that nothing is switched under it."""
        node.beside(self._watch)

    def fault(self) -> RobotError | None:
        """What was last seen to keep the arm from moving."""
        states = self._states
        if self._ran and states and "active" not in states.values():
            return ReflexError()
        if states and (state := states.get(self._controller, "not loaded")) != "active":
            fix = "`sem recover` activates it" if state == "inactive" else "spawn it"
            if "active" not in states.values():
                fix = "after a reflex, run `sem recover`"
            return RobotError(f"the controller {self._controller} is {state}; {fix}")
        return RobotError(self._refusal) if self._refusal else None

    def unsettled(self, present_for: float) -> str:
        """Why the controller may yet be switched off for a moment, or the empty string."""
        if self._limited or (present_for > _DISCOVERY_S and not self._list.ready()):
            return ""
        return f"waiting to limit contact through {self._list.name}"

    def diagnose(self) -> RobotError | None:
        """`fault`, asked afresh."""
        with self._lock, suppress(UnavailableError):
            self._refresh()
        return self.fault()

    def prepare(self) -> None:
        """Make sure that contact is limited and the controller runs, or raise."""
        with self._lock:
            if not self._limited:
                wait_for(self._list.ready, _DISCOVERY_S)
            self._refresh()
            if not (self._limited or self._states):
                self._log.warning(f"contact is not limited: nothing serves {self._list.name}")
                self._limited = True
            self._limit_contact()
            if fault := self.fault():
                raise fault

    def lost(self) -> None:
        """The driver has been away, and may have forgotten its limits."""
        self._limited = False

    def start(self, check: Check) -> None:
        """Activate a controller that was just spawned, once contact is limited."""

        def loaded() -> bool:
            self.diagnose()
            return self._states.get(self._controller) in ("inactive", "active")

        if not wait_for(loaded, _RECOVERY_S, check):
            raise RobotError(f"the controller {self._controller} was not loaded in time")
        self._activate([self._controller])

    def recover(self, check: Check) -> None:
        """The driver's steps, in its order: the error, the hardware, then the controllers."""
        if not wait_for(lambda: self._list.ready() and _served(self._recovery), 10, check):
            raise RobotError(f"cannot reach {self._recovery[0].name} and {self._list.name}")
        with self._lock:
            self._refresh()
            if self._states.get(self._controller) == "active":
                self._limit_contact()
                return
            action = _served(self._recovery)
            ended = action.call(ErrorRecovery.Goal(), _RECOVERY_S, check, silence=_RECOVERY_S)
            if ended.status != GoalStatus.STATUS_SUCCEEDED:
                raise RobotError(f"{action.name} failed; is the stop button released?")
            name = f"{arm_prefix(self._options.joint_prefix)}FrankaHardwareInterface"
            active = Lifecycle(id=Lifecycle.PRIMARY_STATE_ACTIVE, label="active")
            request = SetHardwareComponentState.Request(name=name, target_state=active)
            if not self._hardware.call(request, 10, tries=2).ok:
                raise RobotError(f"the hardware component {name} could not be activated")
            self._limited = False
            self._activate([*BROADCASTERS, self._controller])

    def _activate(self, names: list[str]) -> None:
        with self._lock:
            self._limit_contact()
            self._refresh()
            if idle := [name for name in names if self._states.get(name) == "inactive"]:
                self._switch_to("active", idle)
            if fault := self.fault():
                raise fault

    def _watch(self, over: threading.Event) -> None:
        while not over.wait(_POLL_S):
            with self._lock, suppress(SemError):
                if not self.in_use:
                    self._refresh()
                    self._limit_contact()

    def _refresh(self) -> None:
        if not self._list.ready():
            self._limited &= not self._states
            self._states, self._ran = {}, False
            return
        listed = self._list.call(ListControllers.Request(), 1.0, tries=3).controller
        self._limited &= bool(self._states)
        self._states = {controller.name: controller.state for controller in listed}
        self._ran |= self._states.get(self._controller) == "active"

    def _limit_contact(self) -> None:
        state = self._states.get(self._controller)
        if self._limited or state not in ("inactive", "active"):
            return
        try:
            self._clamp_torques()
            self._set_thresholds(running=state == "active")
        except SemError as error:
            self._refusal = f"contact could not be limited: {error}"
            raise RobotError(self._refusal) from None
        self._limited, self._refusal = True, ""

    def _clamp_torques(self) -> None:
        """A controller from someone else's config has no clamps. Tighter ones are left."""
        if not wait_for(lambda: self._gains.ready() and self._set_gains.ready(), _DISCOVERY_S):
            self._log.warning(f"torques may not be clamped: nothing serves {self._gains.name}")
            return
        wanted = {
            f"gains.{joint}.u_clamp_{side}": sign * clamp
            for joint, clamp in zip(self._options.joint_names, TORQUE_CLAMP.tolist(), strict=True)
            for side, sign in (("min", -1), ("max", 1))
        }
        values = self._gains.call(GetParameters.Request(names=list(wanted)), 1.0, tries=3).values
        if [value.type for value in values] != [ParameterType.PARAMETER_DOUBLE] * len(wanted):
            self._log.warning(f"torques are not clamped: {self._controller} has no u_clamp gains")
            return
        looser = [
            Parameter(name=name, value=ParameterValue(type=value.type, double_value=clamp))
            for (name, clamp), value in zip(wanted.items(), values, strict=True)
            if abs(value.double_value) > abs(clamp)
        ]
        if looser:
            request = SetParametersAtomically.Request(parameters=looser)
            if not (result := self._set_gains.call(request, 1.0, tries=3).result).successful:
                raise RobotError(f"{self._controller} refused its torque clamps: {result.reason}")

    def _set_thresholds(self, running: bool) -> None:
        if self._thresholds is None:
            return
        if not wait_for(lambda: _served(self._collision), _DISCOVERY_S):
            self._log.warning(f"no collision thresholds: nothing serves {self._collision[0].name}")
            return
        request = SetFullCollisionBehavior.Request()
        for side, level in (("lower", "contact"), ("upper", "reflex")):
            for kind in ("torque", "force"):
                for phase in ("acceleration", "nominal"):
                    values = getattr(self._thresholds, f"{level}_{kind}s")
                    setattr(request, f"{side}_{kind}_thresholds_{phase}", values)
        # The robot takes thresholds only while no controller holds it.
        if running:
            self._switch_to("inactive", [self._controller])
        answer = _served(self._collision).call(request, 2.0, tries=3)
        if not answer.success:
            raise RobotError(f"the robot refused its collision thresholds: {answer.error}")
        if running:
            self._switch_to("active", [self._controller])
        self._log.info("the collision thresholds are set")

    def _switch_to(self, state: str, names: list[str]) -> None:
        request = SwitchController.Request(strictness=SwitchController.Request.STRICT)
        request.timeout = Duration(seconds=3).to_msg()
        setattr(request, f"{'' if state == 'active' else 'de'}activate_controllers", names)
        reason = "no answer came"
        # The list tells what happened, even if the reply was lost.
        with suppress(UnavailableError):
            reason = self._switch.call(request, 4.0).message
        self._refresh()
        if failed := [name for name in names if self._states.get(name) != state]:
            raise RobotError(f"{', '.join(failed)} did not become {state}: {reason}")


def _served(callers: list[Any]) -> Any:
    return next((caller for caller in callers if caller.ready()), None)
