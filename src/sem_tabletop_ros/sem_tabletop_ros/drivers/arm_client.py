"""Sends trajectories to the joint trajectory controller, and stops them along their paths."""

import time
from array import array
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from control_msgs.action import FollowJointTrajectory
from control_msgs.msg import JointTolerance
from rclpy.duration import Duration
from rclpy.time import Time
from trajectory_msgs.msg import JointTrajectoryPoint

from sem_core import Array, SemError
from sem_core.errors import UnavailableError
from sem_ros_util.calling import SentGoal
from sem_ros_util.clock import Check
from sem_ros_util.sharing import servers_of
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.braking import braked
from sem_tabletop.motion.guarding import InTheWayError
from sem_tabletop.motion.trajectory import Trajectory
from sem_tabletop_ros.drivers.base import ArmDriver, not_answered
from sem_tabletop_ros.drivers.joint_states import TRACE_STEP
from sem_tabletop_ros.node import TabletopNode

GOAL_TOLERANCE = 0.02
_GOAL_TIME_S = 2.0
# The controller blends from the measured pose to the first point; at time zero that is a step.
_LEAD_S, _LEAD_ACCELERATION = 0.1, 2.0
_PEAK_ACCELERATION = 5.77  # of a quintic that covers 1 in 1 s
# What a trajectory is given to reach the controller, and the controller for its first feedback.
_DELIVERY_S, _FIRST_FEEDBACK_S = 0.1, 0.5
_STOP_TRIES, _JOINING_S = 3, 0.2


class _Progress(NamedTuple):
    """From one feedback message. `received` is by the machine's clock."""

    began_ns: int
    elapsed: float
    received: float


