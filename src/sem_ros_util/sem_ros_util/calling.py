"""Blocking action and service calls for worker threads, each wait with its deadline.

Deadlines go by the node's clock. Repeating a harmless request goes by the machine's.
"""

import math
import threading
import time
import uuid
from collections.abc import Callable
from typing import Any

from action_msgs.msg import GoalStatus
from rclpy.action import ActionClient
from rclpy.action.client import ClientGoalHandle
from unique_identifier_msgs.msg import UUID

from sem_core.errors import UnavailableError, error_from_code
from sem_ros_util.clock import POLL_S, Check, Clock
from sem_ros_util.node import ThreadedNode

DISCOVERY_S = 10.0
SILENCE_S = 5.0
_ANSWER_S = 5.0
_ASK_AGAIN_S = 2.2
_PROBE_AGAIN_S = 0.5


def wait_for(condition: Callable[[], object], seconds: float, check: Check = lambda: None) -> bool:
    """`Clock.wait_for`, by the machine's clock."""
    return Clock().wait_for(condition, seconds, check)


def checked(result: Any) -> Any:
    """Raise the error that one of our results carries, or return the result."""
    if result.error_code:
        raise error_from_code(result.error_code, result.error_msg)
    return result


def _new_goal_id(mark: bytes = b"") -> Any:
    return UUID(uuid=list(mark + uuid.uuid4().bytes[len(mark) :]))


class SentGoal:
    """One goal on its way. `status` stays unknown if the server rejects it."""

    def __init__(self, clock: Clock, on_feedback: Callable[[Any], None], mark: bytes) -> None:
        self.id = _new_goal_id(mark)
        self.key = bytes(self.id.uuid)
        self.status: int = GoalStatus.STATUS_UNKNOWN
        self.result: Any = None
        self.accepted = self.abandoned = False
        self.over = threading.Event()
        self.heard, self.feedback_at = clock.now(), -math.inf
        self._clock, self._on_feedback = clock, on_feedback

    def note_feedback(self, message: Any) -> None:
        """Take a feedback message."""
        self.accepted, self.heard = True, self._clock.now()
        self.feedback_at = time.monotonic()
        self._on_feedback(message.feedback)

    def note_answer(self, future: Any) -> None:
        """Take the server's reply to the goal."""
        handle = future.result()
        self.accepted, self.heard = handle.accepted, self._clock.now()
        if not handle.accepted:
            self.over.set()
            return
        handle.get_result_async().add_done_callback(self.note_result)
        if self.abandoned:
            handle.cancel_goal_async()

    def note_result(self, future: Any) -> None:
        """Take the reply to a request for the result."""
        answer = future.result()
        # A server may be asked about a goal before that has reached it.
        if not self.over.is_set() and (self.accepted or answer.status != GoalStatus.STATUS_UNKNOWN):
            self.accepted, self.status, self.result = True, answer.status, answer.result
            self.over.set()


