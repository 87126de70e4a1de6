"""How the planner and the executor observe the blocks."""

from collections.abc import Sequence
from typing import Any

from sem_msgs.action import ExecuteSkill, GoHome
from sem_msgs.msg import Sight

from sem_core import BaseTask, ObjectState
from sem_core.toolkit import holds
from sem_planner_ros.messages import Messages
from sem_planner_ros.world_client import WorldClient
from sem_ros_util.calling import ActionCaller, checked
from sem_ros_util.clock import Check
from sem_ros_util.node import LATCHED
from sem_tabletop import State, Task
from sem_tabletop.perception.evidence import Hideout, evidence, searched
from sem_tabletop.perception.verdict import confirmed
from sem_tabletop_ros import sights
from sem_tabletop_ros.known_objects import KnownObjects
from sem_tabletop_ros.observer import Observer
from sem_tabletop_ros.scenes import box_messages

# Long enough for a look at the lowest speed; its feedback proves it alive meanwhile.
_LOOK_S = 6000.0


class TabletopClient(WorldClient):
    """Reads the `world_state` topic."""

    # The arm cannot begin another skill from the middle of one.
    finishes_skills = True

    def __init__(self, node: Any, messages: Messages) -> None:
        self._observer, self._known = Observer(node), KnownObjects(node)
        self.looks_first = node.world.has_camera
        self._hideouts: list[Hideout] = []
        self._sight: Sight | None = None
        if self.looks_first:
            self._home = ActionCaller(node, GoHome, "go_home")
            node.create_subscription(Sight, sights.SIGHT, self._on_sight, LATCHED)

    def begin(self, task: BaseTask, check: Check) -> State:
        """Return the blocks as last seen."""
        return self._observer.last_known(check)

    def last_known(self, check: Check) -> State:
        """Return the blocks, even if some are hidden or moving."""
        return self._observer.last_known(check)

    def current(self, task: BaseTask, check: Check) -> State:
        """Return the blocks at rest, without waiting if they already are."""
        return self._observer.current(check)

    def observe(self, task: BaseTask, check: Check) -> State:
        """Wait for new detections."""
        return self._observer.fresh(check)

    def completed(self, state: ObjectState) -> ObjectState:
        """Add the voxels that the arm must keep out of."""
        assert isinstance(state, State)
        return sights.sight_from(self._sight).added_to(state) if self._sight else state

    def search(self, task: BaseTask, state: ObjectState, check: Check) -> State:
        """Have the arm look into whatever hidden space could hold an object of the goal."""
        assert isinstance(task, Task)
        assert isinstance(state, State)

        def look(places: Sequence[Any]) -> State:
            if not self.looks_first:
                return state
            goal = GoHome.Goal(caller=self.caller, within_goal=True, look_into=box_messages(places))
            checked(self._home.result(goal, _LOOK_S, check))
            return self._observer.fresh(check)

        return searched(task, state, self._known.catalogue.entries, look, self._hideouts)

    def confirm(self, task: BaseTask, state: ObjectState, check: Check) -> State:
        """Take more looks, where hidden space or the camera's noise could decide."""
        assert isinstance(task, Task)
        state = self.search(task, state, check)
        if not holds(task, state):
            return state
        return confirmed(task, state, lambda: self._observer.fresh(check))

    def add_to_skill_goal(self, goal: "ExecuteSkill.Goal", state: ObjectState) -> None:
        """List the blocks, so that the skill is refused if others are seen by then."""
        goal.block_ids = list(state.ids)

    def details(self, task: BaseTask, check: Check) -> dict[str, object]:
        """Return the `unseen` space that the goal depends on, and the `shifted` fixtures."""
        state, hideouts, self._hideouts = self._observer.latest(), self._hideouts, []
        return evidence(hideouts, state.shifts if state else ())

    def _on_sight(self, message: Sight) -> None:
        self._sight = message
