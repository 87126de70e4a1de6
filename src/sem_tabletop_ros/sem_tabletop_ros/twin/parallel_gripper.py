"""The twin of ros2_control's parallel gripper controller, with its default parameters."""

from collections.abc import Callable

import numpy as np
from control_msgs.action import ParallelGripperCommand
from sensor_msgs.msg import JointState

from sem_core import Array
from sem_tabletop.sim.backend import STRIDE
from sem_tabletop.sim.live import TICK_S, LivePhysics
from sem_tabletop.sim.robot import FINGER_STIFFNESS
from sem_tabletop.sim.snapshot import FINGER_TARGETS
from sem_tabletop_ros.node import TabletopNode
from sem_tabletop_ros.twin.goals import Running, offer

# Radians of the driven joint, and radians in a second.
_TOLERANCE, _STALLED_SPEED, _STALL_S = 0.01, 0.001, 1.0
_SPEED, _FORCE, _RESPONSE_S, _BLOCKED = 0.06, 50.0, 0.12, 0.001


class ParallelGripper:
    """It aborts a goal that stalls, as every grasp does, and goes on pressing.

    `on_grasp` sees each goal that has an effort; if it returns a text, the fingers do not move.
    """

    homed = True

    def __init__(
        self,
        node: TabletopNode,
        physics: LivePhysics,
        wake: Callable[[], None],
        on_grasp: Callable[[], str | None],
    ) -> None:
        self.physics, self.gripping = physics, False
        self.goal: Running | None = None
        self._wake, self._on_grasp, self._model = wake, on_grasp, physics.arm.model
        self._wanted = self._was = self._still_s = self._waiting_s = 0.0
        self._force, self._moving = _FORCE, False
        name = node.options.of_driver(f"{node.options.gripper}/gripper_cmd")
        offer(
            node,
            ParallelGripperCommand,
            name,
            self._begin,
            lambda goal: len(goal.command.position) == 1,
        )

    def state(self) -> tuple[list[str], list[float]]:
        """The name and the position of the joint that its driver reports."""
        return [self._model.gripper_file.joint], [self._model.driver_position(self.physics.opening)]

    def set_points(self) -> Array | None:
        """For the next tick."""
        if self.goal and self.goal.handle.is_cancel_requested:
            self.stop("")
        if not self._moving:
            return None
        (position,), gap = self.state()[1], self.physics.opening
        still = abs(position - self._was) < _STALLED_SPEED * TICK_S
        self._was, self._still_s = position, (self._still_s + TICK_S) * still
        if abs(position - self._wanted) < _TOLERANCE:
            self._end(reached_goal=True)
        if self._still_s > _STALL_S:
            self._end(stalled=True)
            self._moving = False
        self._waiting_s -= TICK_S
        if self._waiting_s > 0:
            return None
        width, now = (
            self._model.driver_opening(self._wanted),
            self.physics.targets[FINGER_TARGETS][0],
        )
        aim = gap / 2 - self._force / FINGER_STIFFNESS if gap > width + _BLOCKED else width / 2
        # Letting go, the set point leaves the object at once.
        now = max(now, gap / 2) if width > gap else now
        step = np.clip(aim - now, -_SPEED * TICK_S / 2, _SPEED * TICK_S / 2)
        self._moving &= bool(self.goal or step)
        return np.linspace(now, now + step, STRIDE)

    def stop(self, reason: str) -> None:
        """End the present goal, if there is one, with the fingers where they are."""
        if self.goal:
            self.physics.targets[FINGER_TARGETS] = self.physics.opening / 2
        self._end()
        self._moving = False

    def report(self) -> None:
        """The controller sends no feedback."""

    def _end(self, reached_goal: bool = False, stalled: bool = False) -> None:
        if self.goal:
            result = ParallelGripperCommand.Result(reached_goal=reached_goal, stalled=stalled)
            result.state = JointState(position=self.state()[1])
            self.goal.end(reached_goal, result)
            self.goal = None

    def _begin(self, running: Running) -> None:
        self._end()
        self.goal, command = running, running.request.command
        self._wanted, self.gripping = command.position[0], bool(command.effort)
        self._force = command.effort[0] if command.effort else _FORCE
        fails = not self.homed or (self.gripping and self._on_grasp() is not None)
        self._moving, self._still_s, self._waiting_s = True, 0.0, np.inf if fails else _RESPONSE_S
        self._wake()