class ActionCaller:
    """Create it early and keep it: Fast DDS drops replies to clients it has not yet discovered."""

    def __init__(self, node: ThreadedNode, action: Any, name: str) -> None:
        self.name = node.resolve_topic_name(name)
        self.last: SentGoal | None = None
        self.stop_s = 60.0
        """The longest wait for the result of a goal that has been cancelled."""
        self.silent_stop_s = _ANSWER_S
        """The same while the server sends no feedback."""
        self.mark = b""
        """What the id of each goal begins with."""
        self.awaited: frozenset[bytes] = frozenset()
        """The ids of the goals that a call is waiting for."""
        self._node, self._client = node, ActionClient(node, action, name)

    def ready(self) -> bool:
        """Whether a server has been discovered."""
        return bool(self._client.server_is_ready())

    def listed(self) -> bool:
        """Whether the graph has a server. Unlike `ready`, this holds while other clients join."""
        return bool(self._node.count_services(f"{self.name}/_action/send_goal"))

    def call(
        self,
        goal: Any,
        seconds: float,
        check: Check = lambda: None,
        on_feedback: Callable[[Any], None] = lambda _: None,
        silence: float = SILENCE_S,
    ) -> SentGoal:
        """Send `goal` once, and wait for its end. If the wait ends otherwise, cancel it."""
        self._await_live_server(check)
        return self.call_at_once(goal, seconds, check, on_feedback, silence)

    def call_at_once(
        self,
        goal: Any,
        seconds: float,
        check: Check = lambda: None,
        on_feedback: Callable[[Any], None] = lambda _: None,
        silence: float = SILENCE_S,
    ) -> SentGoal:
        """`call`, for a server that has just shown that it is alive."""
        check()
        clock = self._node.clock
        sent_goal = SentGoal(clock, on_feedback, self.mark)
        self.awaited |= {sent_goal.key}
        self.last = sent_goal
        deadline = clock.now() + seconds

        def send() -> None:
            sent = self._client.send_goal_async(goal, sent_goal.note_feedback, sent_goal.id)
            sent.add_done_callback(sent_goal.note_answer)

        def ask_again() -> None:
            # The reply to a goal or to a request for its result may be lost. Asking moves nothing.
            handle = ClientGoalHandle(self._client, sent_goal.id, None)
            handle.get_result_async().add_done_callback(sent_goal.note_result)

        def heard_lately() -> bool:
            return time.monotonic() - sent_goal.feedback_at < _ASK_AGAIN_S

        try:
            asked = time.monotonic()
            self._node.call_soon(send)
            while not sent_goal.over.wait(POLL_S):
                check()
                if time.monotonic() - asked > (_ASK_AGAIN_S if sent_goal.accepted else 1):
                    asked = time.monotonic()
                    # While feedback comes, there is no result to ask for.
                    if not heard_lately():
                        self._node.call_soon(ask_again)
                now = clock.now()
                if now - sent_goal.heard > (silence if sent_goal.accepted else _ANSWER_S):
                    raise self._gone_silent()
                if now > deadline:
                    raise UnavailableError(f"{self.name} gave no result in {seconds:.0f} s")
        except BaseException as error:
            silent = isinstance(error, UnavailableError)
            self._abandon(sent_goal, 0.5 if silent else self.silent_stop_s)
            raise
        finally:
            self.awaited -= {sent_goal.key}
        return sent_goal

    def result(self, goal: Any, seconds: float, *args: Any) -> Any:
        """`call` for our own actions, which accept every goal."""
        sent_goal = self.call(goal, seconds, *args)
        if sent_goal.status == GoalStatus.STATUS_UNKNOWN:
            raise UnavailableError(f"{self.name} lost the goal; its node may have restarted")
        return sent_goal.result

    def _await_live_server(self, check: Check) -> None:
        # DDS lists a killed server for 20 s more, and a goal sent before its successor is found
        # is lost. Any live server answers at once when asked about a goal that it never had.
        clock = self._node.clock
        if not clock.wait_for(self.ready, DISCOVERY_S, check):
            raise UnavailableError(f"nothing serves {self.name}; is the graph running?")
        answered, unsent = threading.Event(), ClientGoalHandle(self._client, _new_goal_id(), None)

        def probe() -> None:
            unsent.get_result_async().add_done_callback(lambda _: answered.set())

        asked, began = time.monotonic(), clock.now()
        self._node.call_soon(probe)
        while not answered.wait(POLL_S):
            check()
            if clock.now() - began > DISCOVERY_S:
                raise self._gone_silent()
            if time.monotonic() - asked > _PROBE_AGAIN_S:
                asked = time.monotonic()
                self._node.call_soon(probe)

    def _gone_silent(self) -> UnavailableError:
        return UnavailableError(f"{self.name} has gone silent; its node may have died")

    def cancel(self, sent_goal: SentGoal) -> None:
        """Ask for a goal to be cancelled, and for its result. Asking again does no harm."""
        # By id, since the goal may be running even though its acceptance never arrived.
        sent_goal.abandoned, handle = True, ClientGoalHandle(self._client, sent_goal.id, None)

        def ask() -> None:
            handle.cancel_goal_async()
            handle.get_result_async().add_done_callback(sent_goal.note_result)

        self._node.call_soon(ask)

    def _abandon(self, sent_goal: SentGoal, patience: float) -> None:
        """Cancel, and wait for the end: for longer while feedback shows the server to be at it."""
        clock = self._node.clock
        began, asked = clock.now(), -math.inf

        def ask_again() -> None:
            nonlocal asked
            # A server may reject a cancel that comes before its work has begun.
            if time.monotonic() - asked > _PROBE_AGAIN_S:
                asked = time.monotonic()
                self.cancel(sent_goal)

        def given_up() -> bool:
            return clock.now() - max(began, sent_goal.heard) > patience

        ask_again()
        clock.wait_for(lambda: sent_goal.over.is_set() or given_up(), self.stop_s, ask_again)


class ServiceCaller:
    """The same for a service."""

    def __init__(self, node: ThreadedNode, service: Any, name: str) -> None:
        self.name = node.resolve_service_name(name)
        self._node, self._client = node, node.create_client(service, name)

    def ready(self) -> bool:
        """Whether a server has been discovered."""
        return bool(self._client.service_is_ready())

    def call(
        self, request: Any, seconds: float = 10.0, tries: int = 1, check: Check = lambda: None
    ) -> Any:
        """The response, or `UnavailableError`. `tries` is for requests that are safe to repeat.

        A server that appears during the wait is sent the request too.
        """
        clock = self._node.clock
        if not clock.wait_for(self.ready, DISCOVERY_S, check):
            raise UnavailableError(f"nothing serves {self.name}; is the graph running?")
        answered, responses = threading.Event(), []
        pending: list[Any] = []
        servers = 0

        def receive(future: Any) -> None:
            responses.append(future.result())
            answered.set()

        def send() -> None:
            pending.append(self._client.call_async(request))
            pending[-1].add_done_callback(receive)

        def send_to_a_newcomer() -> None:
            # The request may have gone to a killed server alone, which DDS lists for 20 s more.
            nonlocal servers
            listed = self._node.count_services(self.name)
            servers = min(servers, listed)
            # A server is listed once it could reply, which may be before a request can reach it.
            if listed > servers and self.ready() and not answered.is_set():
                servers = listed
                send()

        def forget() -> None:
            for future in pending:
                self._client.remove_pending_request(future)

        try:
            deadline, sent = clock.now() + tries * seconds, time.monotonic()
            self._node.call_soon(send_to_a_newcomer)
            while not answered.wait(_PROBE_AGAIN_S):
                check()
                if clock.now() >= deadline:
                    raise UnavailableError(f"{self.name} did not answer in {tries * seconds:g} s")
                again = tries > 1 and time.monotonic() - sent >= seconds
                sent = time.monotonic() if again else sent
                self._node.call_soon(send if again else send_to_a_newcomer)
            return responses[0]
        finally:
            if len(pending) != len(responses):
                self._node.call_soon(forget)
