"""The client of franka_ros2: a joint trajectory controller, the gripper, and their states."""

import threading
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
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectoryPoint

from sem_core import Array, Grasp, Open, SemError, UseTool
from sem_core.errors import RobotError, UnavailableError
from sem_core.tabletop.motion import kinematics
from sem_core.tabletop.motion.commands import GRIPPER_SPEED, grasp_window
from sem_core.tabletop.motion.operator import Robot
from sem_core.tabletop.motion.trajectory import Trajectory
from sem_ros_util.calling import ActionCaller, Check, Exchange, wait_for
from sem_ros_util.node import GraphNode
from sem_ros_util.sampler import Sampler
from sem_skills.ros.driver import Driver

_SILENCE_S = 1.5
_GOAL_TOLERANCE = 0.02
# Joint friction alone leaves the tool up to 3.7 mm off; the tray is pressed 3 mm into its stops.
_ARRIVAL, _ARRIVAL_HOLDING = 0.005, 0.008
_GOAL_TIME_S = 2.0
# The controller blends from the measured pose to the first point; at time zero that is a step.
_LEAD_S, _LEAD_ACCELERATION = 0.1, 2.0
_PEAK_ACCELERATION = 5.77  # of a quintic that covers 1 in 1 s
_GRIPPER_S, _FINGERS_DUE = 10.0, 0.85
_TRACE_STEP = 0.002
_SAMPLE_IDLE_S, _SAMPLE_MOVING_S = 0.05, 0.005
# A missed grasp comes back with no text, or with this one.
_MISSED = ("", "libfranka gripper: Command failed!")