class ArmClient:
    """One trajectory at a time."""

    def __init__(self, node: TabletopNode, driver: ArmDriver) -> None:
        self._driver, self._arm = driver, Arm.of(node.cell)
        self._options, self._clock, self._log = node.options, node.clock, node.get_logger()
        name = node.options.of_driver(f"{node.options.controller}/follow_joint_trajectory")
        self.caller = servers_of(node).action(FollowJointTrajectory, name)

    def follow(
        self, trajectory: Trajectory, measured: Array, check: Check, check_driver: Check
    ) -> SentGoal:
        """Send `trajectory`, led in from the `measured` angles, and wait for its end.

        If `check` raises, the arm is first stopped along the path. If `check_driver` raises, the
        controller cannot be relied on for that, and the goal is only cancelled.
        """
        timed = replace(trajectory, times=trajectory.times + self._lead(trajectory, measured))
        heard: deque[_Progress] = deque(maxlen=8)
        reasons: list[SemError] = []
        earlier, in_time = self.caller.last, self._deadline(timed, check_driver)

        def note(feedback: Any) -> None:
            now = Time.from_msg(feedback.header.stamp).nanoseconds
            elapsed = Duration.from_msg(feedback.desired.time_from_start).nanoseconds
            if now and elapsed:
                heard.append(_Progress(now - elapsed, elapsed / 1e9, time.monotonic()))

        def watch() -> None:
            in_time()
            try:
                check()
            except SemError as reason:
                reasons.append(reason)
                if (sent := self.caller.last) and sent is not earlier:
                    urgent = isinstance(reason, InTheWayError)
                    self._stop_along(timed, sent, heard, check_driver, urgent)
                raise

        goal, seconds = self._goal(timed), _patience(timed)
        try:
            return self.caller.call(
                goal, seconds / self._driver.slowest, watch, note, silence=seconds
            )
        except UnavailableError as error:
            if error in reasons:
                raise
            raise not_answered(error) from None

    def _deadline(self, timed: Trajectory, check: Check) -> Check:
        """`check`, and a limit that a speed slider stretches just as it does the motion."""
        left, asked = _patience(timed), self._clock.now()

        def in_time() -> None:
            nonlocal left, asked
            check()
            left -= ((now := self._clock.now()) - asked) * self._driver.pace()
            asked = now
            if left < -_GOAL_TIME_S:
                raise not_answered(f"{self.caller.name} did not finish in time")

        return in_time

    def _stop_along(
        self,
        timed: Trajectory,
        sent: SentGoal,
        heard: Sequence[_Progress],
        check: Check,
        urgent: bool,
    ) -> None:
        """Replace the goal by one with the same start time and beginning, which then brakes.

        The controller joins a trajectory that began in the past at the point where it now is. One
        that stretches time cannot be told where that is, and gets only what is still ahead.
        """
        self._clock.wait_for(lambda: heard or sent.over.is_set(), _FIRST_FEEDBACK_S, check)
        for _ in range(_STOP_TRIES):
            # A braking goal would replace that of whoever has taken the arm over.
            if sent.over.is_set() or self.caller.intrusion:
                return
            if not (recent := list(heard)):
                break
            now, arrival = _progress(recent, self._driver.pace(), urgent)
            seconds = _patience(timed) / self._driver.slowest
            check = self._deadline(timed, check)
            if (stop := braked(self._arm, timed, arrival, urgent)) is None:
                self._clock.wait_for(sent.over.is_set, seconds, check)
                return
            if self._driver.slowest == 1:
                goal = self._goal(stop)
                goal.trajectory.header.stamp = Time(nanoseconds=recent[-1].began_ns).to_msg()
            else:
                goal = self._goal(_from(stop, now))
            # It is rejected if it would already be over; the first goal then still runs.
            if self.caller.call_at_once(goal, seconds, check, silence=seconds).accepted:
                return
        self._log.warning("the arm could not be stopped along its path, so the controller brakes")

    def _lead(self, trajectory: Trajectory, measured: Array) -> float:
        gap = max(np.abs(trajectory.positions[0] - measured).max() - TRACE_STEP, 0)
        gentle = _LEAD_ACCELERATION * self._options.speed_scale**2
        return max(_LEAD_S, float(np.sqrt(_PEAK_ACCELERATION * gap / gentle)))

    def _goal(self, timed: Trajectory) -> Any:
        names, goal = self._options.joint_names, FollowJointTrajectory.Goal()
        goal.trajectory.joint_names = names
        goal.trajectory.points = [
            JointTrajectoryPoint(
                positions=array("d", timed.positions[i]),
                velocities=array("d", timed.velocities[i]),
                accelerations=array("d", timed.accelerations[i]),
                time_from_start=Duration(seconds=seconds).to_msg(),
            )
            for i, seconds in enumerate(timed.times.tolist())
        ]
        strayed = self._options.path_tolerance
        goal.path_tolerance = [JointTolerance(name=n, position=strayed) for n in names]
        goal.goal_tolerance = [JointTolerance(name=n, position=GOAL_TOLERANCE) for n in names]
        goal.goal_time_tolerance = Duration(seconds=_GOAL_TIME_S).to_msg()
        return goal


def _patience(timed: Trajectory) -> float:
    return 1.5 * timed.duration + _GOAL_TIME_S + 5


def _progress(recent: Sequence[_Progress], least: float, urgent: bool) -> tuple[float, float]:
    """The trajectory's time now, and when a goal that is sent now will have arrived.

    An `urgent` stop allows half as long for the delivery. The controller runs at the pace `least`,
    or faster if it is simulated.
    """
    first, last = recent[0], recent[-1]
    pace = max(least, (last.elapsed - first.elapsed) / max(last.received - first.received, 0.01))
    now = last.elapsed + pace * (time.monotonic() - last.received)
    return now, now + pace * _DELIVERY_S / (1 + urgent)


def _from(timed: Trajectory, now: float) -> Trajectory:
    """Its points that are far enough ahead for the controller to join them smoothly."""
    ahead = timed.times >= min(now + _JOINING_S, timed.duration)
    times, *values = (column[ahead] for column in vars(timed).values())
    return Trajectory(times - now, *values)
