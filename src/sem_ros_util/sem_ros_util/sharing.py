"""A robot's action servers, which people and other programs may command too.

Each server's status topic lists every client's goals. Ours have ids that begin with a mark made
from the node's name, so a node that has been restarted still knows those that it left running.
"""

import hashlib
import math
import threading
import time
from collections.abc import Callable, Collection
from functools import cache
from typing import Any

from action_msgs.msg import GoalStatus, GoalStatusArray
from rclpy.action.client import ClientGoalHandle
from rclpy.qos import DurabilityPolicy, QoSProfile
from unique_identifier_msgs.msg import UUID

from sem_core.errors import InputError, InterruptedByOthersError, RobotError
from sem_ros_util.calling import SILENCE_S, ActionCaller, SentGoal
from sem_ros_util.clock import Check
from sem_ros_util.node import ThreadedNode

STOP_S = 10.0
"""How long a server may take to end a goal that has been cancelled."""
_ACTIVE = (GoalStatus.STATUS_ACCEPTED, GoalStatus.STATUS_EXECUTING, GoalStatus.STATUS_CANCELING)
_CANCELLED = (GoalStatus.STATUS_CANCELING, GoalStatus.STATUS_CANCELED)
_STATUS_QOS = QoSProfile(depth=50, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# A server that has had no goal sends no status at all, so its first one cannot be waited for.
_DELIVERY_S = 0.5
_ASK_AGAIN_S = 2.0


class SharedAction(ActionCaller):
    """Follows all goals of one server, and cancels those of ours that nobody waits for any more.

    Attributes:
        intrusion: What somebody else has done to the server since this was last cleared.
        ran_unwatched: Whether a goal that nobody here waited for has been listed since then.
        cancels_leftovers: If false, such goals are left to end by themselves.
    """

    def __init__(self, node: ThreadedNode, action: Any, name: str) -> None:
        super().__init__(node, action, name)
        self.action, self.intrusion, self.cancels_leftovers = action, "", True
        self.ran_unwatched = False
        self.mark = hashlib.sha256(node.get_fully_qualified_name().encode()).digest()[:6]
        self._statuses: dict[bytes, int] = {}
        self._ended: set[bytes] = set()
        self._heard = threading.Condition()
        self._servers, self._found_at, self._asked_at = 0, math.inf, -math.inf
        self._topic = node.create_subscription(
            GoalStatusArray, f"{self.name}/_action/status", self._on_status, _STATUS_QOS
        )
        node.add_periodic_task(self._tidy)

    def ready(self) -> bool:
        """Whether a server has been discovered, and it is known what that is doing."""
        return self._up_to_date() and super().ready()

    def others_at_work(self) -> bool:
        """Whether another client's goal is running."""
        return any(not goal_id.startswith(self.mark) for goal_id in self._running())

    def leftovers(self) -> list[bytes]:
        """The ids of our goals that may still run, though nobody waits for them."""
        own = [goal_id for goal_id in self._running() if goal_id.startswith(self.mark)]
        # A goal may be running even though nothing has been heard of it.
        if (last := self.last) and not last.over.is_set() and last.key not in self._ended:
            own.append(last.key)
        # A result may overtake the status which says that its goal has ended.
        answered = {last.key} if last and last.status != GoalStatus.STATUS_UNKNOWN else set()
        return [goal_id for goal_id in own if goal_id not in self.awaited | answered]

    def call_at_once(
        self,
        goal: Any,
        seconds: float,
        check: Check = lambda: None,
        on_feedback: Callable[[Any], None] = lambda _: None,
        silence: float = SILENCE_S,
    ) -> SentGoal:
        """As the base class. Once it returns, `intrusion` says if somebody else ended the goal."""
        sent = super().call_at_once(goal, seconds, check, on_feedback, silence)
        if sent.status != GoalStatus.STATUS_UNKNOWN:
            # The result may overtake the status that shows the goal which has preempted ours.
            with self._heard:
                self._heard.wait_for(
                    lambda: self._statuses.get(sent.key, _ACTIVE[0]) not in _ACTIVE, _ASK_AGAIN_S
                )
            self._note_own(sent.key, sent.status)
        self._ended.add(sent.key)
        return sent

    def _running(self) -> list[bytes]:
        listed = self._statuses.items()
        return [key for key, status in listed if status in _ACTIVE and key not in self._ended]

    def _up_to_date(self) -> bool:
        servers, now = self._topic.get_publisher_count(), time.monotonic()
        if servers > self._servers:
            self._found_at = now
        self._servers = servers
        return servers > 0 and now - self._found_at > _DELIVERY_S

    def _on_status(self, message: Any) -> None:
        statuses = {bytes(s.goal_info.goal_id.uuid): s.status for s in message.status_list}
        for key, status in statuses.items():
            self.ran_unwatched |= not (key in self._statuses or key in self.awaited | self._ended)
            if key.startswith(self.mark):
                self._note_own(key, status)
            # The first status of a server also lists goals that ended long ago.
            elif key not in self._statuses and (status in _ACTIVE or self._up_to_date()):
                self.intrusion = f"another client sent a goal to {self.name}"
        with self._heard:
            self._statuses = statuses
            self._heard.notify_all()

    def _note_own(self, key: bytes, status: int) -> None:
        # An earlier goal may have been ended by our own next one.
        current = (last := self.last) and last.key == key and key not in self._ended
        if last and current and status in _CANCELLED and not last.abandoned:
            self.intrusion = self.intrusion or f"somebody else cancelled the goal of {self.name}"

    def _tidy(self) -> None:
        self._up_to_date()
        last = [self.last.key] if self.last else []
        if not (self._servers or self.listed()):
            # The goals of a server that has gone have ended with it.
            self._ended.update(set(last) - self.awaited)
            self._statuses = {}
        self._ended.intersection_update([*self._statuses, *last])
        leftovers = self.leftovers()
        for key in leftovers if self.cancels_leftovers else ():
            self._handle(key).cancel_goal_async()
        # A restarted server lists none of the old one's goals, but answers that it has no such one.
        if time.monotonic() - self._asked_at > _ASK_AGAIN_S:
            for key in {*leftovers, *self._running()} - self.awaited:
                self._asked_at = time.monotonic()
                answer = self._handle(key).get_result_async()
                answer.add_done_callback(lambda _, key=key: self._ended.add(key))

    def _handle(self, key: bytes) -> Any:
        return ClientGoalHandle(self._client, UUID(uuid=list(key)), None)


class SharedServers:
    """All action servers of one robot. What somebody else does to any of them ends our goal."""

    def __init__(self, node: ThreadedNode) -> None:
        self._node = node
        self.actions: dict[str, SharedAction] = {}

    def action(self, action: Any, name: str) -> SharedAction:
        """Return the one client of this action. Call it on the spinning thread, or before that."""
        name = self._node.resolve_topic_name(name)
        if name not in self.actions:
            self.actions = self.actions | {name: SharedAction(self._node, action, name)}
        if (known := self.actions[name].action) is not action:
            raise InputError(f"{name} cannot be both a {known.__name__} and a {action.__name__}")
        return self.actions[name]

    def claim(self, check: Check) -> bool:
        """Begin a goal: forget what others did before it, and wait for our leftovers to end.

        Returns:
            Whether any goal that we did not wait for has run since the last call.

        Raises:
            SemError: The robot is at work for somebody else, or does not end an action of ours.
        """
        actions, clock = self.actions.values(), self._node.clock
        clock.wait_for(lambda: all(a.ready() or not a.listed() for a in actions), 2.0, check)
        unwatched = any(a.intrusion or a.ran_unwatched for a in actions)
        for action in actions:
            action.intrusion, action.ran_unwatched = "", False
        self.await_free(check)
        return unwatched

    def await_free(self, check: Check) -> None:
        """Wait for our leftovers to end, and raise if they do not, or if `check` would."""
        self.check()
        if not self._node.clock.wait_for(lambda: not self.unfinished(), STOP_S, check):
            raise RobotError(self.unfinished())

    def check(self, besides: Collection[str] = ()) -> None:
        """Raise if somebody else has commanded a server since `claim`, or is doing so."""
        for name, action in self.actions.items():
            if name not in besides and (what := action.intrusion or self._in_use(action)):
                raise InterruptedByOthersError(f"interrupted: {what}")

    def excuse(self, names: Collection[str]) -> None:
        """Forget the goals that a server which we had called has sent to these others."""
        actions = [action for name, action in self.actions.items() if name in names]
        self._node.clock.wait_for(lambda: not any(a.others_at_work() for a in actions), STOP_S)
        for action in actions:
            action.intrusion = ""

    def unfinished(self) -> str:
        """Name a server that may still run a leftover goal of ours, if there is one."""
        hung = (name for name, action in self.actions.items() if action.leftovers())
        words = "is hung: it has not ended a cancelled goal, so the robot may be moving"
        return next((f"{name} {words}" for name in hung), "")

    def problem(self) -> str:
        """Say why no goal could be sent at this moment, apart from a missing server."""
        return self.unfinished() or next(filter(None, map(self._in_use, self.actions.values())), "")

    @staticmethod
    def _in_use(action: SharedAction) -> str:
        return f"{action.name} is running another client's goal" if action.others_at_work() else ""


@cache
def servers_of(node: ThreadedNode) -> SharedServers:
    """Return the node's one set of them. A second would take the first's goals for leftovers."""
    return SharedServers(node)
