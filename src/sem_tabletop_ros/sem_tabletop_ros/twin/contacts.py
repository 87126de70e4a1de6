"""Divides what the twin's physics does into steps, and keeps each step's unplanned contacts."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile
from sem_msgs.msg import Progress, Step, WorldState

from sem_core import Array, InputError
from sem_core.toolkit import chosen_objects
from sem_ros_util.node import LATCHED
from sem_tabletop import Workcell, registry
from sem_tabletop.sim.backend import Touch
from sem_tabletop.sim.contacts import Contact, Handling, in_words, unplanned_contacts
from sem_tabletop.sim.live import LivePhysics
from sem_tabletop_ros.node import TabletopNode
from sem_tabletop_ros.scenes import scene_state


class ContactLog:
    """A step lasts until `plan_progress` announces another, or until the arm is home again.

    The announcement also tells which objects the step names.

    Attributes:
        grasped: Set when the hand is told to grasp.
    """

    _named: Array
    _noted: tuple[str, Sequence[float]] | None
    _left_home: bool

    def __init__(self, node: TabletopNode, true: Workcell, physics: LivePhysics) -> None:
        self._cell, self._true = node.cell, true
        self._seen = WorldState()
        self.reset(physics)
        # The planner and the executor each have a latched plan waiting.
        both = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_subscription(Progress, "plan_progress", self._on_progress, both)
        node.create_subscription(WorldState, "world_state", self._on_state, LATCHED)

    def reset(self, physics: LivePhysics) -> None:
        """Forget everything, for a new episode."""
        self._physics = physics
        self._steps: list[list[Contact]] = []
        self._announced: Step | None = None
        self._taken: set[str] = set()
        self._begin_step()

    def note_tick(self, at_home: bool, arrived: bool) -> None:
        """Take in the last tick of physics. `arrived` is whether it ended a trajectory."""
        self._touches.update(self._physics.touches)
        if at_home and not self._left_home:
            self._start = self._physics.data.qpos.copy()
        elif not at_home:
            # A skill may pass through home, and then goes on with the same objects.
            if (step := self._announced) and (step.skill, step.params) != self._noted:
                if self._noted:
                    self._end_step()
                self._named, self._noted = self._places(step), (step.skill, step.params)
            self._left_home = True
        elif arrived:
            self._end_step()

    def note_taken(self, index: int) -> None:
        """A bystander has carried this object off, so what it touches is not the robot's doing."""
        self._taken.add(f"block{index}")

    def unplanned(self) -> list[str]:
        """Every unplanned contact since the reset, those of the running step included."""
        return in_words([*self._steps, self._of_this_step()])

    def _end_step(self) -> None:
        self._steps.append(self._of_this_step())
        self._begin_step()

    def _begin_step(self) -> None:
        self._start = self._physics.data.qpos.copy()
        self._touches: dict[Touch, int] = {}
        self._named, self._noted = np.empty((0, 3)), None
        self.grasped = self._left_home = False

    def _of_this_step(self) -> list[Contact]:
        physics = self._physics
        touches = [
            pair
            for pair in self._touches
            if self._taken.isdisjoint(geom.partition("_")[0] for geom in pair)
        ]
        step = Handling(self._start, touches, self._named, self.grasped)
        return unplanned_contacts(self._true, physics.bodies, physics.start, step)

    def _places(self, step: Step) -> Array:
        """Where the graph sees the objects that a step names. Any node may have sent the step."""
        with suppress(InputError, IndexError, ValueError, OverflowError):
            (skill,) = registry.load_skills([step.skill], self._cell)
            chosen = chosen_objects(skill, np.array(step.params))
            return np.asarray(scene_state(self._seen.scene).positions[chosen])
        return np.empty((0, 3))

    def _on_progress(self, message: Progress) -> None:
        steps, index = message.plan.steps, message.running_step
        if index >= 0:
            self._announced = steps[index] if index < len(steps) and not message.outcome else None

    def _on_state(self, message: WorldState) -> None:
        if message.scene.blocks:
            self._seen = message
