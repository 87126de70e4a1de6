"""The twin's joint trajectory controller."""

from array import array
from collections.abc import Callable
from typing import Any

import numpy as np
from control_msgs.action import FollowJointTrajectory

from sem_core import Array
from sem_core.tabletop.sim import servo
from sem_core.tabletop.sim.backend import STRIDE
from sem_core.tabletop.sim.live import TICK_S, LivePhysics
from sem_core.tabletop.sim.snapshot import ARM, TIMESTEP
from sem_ros_util.node import GraphNode
from sem_skills.ros.twin.goals import Running, offer
from sem_skills.ros.twin.trajectory_rules import Spline, Tolerances, rejection

Result = FollowJointTrajectory.Result


class Arm:
    """Follows one goal at a time; a new one takes over from the old."""

    def __init__(self, node: GraphNode, physics: LivePhysics, wake: Callable[[], None]) -> None:
        self.physics, self.active = physics, True
        self.goal: Running | None = None
        self.elapsed = 0.0
        self.reflex_torques = np.full(7, np.inf)
        self._node, self._wake, self._joints = node, wake, node.options.joint_names
        name = node.options.of_driver(f"{node.options.controller}/follow_joint_trajectory")
        offer(node, FollowJointTrajectory, name, self._begin, self._accepts)

    @property
    def progress(self) -> float:
        """The share of the present motion that is done."""
        return self.elapsed / self._spline.duration if self.goal else 0.0

    def set_points(self) -> Array | None:
        """For the next tick, once the goal has been held against its tolerances."""
        if self.goal is None:
            return None
        data, spline, limits = self.physics.data, self._spline, self._tolerances
        positions, velocities = spline.sample(self.elapsed + np.arange(STRIDE) * TIMESTEP)
        error, lag = np.abs(positions[0] - data.qpos[ARM]), np.abs(velocities[0] - data.qvel[ARM])
        late = self.elapsed - spline.duration
        if self.goal.handle.is_cancel_requested:
            self.stop(Result.SUCCESSFUL, "")
        elif not np.isfinite(positions + velocities).all():
            self.stop(Result.INVALID_GOAL, "the robot refused a command that is not finite")
        elif late < 0 and ((error > limits.path) | (lag > limits.path_velocity)).any():
            self.stop(Result.PATH_TOLERANCE_VIOLATED, "Aborted due to path tolerance violation")
        elif late >= 0 and ((error <= limits.goal) & (lag <= limits.goal_velocity)).all():
            self.physics.targets[ARM] = spline.end
            self.goal.end(True, Result())
            self.goal = None
        elif late > limits.time:
            self.stop(Result.GOAL_TOLERANCE_VIOLATED, "Aborted due to goal_time_tolerance")
        else:
            self.elapsed += TICK_S
            return servo.arm_targets(positions, velocities)
        return None

    def switch(self, active: bool) -> None:
        """Activate or deactivate the controller."""
        if not active:
            self.stop(Result.INVALID_GOAL, "Current goal cancelled during deactivate transition.")
        self.active = active

    def hold(self) -> None:
        """Hold the measured position, with no ramp."""
        self.physics.targets[ARM] = self.physics.data.qpos[ARM]

    def stop(self, code: int, reason: str) -> None:
        """End the present goal, if there is one, short of its end."""
        if self.goal:
            self.hold()
            self.goal.end(False, Result(error_code=code, error_string=reason))
            self.goal = None

    def report(self) -> None:
        """Publish feedback."""
        if self.goal:
            desired = self._spline.sample(np.array([self.elapsed]))[0][0]
            feedback = FollowJointTrajectory.Feedback(joint_names=self._joints)
            feedback.desired.positions = array("d", desired)
            feedback.actual.positions = array("d", self.physics.data.qpos[ARM])
            feedback.error.positions = array("d", desired - self.physics.data.qpos[ARM])
            self.goal.handle.publish_feedback(feedback)

    def _now(self) -> float:
        return float(self._node.get_clock().now().nanoseconds * 1e-9)

    def _accepts(self, goal: Any) -> bool:
        reason = rejection(goal.trajectory, self._joints, self._now())
        if reason or not self.active:
            self._node.get_logger().warning(f"rejected: {reason or 'the controller is inactive'}")
        return self.active and not reason

    def _begin(self, goal: Running) -> None:
        self.stop(Result.INVALID_GOAL, "Current goal cancelled due to new incoming action")
        data, message = self.physics.data, goal.request.trajectory
        self._spline = Spline(message, self._joints, data.qpos[ARM], data.qvel[ARM], self._now())
        self._tolerances = Tolerances.of(goal.request, self._joints)
        self.goal, self.elapsed = goal, 0.0
        self._wake()