class FrankaClient(Robot):
    """Blocking motions for one worker thread at a time. `check` raises to stop the arm."""

    def __init__(self, node: GraphNode) -> None:
        self.check: Check = lambda: None
        self._options = options = node.options
        self.driver = Driver(node)
        self._holding = False
        self._opening_beside: list[SemError | None] | None = None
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
        self._sampler = Sampler(
            node, JointState, self._topics[0], self._on_arm, _SAMPLE_IDLE_S, dozes=True
        )
        Sampler(node, JointState, self._topics[1], self._on_hand, 0.0, dozes=True)

    def missing(self) -> str:
        """Which part of the driver is not there, or the empty string."""
        if self._foreign_joints:
            return (
                f"{self._topics[0]} has the joints {', '.join(self._foreign_joints[:7])} and not "
                f"{self._options.joint_names[0]}; set joint_prefix"
            )
        if fault := self.driver.fault():
            return str(fault)
        callers = (self._follow, self._move, self._grasp)
        absent = self._silent() + [caller.name for caller in callers if not caller.ready()]
        return f"waiting for the franka_ros2 driver: {', '.join(absent)}" if absent else ""

    def angles(self) -> Array:
        """From the newest joint state; raises if the driver is silent."""
        self._watch()
        return self._angles

    def opening(self) -> float:
        """From the gripper's newest joint state."""
        return float(self._opening)

    def follow(self, trajectory: Trajectory) -> Array:
        """Send it once. Arrival is judged at the tool, whatever the controller reports."""
        trace = self._trace = [self.angles()]
        self._sampler.period = _SAMPLE_MOVING_S
        goal = self._goal(trajectory)
        lasts = Duration.from_msg(goal.trajectory.points[-1].time_from_start).nanoseconds / 1e9
        due = time.monotonic() + _FINGERS_DUE * lasts

        def watch() -> None:
            self._watch()
            # A simulated arm may lag the clock, so the arm must be that far along too.
            nearest = np.abs(trajectory.positions - self._angles).max(axis=1).argmin()
            along = trajectory.times[nearest] >= _FINGERS_DUE * trajectory.duration
            self._watch_fingers(along and time.monotonic() > due)

        try:
            exchange = self._call(self._follow, goal, 1.5 * lasts + _GOAL_TIME_S + 5, watch)
            if not exchange.accepted:
                raise self.driver.diagnose() or RobotError(
                    f"{self._follow.name} rejected the motion; is the controller active?"
                )
            # A cancelled goal also carries code 0.
            if exchange.status != GoalStatus.STATUS_SUCCEEDED or exchange.result.error_code:
                raise self._ended_early(exchange)
            self._verify_arrival(trajectory.positions[-1])
            wait_for(lambda: self._opening_beside != [], _GRIPPER_S, self._watch)
            self._watch_fingers(due=True)
        finally:
            self._opening_beside = None
            self._trace, self._sampler.period = None, _SAMPLE_IDLE_S
        return np.array([*trace, self._angles])

    def grip(self, command: Open | Grasp) -> bool:
        """It is never cancelled, so that the hand ends in a known state."""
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
            self._holding = isinstance(command, Grasp)
            return True
        aborted = exchange.status == GoalStatus.STATUS_ABORTED
        if isinstance(command, Grasp) and aborted and exchange.result.error.strip() in _MISSED:
            return False
        reason = exchange.result.error if exchange.result else "the goal was rejected"
        raise RobotError(f"{caller.name} failed: {reason or 'no reason given'}")

    def begin_opening(self, command: Open) -> None:
        """`follow` stops the arm if the fingers fail, or are not done well before it arrives."""
        ended: list[SemError | None] = []
        self._opening_beside = ended

        def work() -> None:
            try:
                self.grip(command)
                ended.append(None)
            except SemError as error:
                ended.append(error)

        threading.Thread(target=work, daemon=True).start()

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
        if not wait_for(lambda: ended, tool.timeout, self._watch):
            raise RobotError(f"the skill's tool did not finish in {tool.timeout:g} s")
        if ended[0]:
            raise RobotError(f"the skill's tool failed: {ended[0]!r}")

    def _ended_early(self, exchange: Exchange) -> RobotError:
        code, reason = exchange.result.error_code, exchange.result.error_string
        if "deactivate" in reason:
            # The goal is aborted a moment before the controllers are listed as stopped.
            wait_for(self.driver.diagnose, 1.0)
            return self.driver.diagnose() or RobotError(
                "the controller was deactivated in mid-motion; after a reflex, run `sem recover`"
            )
        strayed = code == FollowJointTrajectory.Result.PATH_TOLERANCE_VIOLATED
        return RobotError(
            f"the controller ended the motion early (status {exchange.status}, code {code}): "
            f"{reason or 'no reason given'}{'; is something in the way of the arm?' * strayed}"
        )

    def _verify_arrival(self, goal: Array) -> None:
        allowed = _ARRIVAL_HOLDING if self._holding else _ARRIVAL

        def miss() -> float:
            here, there = kinematics.forward(np.array([self._angles, goal]))[0]
            return float(np.linalg.norm(here - there))

        def arrived() -> bool:
            return miss() <= allowed and np.abs(self._angles - goal).max() <= _GOAL_TOLERANCE

        if not wait_for(arrived, 1.0, self._watch):
            raise RobotError(
                f"the controller reported success with the tool {1000 * miss():.1f} mm from its "
                f"goal ({1000 * allowed:g} mm are allowed) and a joint "
                f"{np.abs(self._angles - goal).max():.3f} rad; is the end effector's mass set?"
            )

    def _call(self, caller: ActionCaller, goal: Any, seconds: float, check: Check) -> Exchange:
        try:
            return caller.call(goal, seconds, check, silence=seconds)
        except UnavailableError as error:
            raise RobotError(f"{error}. The motion was cancelled and is not sent again") from None

    def _goal(self, trajectory: Trajectory) -> Any:
        names, goal = self._options.joint_names, FollowJointTrajectory.Goal()
        gap = np.abs(trajectory.positions[0] - self._angles).max()
        gentle = _LEAD_ACCELERATION * self._options.speed_scale**2
        lead = max(_LEAD_S, float(np.sqrt(_PEAK_ACCELERATION * max(gap - _TRACE_STEP, 0) / gentle)))
        goal.trajectory.joint_names = names
        goal.trajectory.points = [
            JointTrajectoryPoint(
                positions=array("d", trajectory.positions[i]),
                velocities=array("d", trajectory.velocities[i]),
                accelerations=array("d", trajectory.accelerations[i]),
                time_from_start=Duration(seconds=lead + seconds).to_msg(),
            )
            for i, seconds in enumerate(trajectory.times.tolist())
        ]
        strayed = self._options.path_tolerance
        goal.path_tolerance = [JointTolerance(name=n, position=strayed) for n in names]
        goal.goal_tolerance = [JointTolerance(name=n, position=_GOAL_TOLERANCE) for n in names]
        goal.goal_time_tolerance = Duration(seconds=_GOAL_TIME_S).to_msg()
        return goal

    def _silent(self) -> list[str]:
        ages = time.monotonic() - np.array(self._heard)
        return [topic for topic, age in zip(self._topics, ages, strict=True) if age > _SILENCE_S]

    def _watch_driver(self) -> None:
        if silent := self._silent():
            raise self.driver.diagnose() or RobotError(
                f"the driver has gone silent on {silent[0]}; did a reflex stop it?"
            )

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
        if time.monotonic() - self._heard[0] > _SILENCE_S and self._heard[0] > 0:
            self.driver.lost()
        self._foreign_joints, self._heard[0] = [], time.monotonic()
        if (trace := self._trace) and np.abs(angles - trace[-1]).max() > _TRACE_STEP:
            trace.append(angles)

    def _on_hand(self, message: Any) -> None:
        self._opening, self._heard[1] = sum(message.position[:2]), time.monotonic()
