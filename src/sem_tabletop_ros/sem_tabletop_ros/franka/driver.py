"""The driver's housekeeping: which controllers run, when contact is limited, and recovery."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from action_msgs.msg import GoalStatus
from controller_manager_msgs.srv import ListControllers, SetHardwareComponentState, SwitchController
from franka_msgs.action import ErrorRecovery
from lifecycle_msgs.msg import State as Lifecycle
from rclpy.duration import Duration

from sem_core.errors import ReflexError, RobotError, SemError, UnavailableError
from sem_ros_util.calling import ActionCaller, ServiceCaller
from sem_ros_util.clock import Check
from sem_tabletop_ros.drivers.base import ArmDriver
from sem_tabletop_ros.drivers.joint_states import JointStates
from sem_tabletop_ros.franka.contact_limits import (
    Clamps,
    CollisionThresholds,
    UnsupportedError,
    arm_prefix,
    first_served,
    robot_names,
)
from sem_tabletop_ros.node import TabletopNode

BROADCASTERS = ("joint_state_broadcaster", "franka_robot_state_broadcaster")
_POLL_S = 0.5
_DISCOVERY_S = 5.0
_RECOVERY_S = 30.0
_NOT_YET = "the clamps and thresholds are still to be set"
_OPT_OUT = "to move without them, start with require_contact_limits:=false"


class FrankaDriver(ArmDriver):
    """Keeps contact limited, and knows when it is not. It never activates what it found inactive.

    Activating would also clear a reflex, which only a person may decide to do.
    """

    name = "franka_ros2"

    def __init__(self, node: TabletopNode, joints: JointStates) -> None:
        options = self._options = node.options
        self._log, self._clock, self._joints = node.get_logger(), node.clock, joints
        self._clamps, self._thresholds = Clamps(node), CollisionThresholds(node)

        def service(kind: Any, name: str) -> ServiceCaller:
            return ServiceCaller(node, kind, options.of_driver(f"controller_manager/{name}"))

        self._list = service(ListControllers, "list_controllers")
        self._switch = service(SwitchController, "switch_controller")
        self._hardware = service(SetHardwareComponentState, "set_hardware_component_state")
        names = robot_names(options, "action_server/error_recovery")
        self._recovery = [ActionCaller(node, ErrorRecovery, name) for name in names]
        self._controller = options.controller.rpartition("/")[2]
        self._states: dict[str, str] = {}
        self._ran = self._clamped = self._in_use = False
        # The count of interruptions at which the thresholds were set: the next one voids them.
        self._thresholds_set_at: int | None = None
        self._problem, self._checked_at = _NOT_YET, -1
        self._waived: set[str] = set()
        self._lock = threading.RLock()
        node.run_in_background(self._watch)

    def fault(self) -> RobotError | None:
        """What was last seen to be wrong with the controllers."""
        states = self._states
        if self._ran and states and "active" not in states.values():
            return ReflexError()
        if states and (state := states.get(self._controller, "not loaded")) != "active":
            fix = "`sem recover` activates it" if state == "inactive" else "spawn it"
            if "active" not in states.values():
                fix = "after a reflex, run `sem recover`"
            cause = self._problem if self._problem not in ("", _NOT_YET) else fix
            return RobotError(f"the controller {self._controller} is {state}; {cause}")
        return None

    def unlimited(self) -> str:
        """Why the arm must not move for want of contact limits, or the empty string."""
        outdated = self._checked_at != self._joints.interruptions
        problem = self._problem or (_NOT_YET if outdated else "")
        return problem and f"contact is not limited: {problem}"

    def diagnose(self) -> RobotError | None:
        """`fault`, asked afresh."""
        with self._lock, suppress(UnavailableError):
            self._refresh()
        return self.fault()

    @contextmanager
    def in_use(self, check: Check) -> Iterator[None]:
        """Make sure of the controller and the limits, or raise. Then nothing is switched."""
        self._clock.wait_for(lambda: not self.unlimited(), _DISCOVERY_S, check)
        with self._lock:
            self.confirm()
            self._in_use = True
        try:
            yield
        finally:
            self._in_use = False

    def confirm(self) -> None:
        """Raise unless the controller runs and both limits are in force at this moment.

        Reading the clamps cannot prove that, so they are written again.
        """
        with self._lock:
            self._limit_contact(rewrite=True)
            if fault := self.fault():
                raise fault
            if problem := self.unlimited():
                raise RobotError(problem)

    def start(self, check: Check) -> None:
        """Activate a controller that was just spawned, with the thresholds set before it."""

        def loaded() -> bool:
            self.diagnose()
            return self._states.get(self._controller) in ("inactive", "active")

        if not self._clock.wait_for(loaded, _RECOVERY_S, check):
            raise RobotError(f"the controller {self._controller} was not loaded in time")
        self._activate_controller(check)

    def recover(self, check: Check) -> None:
        """The driver's steps, in its order: the error, the hardware, then the controllers."""

        def reachable() -> bool:
            return bool(self._list.ready() and first_served(self._recovery))

        if not self._clock.wait_for(reachable, 10, check):
            raise RobotError(f"cannot reach {self._recovery[0].name} and {self._list.name}")
        with self._lock:
            self._refresh()
            if self._states.get(self._controller) != "active":
                self._clear_error(check)
                self._activate(BROADCASTERS)
            self._activate_controller(check)

    def _clear_error(self, check: Check) -> None:
        action = first_served(self._recovery) or self._recovery[0]
        ended = action.call(ErrorRecovery.Goal(), _RECOVERY_S, check, silence=_RECOVERY_S)
        if ended.status != GoalStatus.STATUS_SUCCEEDED:
            raise RobotError(f"{action.name} failed; is the stop button released?")
        name = f"{arm_prefix(self._options.joint_prefix)}FrankaHardwareInterface"
        active = Lifecycle(id=Lifecycle.PRIMARY_STATE_ACTIVE, label="active")
        request = SetHardwareComponentState.Request(name=name, target_state=active)
        if not self._hardware.call(request, 10, tries=2).ok:
            raise RobotError(f"the hardware component {name} could not be activated")

    def _activate_controller(self, check: Check) -> None:
        # Joint states that came back only afterwards would void the thresholds, and setting those
        # again would drop torque control a second time.
        joints, before = self._joints, self._joints.received
        if not self._clock.wait_for(lambda: joints.received > before + 1, _RECOVERY_S, check):
            raise RobotError(joints.misnamed() or "the arm's joint states do not arrive")
        with self._lock:
            self._refresh()
            if self._states.get(self._controller) == "inactive":
                self._clock.wait_for(self._thresholds.reachable, _DISCOVERY_S, check)
                with self._unless_waived():
                    self._set_thresholds()
                self._activate([self._controller])
            self._clock.wait_for(self._clamps.reachable, _DISCOVERY_S, check)
            self.confirm()

    def _activate(self, names: Iterable[str]) -> None:
        self._refresh()
        if idle := [name for name in names if self._states.get(name) == "inactive"]:
            self._switch_to("active", idle)

    def _watch(self, over: threading.Event) -> None:
        while not over.wait(_POLL_S):
            with self._lock:
                if not self._in_use:
                    self._limit_contact()

    def _refresh(self) -> None:
        states: dict[str, str] = {}
        if self._list.ready():
            listed = self._list.call(ListControllers.Request(), 1.0, tries=3).controller
            states = {controller.name: controller.state for controller in listed}
        ours = states.get(self._controller)
        if states != self._states and ours != "active":
            # Whoever else holds the robot meanwhile may set thresholds of their own.
            self._thresholds_set_at = None
        if ours != self._states.get(self._controller):
            self._clamped, self._problem = False, self._problem or _NOT_YET
        self._states, self._ran = states, bool(states) and (self._ran or ours == "active")

    def _limit_contact(self, rewrite: bool = False) -> None:
        """Set whatever is missing and can be set now, and note what still is not in force."""
        interruptions = self._joints.interruptions
        try:
            self._refresh()
            state = self._states.get(self._controller)
            with self._unless_waived():
                if not self._states:
                    raise UnsupportedError(f"nothing serves {self._list.name}")
            if state == "active":
                with self._unless_waived():
                    self._set_clamps(rewrite)
            if state in ("active", "inactive") and self._joints.arm_is_heard():
                with self._unless_waived():
                    self._set_thresholds()
            if self._states.get(self._controller) == "active" and not self._clamped:
                with self._unless_waived():
                    self._set_clamps()
            done = self._joints.arm_is_heard() and (state == "active" or not self._states)
            self._problem, self._checked_at = "" if done else _NOT_YET, interruptions
        except SemError as error:
            self._problem = str(error)

    @contextmanager
    def _unless_waived(self) -> Iterator[None]:
        try:
            yield
        except UnsupportedError as error:
            if self._options.require_contact_limits:
                raise RobotError(f"{error}; {_OPT_OUT}") from None
            if str(error) not in self._waived:
                self._waived.add(str(error))
                self._log.warning(f"going on without a contact limit: {error}")

    def _set_clamps(self, rewrite: bool = False) -> None:
        gains, clamped, self._clamped = self._clamps.read(), self._clamped, False
        if loose := self._clamps.too_loose(gains):
            self._problem = self._problem or _NOT_YET
            if clamped:
                # The controller has been loaded anew, and perhaps the whole driver with it.
                self._thresholds_set_at = None
        if loose or rewrite or not clamped:
            self._clamps.write(gains)
        self._clamped = True

    def _set_thresholds(self) -> None:
        interruptions = self._joints.interruptions
        if not self._thresholds.wanted or self._thresholds_set_at == interruptions:
            return
        self._thresholds.service()
        if self._in_use:
            raise RobotError("the driver has been restarted or reloaded during this goal")
        self._problem = self._problem or _NOT_YET
        if running := self._states.get(self._controller) == "active":
            self._switch_to("inactive", [self._controller])
        self._thresholds.write()
        self._thresholds_set_at = interruptions
        self._log.info("the collision thresholds are set")
        if running:
            self._switch_to("active", [self._controller])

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
