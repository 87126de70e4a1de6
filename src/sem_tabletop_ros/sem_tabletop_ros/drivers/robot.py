"""The robot behind its drivers: a joint trajectory controller, a gripper, and their states."""

import threading

import numpy as np
from action_msgs.msg import GoalStatus
from control_msgs.action import FollowJointTrajectory

from sem_core import Array, SemError
from sem_core.errors import RobotError
from sem_ros_util.calling import SentGoal
from sem_ros_util.clock import Check
from sem_ros_util.sharing import servers_of
from sem_tabletop import Grasp, Open, UseTool
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.commands import GRIPPER_SPEED
from sem_tabletop.motion.following import Robot
from sem_tabletop.motion.guarding import InTheWayError
from sem_tabletop.motion.trajectory import Trajectory
from sem_tabletop_ros.drivers.arm_client import GOAL_TOLERANCE, ArmClient
from sem_tabletop_ros.drivers.base import GRIPPER_S, ArmDriver
from sem_tabletop_ros.drivers.joint_states import JointStates
from sem_tabletop_ros.drivers.parallel_gripper import ParallelGripper
from sem_tabletop_ros.drivers.position_control import PositionControl
from sem_tabletop_ros.drivers.ur import UrDriver
from sem_tabletop_ros.franka.driver import FrankaDriver
from sem_tabletop_ros.franka.hand import FrankaHand
from sem_tabletop_ros.node import TabletopNode

# Joint friction alone leaves the tool up to 3.7 mm off; the tray is pressed 3 mm into its stops.
_ARRIVAL, _ARRIVAL_HOLDING = 0.005, 0.008
# A gripper takes up to a second to begin a move.
_HAND_DELAY_S = 1.2


