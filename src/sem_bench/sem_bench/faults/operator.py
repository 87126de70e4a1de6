"""Another client of the scripted robot, as a person at a teleoperation panel is."""

from action_msgs.srv import CancelGoal
from rclpy.action import ActionClient
from sem_msgs.action import ExecuteSkill

from sem_bench.faults.binding import ACTIONS
from sem_bench.faults.robot import OPERATOR, ScriptedRobot
from sem_core.errors import UnavailableError
from sem_ros_util.calling import ServiceCaller, wait_for
from sem_ros_util.node import ThreadedNode

_WAIT_S = 120.0


class Operator:
    """Each method returns once the robot has taken the command."""

    def __init__(self, node: ThreadedNode, robot: ScriptedRobot) -> None:
        self._node, self._robot = node, robot
        self._drive = ActionClient(node, ExecuteSkill, ACTIONS["drive-to"])
        self._cancels = [
            ServiceCaller(node, CancelGoal, f"{name}/_action/cancel_goal")
            for name in ACTIONS.values()
        ]

    def cancel_everything(self) -> None:
        """As RViz's button does."""
        self._robot.interrupted = True
        for caller in self._cancels:
            caller.call(CancelGoal.Request(), 2.0, tries=30)

    def drive_to(self, room: str) -> None:
        """Send the robot off. It drives until its `held` is cleared."""
        goal, drive = ExecuteSkill.Goal(arguments=[room], objects=OPERATOR), self._drive
        self._robot.interrupted = True
        if wait_for(drive.server_is_ready, _WAIT_S):
            answer = self._node.call_and_wait(lambda: drive.send_goal_async(goal))
            if wait_for(answer.done, _WAIT_S):
                return
        raise UnavailableError("the scripted robot does not answer its operator")
