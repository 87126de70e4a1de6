"""The twin of the Franka Hand's node."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from franka_msgs import action as gripper
from std_srvs.srv import Trigger

from sem_core import Array
from sem_tabletop import Grasp, Open
from sem_tabletop.motion.commands import GRIPPER_RESPONSE_S, GRIPPER_SPEED, MAX_OPENING
from sem_tabletop.sim import servo
from sem_tabletop.sim.backend import STRIDE
from sem_tabletop.sim.live import LivePhysics
from sem_tabletop.sim.snapshot import FINGER_TARGETS, TIMESTEP
from sem_tabletop_ros.node import TabletopNode
from sem_tabletop_ros.twin.goals import Running, offer


class FrankaHand:
    """Accepts every goal, and takes a second to begin it. Until it is `homed`, it cannot move.

    `on_grasp` sees each grasp first; if it returns a text, that fails.
    """

    def __init__(
        self,
        node: TabletopNode,
        physics: LivePhysics,
        wake: Callable[[], None],
        on_grasp: Callable[[], str | None],
    ) -> None:
        self.physics, self.homed = physics, True
        self.goal: Running | None = None
        self._wake, self._on_grasp = wake, on_grasp
        self._ahead = np.empty(0)
        self._action: Any = None
        self._names = [node.options.prefix + name for name in physics.arm.model.finger_names]
        name = node.options.of_driver(node.options.gripper)
        for action in (gripper.Move, gripper.Grasp, gripper.Homing):
            offer(node, action, f"{name}/{action.__name__.lower()}", partial(self._begin, action))
        node.create_service(Trigger, f"{name}/stop", self._on_stop)

    @property
    def reported_opening(self) -> float:
        """The gap between the fingers, as the hand measures it."""
        return self.physics.opening if self.homed else 0.0

    def state(self) -> tuple[list[str], list[float]]:
        """The names and the positions of the joints that it reports."""
        return self._names, [self.reported_opening / 2] * 2

    @property
    def gripping(self) -> bool:
        """Whether its latest goal was a grasp."""
        return self._action is gripper.Grasp

    def set_points(self) -> Array | None:
        """For the next tick."""
        if self.goal is None:
            return None
        if self.goal.handle.is_cancel_requested:
            self.stop("")
        elif len(self._ahead):
            now, self._ahead = self._ahead[:STRIDE], self._ahead[STRIDE:]
            return np.append(now, np.full(STRIDE - len(now), now[-1]))
        else:
            goal, gap = self.goal.request, self.physics.opening
            self.homed = True
            if self._action is gripper.Grasp:
                self._end(goal.width - goal.epsilon.inner < gap < goal.width + goal.epsilon.outer)
            else:
                self._end(abs(gap - getattr(goal, "width", MAX_OPENING)) < 0.004)
        return None

    def stop(self, reason: str) -> None:
        """End the present goal, if there is one, with the fingers where they are."""
        if self.goal:
            self.physics.targets[FINGER_TARGETS] = self.physics.opening / 2
            self._end(False, reason)

    def report(self) -> None:
        """Publish feedback."""
        if self.goal:
            feedback = self._action.Feedback(current_width=self.reported_opening)
            self.goal.handle.publish_feedback(feedback)

    def _end(self, success: bool, error: str = "") -> None:
        assert self.goal
        self.goal.end(success, self._action.Result(success=success, error=error))
        self.goal = None

    def _begin(self, action: Any, running: Running) -> None:
        self.stop("libfranka gripper: Command aborted!")
        self.goal, self._action, goal = running, action, running.request
        width, speed = getattr(goal, "width", MAX_OPENING), getattr(goal, "speed", GRIPPER_SPEED)
        force = getattr(goal, "force", 0.0)
        able = self.homed or action is gripper.Homing
        if not (able and 0 <= width <= MAX_OPENING and speed > 1e-3 and 0 <= force < 200):
            self._end(False, "libfranka gripper: Command failed!")
        elif action is gripper.Grasp and (failure := self._on_grasp()) is not None:
            self._end(False, failure)
        else:
            command = Grasp(width, force) if action is gripper.Grasp else Open(width)
            waiting = np.full(
                int(GRIPPER_RESPONSE_S / TIMESTEP), self.physics.targets[FINGER_TARGETS][0]
            )
            moving = servo.finger_targets(command, self.physics.opening, speed)
            self._ahead = np.concatenate([waiting, moving])
            self._wake()

    def _on_stop(self, _: Any, response: Any) -> Any:
        self.stop("libfranka gripper: Command aborted!")
        response.success = True
        return response
