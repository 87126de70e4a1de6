"""The Franka Hand, through franka_ros2's own actions."""

from action_msgs.msg import GoalStatus
from franka_msgs import action as gripper
from franka_msgs.msg import GraspEpsilon

from sem_core.errors import RobotError
from sem_ros_util.calling import ActionCaller, SentGoal
from sem_ros_util.clock import Check
from sem_ros_util.sharing import servers_of
from sem_tabletop import Grasp, Open
from sem_tabletop.motion.commands import GRIPPER_SPEED
from sem_tabletop_ros.drivers.base import GRIPPER_S, GripperDriver, call_gripper
from sem_tabletop_ros.drivers.joint_states import JointStates
from sem_tabletop_ros.node import TabletopNode

_HOMING_S = 30.0
# A missed grasp comes back with no text, or with this one.
_MISSED = ("", "libfranka gripper: Command failed!")


class FrankaHand(GripperDriver):
    """It judges its own grasps."""

    def __init__(self, node: TabletopNode, joints: JointStates) -> None:
        self._clock, self._log, self._joints = node.clock, node.get_logger(), joints
        hand, servers = node.options.of_driver(node.options.gripper), servers_of(node)
        self._move = servers.action(gripper.Move, f"{hand}/move")
        self._grasp = servers.action(gripper.Grasp, f"{hand}/grasp")
        self._homing = servers.action(gripper.Homing, f"{hand}/homing")
        self.callers = self._move, self._grasp
        for action in (*self.callers, self._homing):
            action.cancels_leftovers = False

    def prepare(self, watch: Check) -> None:
        """Home it if it has only ever reported a width of zero."""
        if self._joints.hand_has_opened:
            return
        self._log.info("the gripper reports no width, so it is being homed")
        exchange = call_gripper(self._homing, gripper.Homing.Goal(), _HOMING_S, watch)
        if not _succeeded(exchange):
            raise _error(self._homing, exchange)
        if not self._clock.wait_for(lambda: self._joints.hand_has_opened, 2.0, watch):
            raise RobotError("the gripper still reports a width of zero after it was homed")

    def grip(self, command: Open | Grasp, watch: Check) -> bool:
        """See `GripperDriver`."""
        caller, fields = self._move, {"width": float(command.width), "speed": GRIPPER_SPEED}
        goal = gripper.Move.Goal(**fields)
        if isinstance(command, Grasp):
            inner, outer = command.window
            caller, goal = self._grasp, gripper.Grasp.Goal(**fields)
            goal.force, goal.epsilon = float(command.force), GraspEpsilon(inner=inner, outer=outer)
        exchange = call_gripper(caller, goal, GRIPPER_S, watch)
        if _succeeded(exchange):
            return True
        aborted = exchange.status == GoalStatus.STATUS_ABORTED
        if isinstance(command, Grasp) and aborted and exchange.result.error.strip() in _MISSED:
            return False
        raise _error(caller, exchange)


def _succeeded(exchange: SentGoal) -> bool:
    return bool(exchange.status == GoalStatus.STATUS_SUCCEEDED and exchange.result.success)


def _error(caller: ActionCaller, exchange: SentGoal) -> RobotError:
    reason = exchange.result.error if exchange.result else "the goal was rejected"
    return RobotError(f"{caller.name} failed: {reason or 'no reason given'}")
