"""The client of franka_ros2: a joint trajectory controller, the gripper, and their states."""

import time
from array import array
from typing import Any

import numpy as np
from action_msgs.msg import GoalStatus
from control_msgs.action import FollowJointTrajectory
from control_msgs.msg import JointTolerance
from franka_msgs import action as gripper
from franka_msgs.msg import GraspEpsilon
from rclpy.duration import Duration
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectoryPoint

from sem_core import Array, Grasp, Open
from sem_core.errors import RobotError, UnavailableError
from sem_core.motion.commands import GRIPPER_SPEED, grasp_window
from sem_core.motion.operator import Robot
from sem_core.motion.trajectory import Trajectory
from sem_skills.ros.calling import ActionCaller, Check, Exchange, wait_for
from sem_skills.ros.node import GraphNode

_SILENCE_S = 1.5
_PATH_TOLERANCE, _GOAL_TOLERANCE = 0.15, 0.02
_GOAL_TIME_S = 2.0
# The controller blends from the measured pose to the first point; at time zero that is a step.
_LEAD_S = 0.1
_GRIPPER_S = 10.0
_TRACE_STEP = 0.002


class FrankaClient(Robot):
    """Blocking motions for one worker thread at a time. `check` raises to stop the arm."""

    def __init__(self, node: GraphNode) -> None:
        self.check: Check = lambda: None
        self._options = options = node.options
        hand = options.gripper_node
        follow = options.of_driver(f"{options.controller}/follow_joint_trajectory")
        self._follow = ActionCaller(node, FollowJointTrajectory, follow)
        self._move = ActionCaller(node, gripper.Move, options.of_driver(f"{hand}/move"))
        self._grasp = ActionCaller(node, gripper.Grasp, options.of_driver(f"{hand}/grasp"))
        self._angles, self._opening = np.full(7, np.nan), np.nan
        self._trace: list[Array] | None = None
        self._foreign_joints: list[str] = []
        # The merged joint_states topic is republished on a timer, and proves nothing alive.
        topics = (options.joint_states, f"{hand}/joint_states")
        self._topics = [node.resolve_topic_name(options.of_driver(topic)) for topic in topics]
        self._heard = [-np.inf, -np.inf]
        for topic, callback in zip(self._topics, (self._on_arm, self._on_hand), strict=True):
            node.create_subscription(JointState, topic, callback, qos_profile_sensor_data)

    def missing(self) -> str:
        """Which part of the driver is not there, or the empty string."""
        if self._foreign_joints:
            return (
                f"{self._topics[0]} has the joints {', '.join(self._foreign_joints[:7])} and not "
                f"{self._options.joint_names[0]}; set joint_prefix"
            )
        callers = (self._follow, self._move, self._grasp)
        absent = self._silent() + [caller.name for caller in callers if not caller.ready()]
        return f"waiting for the franka_ros2 driver: {', '.join(absent)}" if absent else ""

    def angles(self) -> Array:
        """See `Robot.angles`."""
        self._watch()
        return self._angles

    def opening(self) -> float:
        """See `Robot.opening`."""
        return float(self._opening)

    def follow(self, trajectory: Trajectory) -> Array:
        """See `Robot.follow`."""
        trace = self._trace = [self.angles()]
        seconds = 1.5 * trajectory.duration + _GOAL_TIME_S + 5
        try:
            exchange = self._call(self._follow, self._goal(trajectory), seconds, self._watch)
            if not exchange.accepted:
                raise RobotError(f"{self._follow.name} rejected the motion; is it active?")
            # A cancelled goal also carries code 0.
            if exchange.status != GoalStatus.STATUS_SUCCEEDED or exchange.result.error_code:
                result = exchange.result
                raise RobotError(
                    f"the controller ended the motion early (status {exchange.status}, code "
                    f"{result.error_code}): {result.error_string or 'no reason given'}"
                )

            def miss() -> float:
                return float(np.abs(self._angles - trajectory.positions[-1]).max())

            if not wait_for(lambda: miss() <= _GOAL_TOLERANCE, 1.0, self._watch):
                raise RobotError(f"the controller reported success {miss():.3f} rad from the goal")
        finally:
            self._trace = None
        return np.array([*trace, self._angles])

    def grip(self, command: Open | Grasp) -> bool:
        """See `Robot.grip`. It is never cancelled, so that the hand ends in a known state."""
        self._watch()
        caller, goal = (
            self._move,
            gripper.Move.Goal(width=float(command.width), speed=GRIPPER_SPEED),
        )
        if isinstance(command, Grasp):
            inner, outer = grasp_window(command.width)
            caller, goal = self._grasp, gripper.Grasp.Goal(width=goal.width, speed=goal.speed)
            goal.force, goal.epsilon = float(command.force), GraspEpsilon(inner=inner, outer=outer)
        exchange = self._call(caller, goal, _GRIPPER_S, self._watch_driver)
        if exchange.status == GoalStatus.STATUS_SUCCEEDED and exchange.result.success:
            return True
        # A missed grasp is the one failure that comes with no text.
        aborted = exchange.status == GoalStatus.STATUS_ABORTED
        if isinstance(command, Grasp) and aborted and not exchange.result.error:
            return False
        reason = exchange.result.error if exchange.result else "the goal was rejected"
        raise RobotError(f"{caller.name} failed: {reason or 'no reason given'}")

    def _call(self, caller: ActionCaller, goal: Any, seconds: float, check: Check) -> Exchange:
        try:
            return caller.call(goal, seconds, check, silence=seconds)
        except UnavailableError as error:
            raise RobotError(f"{error}. The motion was cancelled and is not sent again") from None

    def _goal(self, trajectory: Trajectory) -> Any:
        names, goal = self._options.joint_names, FollowJointTrajectory.Goal()
        goal.trajectory.joint_names = names
        goal.trajectory.points = [
            JointTrajectoryPoint(
                positions=array("d", trajectory.positions[i]),
                velocities=array("d", trajectory.velocities[i]),
                accelerations=array("d", trajectory.accelerations[i]),
                time_from_start=Duration(seconds=_LEAD_S + seconds).to_msg(),
            )
            for i, seconds in enumerate(trajectory.times.tolist())
        ]
        goal.path_tolerance = [JointTolerance(name=n, position=_PATH_TOLERANCE) for n in names]
        goal.goal_tolerance = [JointTolerance(name=n, position=_GOAL_TOLERANCE) for n in names]
        goal.goal_time_tolerance = Duration(seconds=_GOAL_TIME_S).to_msg()
        return goal

    def _silent(self) -> list[str]:
        ages = time.monotonic() - np.array(self._heard)
        return [topic for topic, age in zip(self._topics, ages, strict=True) if age > _SILENCE_S]

    def _watch_driver(self) -> None:
        if silent := self._silent():
            raise RobotError(f"the driver has gone silent on {silent[0]}; did a reflex stop it?")

    def _watch(self) -> None:
        self.check()
        self._watch_driver()

    def _on_arm(self, message: Any) -> None:
        by_name = dict(zip(message.name, message.position, strict=False))
        try:
            self._angles = angles = np.array([by_name[name] for name in self._options.joint_names])
        except KeyError:
            self._foreign_joints = list(message.name)
            return
        self._foreign_joints, self._heard[0] = [], time.monotonic()
        if (trace := self._trace) and np.abs(angles - trace[-1]).max() > _TRACE_STEP:
            trace.append(angles)

    def _on_hand(self, message: Any) -> None:
        self._opening, self._heard[1] = sum(message.position[:2]), time.monotonic()
