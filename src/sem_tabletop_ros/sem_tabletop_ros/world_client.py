"""How the planner and the executor observe the blocks."""

from sem_msgs.action import ExecuteSkill
from sem_tabletop.perception.unseen import unseen_that_matters

from sem_core import BaseTask, ObjectState
from sem_planner_ros.messages import Messages
from sem_planner_ros.world_client import WorldClient
from sem_ros_util.clock import Check
from sem_ros_util.node import ThreadedNode
from sem_tabletop import State, Task
from sem_tabletop.perception.verdict import confirmed
from sem_tabletop_ros.observer import Observer


class TabletopClient(WorldClient):
    """Reads the `world_state` topic."""

    # The arm cannot begin another skill from the middle of one.
    finishes_skills = True

    def __init__(self, node: ThreadedNode, messages: Messages) -> None:
        self._observer = Observer(node)
        # Blocks that the last confirmation suspected, but that the tracker does not list.
        self._suspected: set[int] = set()

    def begin(self, task: BaseTask, check: Check) -> State:
        """Return the blocks as last seen."""
        self._suspected = set()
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

    def confirm(self, task: BaseTask, state: ObjectState, check: Check) -> State:
        """Take more looks, where the camera's noise could decide."""
        assert isinstance(task, Task)
        assert isinstance(state, State)
        verdict = confirmed(task, state, lambda: self._observer.fresh(check))
        self._suspected = set(verdict.ids) - set(state.ids)
        return verdict

    def add_to_skill_goal(self, goal: "ExecuteSkill.Goal", state: ObjectState) -> None:
        """List the blocks, so that the skill is refused if others are seen by then."""
        goal.block_ids = [id_ for id_ in state.ids if id_ not in self._suspected]
        self._suspected = set()

    def details(self, task: BaseTask, check: Check) -> dict[str, object]:
        """Return the `unseen` space that the goal depends on, if there is any."""
        state = self._observer.latest()
        unseen = state and isinstance(task, Task) and unseen_that_matters(task, state)
        return {"unseen": unseen} if unseen else {}
