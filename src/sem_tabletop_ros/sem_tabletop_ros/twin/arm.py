"""The twin's joint trajectory controller."""

import math
from array import array
from collections.abc import Callable
from typing import Any

import numpy as np
from control_msgs.action import FollowJointTrajectory
from rclpy.duration import Duration
from rclpy.time import Time

from sem_core import Array
from sem_tabletop.sim import servo
from sem_tabletop.sim.backend import STRIDE
from sem_tabletop.sim.live import TICK_S, LivePhysics
from sem_tabletop.sim.snapshot import ARM_TARGETS, TIMESTEP
from sem_tabletop_ros.node import TabletopNode
from sem_tabletop_ros.twin.goals import Running, offer
from sem_tabletop_ros.twin.trajectory_rules import Spline, Tolerances, rejection

Result = FollowJointTrajectory.Result
# `max_deceleration_on_cancel` in config/franka_controllers.yaml.
DECELERATION = np.array([5.0, 5.0, 5.0, 5.0, 8.0, 8.0, 8.0])
_TICK = np.arange(STRIDE) * TIMESTEP


class Arm:
    """Follows one goal at a time; a new one takes over from the old.

    A goal that ends early is braked joint by joint, which leaves its path. A position-controlled
    arm is held where it is instead. A trajectory runs at the share `pace` of its speed.
    """

    def __init__(self, node: TabletopNode, physics: LivePhysics, wake: Callable[[], None]) -> None:
        self.physics, self.active, self.pace = physics, True, 1.0
        self.goal: Running | None = None
        self.goals_begun = 0
        self._began_ns, self._elapsed = -1, 0.0
        self._braking: tuple[Array, Array] | None = None
        self._node, self._wake, self._joints = node, wake, node.options.joint_names
        name = node.options.of_driver(f"{node.options.controller}/follow_joint_trajectory")
        offer(node, FollowJointTrajectory, name, self._begin, self._accepts)

    @property
    def progress(self) -> float:
        """The share of the present motion that is done."""
        return self._elapsed / max(self._spline.duration, TIMESTEP) if self.goal else 0.0

    @property
    def busy(self) -> bool:
        """Whether it follows a goal, or brakes."""
        return bool(self.goal or self._braking)

    def ahead(self, seconds: Array) -> Array:
        """The angles that the present goal asks for, so many seconds from now."""
        return self._spline.sample(self._elapsed + self.pace * seconds)[0]

    def set_points(self) -> Array | None:
        """For the next tick, once the goal has been held against its tolerances."""
        if self.goal is None:
            return self._brake()
        spline, limits = self._spline, self._tolerances
        positions, velocities = spline.sample(self._elapsed + self.pace * _TICK)
        velocities = velocities * self.pace
        error, lag = (
            np.abs(positions[0] - self.physics.angles),
            np.abs(velocities[0] - self.physics.speeds),
        )
        late = self._elapsed - spline.duration
        if self.goal.handle.is_cancel_requested:
            self.stop(Result.SUCCESSFUL, "")
        elif not np.isfinite(positions + velocities).all():
            self.stop(Result.INVALID_GOAL, "the robot refused a command that is not finite")
        elif late < 0 and ((error > limits.path) | (lag > limits.path_velocity)).any():
            self.stop(Result.PATH_TOLERANCE_VIOLATED, "Aborted due to path tolerance violation")
        elif late >= 0 and ((error <= limits.goal) & (lag <= limits.goal_velocity)).all():
            self.physics.targets[ARM_TARGETS] = spline.end
            self.goal.end(True, Result())
            self.goal = None
        elif late > limits.time:
            self.stop(Result.GOAL_TOLERANCE_VIOLATED, "Aborted due to goal_time_tolerance")
        else:
            self._elapsed += self.pace * TICK_S
            return servo.arm_targets(self.physics.arm, positions, velocities)
        return self._brake()

    def switch(self, active: bool) -> None:
        """Activate or deactivate the controller."""
        if self.active and not active:
            self.stop(Result.INVALID_GOAL, "Current goal cancelled during deactivate transition.")
            self.hold()
        self.active = active

    def hold(self) -> None:
        """Hold the measured position, with no ramp."""
        self._braking, self.physics.targets[ARM_TARGETS] = None, self.physics.angles

    def stop(self, code: int, reason: str) -> None:
        """End the present goal, if there is one, short of its end."""
        if self.goal:
            self._braking = self.physics.angles.copy(), self.physics.speeds.copy()
            if not self.physics.arm.model.compliant:
                self.hold()
            self.goal.end(False, Result(error_code=code, error_string=reason))
            self.goal = None

    def report(self) -> None:
        """Publish feedback. Its stamp counts physics time from the goal's beginning."""
        if self.goal:
            desired = self._spline.sample(np.array([self._elapsed]))[0][0]
            feedback = FollowJointTrajectory.Feedback(joint_names=self._joints)
            elapsed = Duration(seconds=self._elapsed)
            feedback.header.stamp = (Time(nanoseconds=self._began_ns) + elapsed).to_msg()
            feedback.desired.time_from_start = elapsed.to_msg()
            feedback.desired.positions = array("d", desired)
            feedback.actual.positions = array("d", self.physics.angles)
            feedback.error.positions = array("d", desired - self.physics.angles)
            self.goal.handle.publish_feedback(feedback)

    def _brake(self) -> Array | None:
        if self._braking is None:
            return None
        position, velocity = self._braking
        if not velocity.any():
            self._braking, self.physics.targets[ARM_TARGETS] = None, position
            return None
        times = np.minimum(np.append(_TICK, TICK_S)[:, None], np.abs(velocity) / DECELERATION)
        speeds = np.sign(velocity) * (np.abs(velocity) - DECELERATION * times).round(9)
        positions = position + (velocity + speeds) / 2 * times
        self._braking = positions[-1], speeds[-1]
        return servo.arm_targets(self.physics.arm, positions[:-1], speeds[:-1])

    def _start_of(self, trajectory: Any) -> tuple[int, float]:
        """When a trajectory is to begin, in ROS nanoseconds, and how many seconds ago that is."""
        stamp = Time.from_msg(trajectory.header.stamp).nanoseconds
        if stamp == self._began_ns and self.pace == 1:
            # Physics has its own pace, so a goal that shares the last one's start goes by that.
            return stamp, self._elapsed if self.goal else math.inf
        now = self._node.get_clock().now().nanoseconds
        return (stamp, (now - stamp) / 1e9) if stamp else (now, 0.0)

    def _accepts(self, goal: Any) -> bool:
        reason = rejection(goal.trajectory, self._joints, self._start_of(goal.trajectory)[1])
        if reason or not self.active:
            self._node.get_logger().warning(f"rejected: {reason or 'the controller is inactive'}")
        return self.active and not reason

    def _begin(self, goal: Running) -> None:
        message = goal.request.trajectory
        began_ns, age = self._start_of(message)
        if age == math.inf:
            goal.end(False, Result(error_code=Result.OLD_HEADER_TIMESTAMP))
            return
        self.stop(Result.INVALID_GOAL, "Current goal cancelled due to new incoming action")
        self._spline = Spline(message, self._joints, self.physics.angles, self.physics.speeds, age)
        self._tolerances = Tolerances.of(goal.request, self._joints)
        self.goal, self._braking, self._began_ns, self._elapsed = goal, None, began_ns, age
        self.goals_begun += 1
        self._wake()
