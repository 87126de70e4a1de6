"""How the planner and the executor observe a world through the graph."""

import json
from contextlib import suppress

from sem_msgs.action import ExecuteSkill
from sem_msgs.msg import Caller
from sem_msgs.srv import Episode

from sem_core import BaseTask, ObjectState, SemError
from sem_core.goals.task import ConditionTask
from sem_planner_ros.messages import Messages
from sem_ros_util.calling import ServiceCaller, checked
from sem_ros_util.clock import Check
from sem_ros_util.node import ThreadedNode

_ANSWER_S = 45.0


class WorldClient:
    """The default asks `world_server`. A world that has nodes of its own for this overrides it.

    Its methods run on a goal's thread, and raise `SemError` if they get no answer. While they wait,
    they call `check`, which raises once the goal is cancelled.

    Args:
        node: The node to create clients and subscriptions on.
        messages: The world's conversion.

    Attributes:
        finishes_skills: Whether a goal that is replaced lets its running skill end, and does not
            stop it.
        looks_first: Whether the robot must move to see the objects. A goal is then not checked
            against them before `go_home`, and `begin` is not called.
        caller: In the executor, what identifies its goals to the skills' server.
    """

    finishes_skills = looks_first = False
    caller = Caller()

    def __init__(self, node: ThreadedNode, messages: Messages) -> None:
        self._messages, self._details = messages, "{}"
        self._service = ServiceCaller(node, Episode, "twin/episode")

    def begin(self, task: BaseTask, check: Check) -> ObjectState:
        """Prepare for a new goal, and return a state to check its task on. Nothing may move."""
        return self._ask(Episode.Request.BEGIN, task, check)

    def last_known(self, check: Check) -> ObjectState | None:
        """Return the objects as last seen, even during a skill, or None if that is not possible."""
        return None

    def current(self, task: BaseTask, check: Check) -> ObjectState:
        """Return the state to preview a plan from."""
        return self._ask(Episode.Request.PREVIEW, task, check)

    def observe(self, task: BaseTask, check: Check) -> ObjectState:
        """Return the objects at rest, as observed after this call began."""
        return self._ask(Episode.Request.LOOK, task, check)

    def confirm(self, task: BaseTask, state: ObjectState, check: Check) -> ObjectState:
        """Look again when `state` seems to meet the goal, and return the state to judge by."""
        return self._ask(Episode.Request.CONFIRM, task, check)

    def search(self, task: BaseTask, state: ObjectState, check: Check) -> ObjectState:
        """Look for an object that the task names and `state` lacks; see `Arena.search`."""
        return state

    def completed(self, state: ObjectState) -> ObjectState:
        """Return an observed state with whatever the planner needs and no `Scene` carries."""
        return state

    def add_to_skill_goal(self, goal: "ExecuteSkill.Goal", state: ObjectState) -> None:
        """Tell a skill's server whatever it needs of the state that the step was planned from."""
        goal.objects = list(map(str, state.ids))

    def details(self, task: BaseTask, check: Check) -> dict[str, object]:
        """Return further fields, as JSON data, for the result of the goal that has just ended."""
        with suppress(SemError):
            self._call(Episode.Request.DETAILS, task, check)
        return dict(json.loads(self._details))

    def _ask(self, what: int, task: BaseTask, check: Check) -> ObjectState:
        state = self._messages.state(self._call(what, task, check).scene)
        assert state
        return state

    def _call(self, what: int, task: BaseTask, check: Check) -> "Episode.Response":
        given = {"goal": task.text} if isinstance(task, ConditionTask) else {"task": task.name}
        request = Episode.Request(what=what, **given)
        answer = checked(self._service.call(request, _ANSWER_S, check=check))
        self._details = answer.details
        return answer
