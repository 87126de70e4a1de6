"""A gripper behind ros2_control's `ParallelGripperCommand`, as the Robotiq 2F-85 is."""

from control_msgs.action import ParallelGripperCommand

from sem_core.errors import RobotError
from sem_ros_util.clock import Check
from sem_ros_util.sharing import servers_of
from sem_tabletop import Grasp, Open
from sem_tabletop_ros.drivers.base import GRIPPER_S, GripperDriver, call_gripper
from sem_tabletop_ros.drivers.joint_states import JointStates
from sem_tabletop_ros.node import TabletopNode

# The fingers are at rest once they have moved by less than this many metres in so many seconds.
_STILL, _STILL_S = 0.0003, 0.3
_OFF_TARGET = 0.004


class ParallelGripper(GripperDriver):
    """The measured gap decides, and not the action's result.

    The controller ends a goal that stalls, as a success or not by its `allow_stalling`. It also
    does so if the fingers are slow to start, and they then go on moving.
    """

    def __init__(self, node: TabletopNode, joints: JointStates) -> None:
        options, self._clock, self._joints = node.options, node.clock, joints
        self._model, name = options.robot, options.of_driver(f"{options.gripper}/gripper_cmd")
        self.callers = [servers_of(node).action(ParallelGripperCommand, name)]
        self.callers[0].cancels_leftovers = False

    def grip(self, command: Open | Grasp, watch: Check) -> bool:
        """A grasp closes as far as its force allows."""
        (caller,), goal = self.callers, ParallelGripperCommand.Goal()
        width = 0.0 if isinstance(command, Grasp) else command.width
        goal.command.name = [self._model.gripper_file.joint]
        goal.command.position = [self._model.driver_position(width)]
        goal.command.effort = [float(command.force)] if isinstance(command, Grasp) else []
        if not call_gripper(caller, goal, GRIPPER_S, watch).accepted:
            raise RobotError(f"{caller.name} rejected the goal; is the controller active?")
        gap = self._gap_at_rest(watch)
        if isinstance(command, Grasp):
            return command.holds(gap)
        if abs(gap - width) > _OFF_TARGET:
            raise RobotError(
                f"the fingers stopped {1000 * gap:.0f} mm apart, and not {1000 * width:.0f}; is "
                "the gripper activated, and nothing in their way?"
            )
        return True

    def _gap_at_rest(self, watch: Check) -> float:
        joints, deadline = self._joints, self._clock.now() + GRIPPER_S
        while self._clock.now() < deadline:
            gap = joints.opening

            def moved(gap: float = gap) -> bool:
                return abs(joints.opening - gap) > _STILL

            if not self._clock.wait_for(moved, _STILL_S, watch):
                return gap
        raise RobotError(f"the fingers did not come to rest in {GRIPPER_S:g} s")