class RobotClient(Robot):
    """Blocking motions for one worker thread at a time. `check` raises to stop the arm."""

    def __init__(self, node: TabletopNode) -> None:
        self.check: Check = lambda: None
        self._clock, self._geometry = node.clock, Arm.of(node.cell)
        self._joints, model = JointStates(node), self._geometry.model
        self.driver = _arm_driver(model.arm_file.driver, node, self._joints)
        self._arm, self.servers = ArmClient(node, self.driver), servers_of(node)
        hand = FrankaHand if model.gripper_file.driver == "franka" else ParallelGripper
        self._hand = hand(node, self._joints)
        self._holding, self._trace = False, np.empty((0, self._geometry.count))
        self._opening_beside: list[SemError | None] | None = None

    def missing(self) -> str:
        """Which part of the driver is not there, or the empty string."""
        if problem := self._joints.misnamed() or self.driver.fault():
            return str(problem)
        callers = (self._arm.caller, *self._hand.callers)
        absent = self._joints.silent() + [caller.name for caller in callers if not caller.ready()]
        return f"waiting for the {self.driver.name} driver: {', '.join(absent)}" if absent else ""

    def angles(self) -> Array:
        """From the newest joint state; raises if the driver is silent."""
        self._watch()
        return self._joints.angles

    def opening(self) -> float:
        """From the gripper's newest joint state."""
        return self._joints.opening

    def follow(self, trajectory: Trajectory) -> Array:
        """Send it once. Arrival is judged at the tool, whatever the controller reports."""
        self._joints.begin_trace()
        try:
            self.driver.confirm()
            self._follow(trajectory)
        except InTheWayError:
            # The motion may go on, and then nothing watches the fingers.
            self._clock.wait_for(lambda: self._opening_beside != [], GRIPPER_S, self._watch)
            self._watch_fingers(due=True)
            raise
        finally:
            self._opening_beside, self._trace = None, self._joints.end_trace()
        return self._trace

    def interrupted_trace(self) -> Array:
        """Of the last `follow`."""
        return self._trace

    def _follow(self, trajectory: Trajectory) -> None:
        late = trajectory.fingers_due(self._geometry)
        due = self._clock.now() + late

        def watch() -> None:
            self.check()
            self.watch()
            # A simulated arm may run ahead of the clock or lag it, so both must be that far along.
            nearest = np.abs(trajectory.positions - self._joints.angles).max(axis=1).argmin()
            self._watch_fingers(trajectory.times[nearest] >= late and self._clock.now() > due)

        def watch_driver() -> None:
            self._watch_driver()
            self.driver.watch()

        exchange = self._arm.follow(trajectory, self.angles(), watch, watch_driver)
        if not exchange.accepted:
            raise self.driver.diagnose() or RobotError(
                f"{self._arm.caller.name} rejected the motion; is the controller active?"
            )
        # A cancelled goal also carries code 0.
        if exchange.status != GoalStatus.STATUS_SUCCEEDED or exchange.result.error_code:
            raise self._ended_early(exchange)
        self._verify_arrival(trajectory.positions[-1])
        self._clock.wait_for(lambda: self._opening_beside != [], GRIPPER_S, self._watch)
        self._watch_fingers(due=True)

    def prepare_hand(self) -> None:
        """See `GripperDriver.prepare`."""
        self._watch()
        self._hand.prepare(self._watch_driver)
        self.servers.check()

    def grip(self, command: Open | Grasp) -> bool:
        """It is never cancelled, so that the hand ends in a known state."""
        self._watch()
        try:
            held = self._hand.grip(command, self._watch_driver)
        finally:
            self.servers.check()
        self._holding = isinstance(command, Grasp) if held else self._holding
        return held

    def begin_opening(self, command: Open, due: float) -> None:
        """`follow` stops the arm if the fingers fail, or are not done well before it arrives."""
        ended: list[SemError | None] = []
        self._opening_beside, earlier = ended, self._hand.callers[0].last

        def work() -> None:
            try:
                self.grip(command)
                ended.append(None)
            except SemError as error:
                ended.append(error)

        def under_way() -> bool:
            sent = self._hand.callers[0].last
            return bool(ended or (sent and sent is not earlier and sent.accepted))

        head_start = _HAND_DELAY_S + abs(command.width - self.opening()) / GRIPPER_SPEED - due
        threading.Thread(target=work, daemon=True).start()
        self._clock.wait_for(under_way, GRIPPER_S)
        if head_start > 0:
            self._clock.wait_for(lambda: ended, head_start, self._watch)

    def _watch_fingers(self, due: bool) -> None:
        ended = self._opening_beside
        if ended and ended[0]:
            raise ended[0]
        if ended == [] and due:
            raise RobotError("the fingers did not open in time, so the arm was stopped")

    def use(self, tool: UseTool) -> None:
        """On a thread, so that a tool that hangs cannot keep the goal from ending."""
        self._watch()
        ended: list[BaseException | None] = []

        def work() -> None:
            try:
                tool.real()
                ended.append(None)
            except BaseException as error:
                ended.append(error)

        threading.Thread(target=work, daemon=True).start()
        if not self._clock.wait_for(lambda: ended, tool.timeout, self._watch):
            raise RobotError(f"the skill's tool did not finish in {tool.timeout:g} s")
        if ended[0]:
            raise RobotError(f"the skill's tool failed: {ended[0]!r}")

    def _ended_early(self, exchange: SentGoal) -> RobotError:
        code, reason = exchange.result.error_code, exchange.result.error_string
        if "deactivate" in reason:
            # The goal is aborted a moment before the controllers are listed as stopped.
            self._clock.wait_for(self.driver.diagnose, 1.0)
            return self.driver.diagnose() or RobotError(
                "the controller was deactivated in mid-motion; after a reflex, run `sem recover`"
            )
        self.servers.check()
        strayed = code == FollowJointTrajectory.Result.PATH_TOLERANCE_VIOLATED
        return RobotError(
            f"the controller ended the motion early (status {exchange.status}, code {code}): "
            f"{reason or 'no reason given'}{'; is something in the way of the arm?' * strayed}"
        )

    def _verify_arrival(self, goal: Array) -> None:
        allowed = _ARRIVAL_HOLDING if self._holding else _ARRIVAL

        def miss() -> float:
            here, there = self._geometry.chain.forward(np.array([self._joints.angles, goal]))[0]
            return float(np.linalg.norm(here - there))

        def joint_miss() -> float:
            return float(np.abs(self._joints.angles - goal).max())

        def arrived() -> bool:
            return miss() <= allowed and joint_miss() <= GOAL_TOLERANCE

        if not self._clock.wait_for(arrived, 1.0, self._watch):
            raise RobotError(
                f"the controller reported success with the tool {1000 * miss():.1f} mm from its "
                f"goal ({1000 * allowed:g} mm are allowed) and a joint {joint_miss():.3f} rad; is "
                "the end effector's mass set?"
            )

    def _watch_driver(self) -> None:
        if silent := self._joints.silent():
            raise self.driver.diagnose() or RobotError(
                f"the driver has gone silent on {silent[0]}; did a reflex stop it?"
            )

    def _watch(self) -> None:
        self.check()
        self._watch_driver()


def _arm_driver(name: str, node: TabletopNode, joints: JointStates) -> ArmDriver:
    if name == "franka":
        return FrankaDriver(node, joints)
    return UrDriver(node) if name == "ur" else PositionControl(node)
