"""Action servers and services whose errors become numbered results."""

import threading
import time
import traceback
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from copy import copy
from typing import Any

from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.serialization import deserialize_message, serialize_message
from rclpy.task import Future

from sem_core import SemError
from sem_core.errors import BusyError, CancelledError, UnavailableError
from sem_ros_util.calling import wait_for
from sem_ros_util.node import ThreadedNode

RESULT_KEPT_S = 1200.0
# Every status message lists all goals that rclpy still keeps, and every client decodes it.
_LISTED_S = 10
_TURN_S, _LONGEST_QUEUE = 3600.0, 32


class _ResultKeepingServer(ActionServer):  # type: ignore[misc]
    """Answers for goals that rclpy has dropped. rclpy would send an empty result, with code 0."""

    def __init__(self, node: ThreadedNode, action: Any, name: str, execute: Any) -> None:
        accept = {"cancel_callback": lambda _: CancelResponse.ACCEPT}
        super().__init__(node, action, name, execute, result_timeout=_LISTED_S, **accept)
        self._response, self._deadlines = action.Impl.GetResultService.Response, node.clock
        self._kept: OrderedDict[bytes, tuple[float, bytes]] = OrderedDict()

    def keep(self, handle: Any, result: Any) -> None:
        """Remember the result of a goal that has just ended."""
        now, response = self._deadlines.now(), self._response(status=handle.status, result=result)
        self._kept[bytes(handle.goal_id.uuid)] = now, serialize_message(response)
        while now - next(iter(self._kept.values()))[0] > RESULT_KEPT_S:
            self._kept.popitem(last=False)

    async def _execute_get_result_request(self, header_and_request: tuple[Any, Any]) -> None:
        header, request = header_and_request
        goal_id = bytes(request.goal_id.uuid)
        if goal_id in self._goal_handles:
            await super()._execute_get_result_request(header_and_request)
            return
        if goal_id in self._kept:
            response = deserialize_message(self._kept[goal_id][1], self._response)
        else:
            response = self._response()
            response.result.error_code = UnavailableError.code
            response.result.error_msg = (
                f"this goal is not known: it ended over {RESULT_KEPT_S / 60:g} minutes ago, or "
                "the node has restarted since"
            )
        answered = Future()
        answered.set_result(response)
        self._send_result_response(header, answered)


class Goal:
    """One accepted goal, as its worker thread sees it."""

    def __init__(self, node: ThreadedNode, handle: Any, action: Any) -> None:
        self.request, self.result = handle.request, action.Result()
        self.feedback = action.Feedback()
        self.replaced = False
        """Whether another goal has asked for its place. The work decides when to give way."""
        self.reported = time.monotonic()
        self._node, self._handle = node, handle

    def cancelled(self) -> bool:
        """Whether the client has cancelled, or the node is shutting down."""
        return bool(self._handle.is_cancel_requested or self._node.stopping.is_set())

    def check(self) -> None:
        """Raise `CancelledError` if the work should stop."""
        if self._node.stopping.is_set():
            raise CancelledError(f"{self._node.get_name()} is shutting down")
        if self.cancelled():
            raise CancelledError("the goal was cancelled")

    def check_not_replaced(self) -> None:
        """`check`, for moments at which the goal may also be replaced."""
        self.check()
        if self.replaced:
            raise CancelledError("the goal was replaced by another")

    def report(self, once: Mapping[str, object] | None = None, **fields: object) -> None:
        """Change these fields of the feedback, and publish it. Those in `once` are not kept."""
        for name, value in fields.items():
            setattr(self.feedback, name, value)
        message = copy(self.feedback)
        for name, value in (once or {}).items():
            setattr(message, name, value)
        self.reported = time.monotonic()
        self._handle.publish_feedback(message)


class GoalSlots:
    """How many goals may run at once, over all the servers that share it."""

    def __init__(self, count: int, refusal: str) -> None:
        self.goals: list[Goal] = []
        self._count, self._refusal, self._lock = count, refusal, threading.Lock()

    @contextmanager
    def held(self, goal: Goal, replace: bool = False, queue: bool = False) -> Iterator[None]:
        """Refuse the goal, or wait for its turn and hold its slot.

        With `replace` its turn is next, and with `queue` it is last.
        """
        with self._lock:
            staying = [other for other in self.goals if not (other.cancelled() or other.replaced)]
            place = len(self.goals)
            if len(staying) >= self._count and replace:
                staying[0].replaced, place = True, self.goals.index(staying[0]) + 1
            elif len(staying) >= (_LONGEST_QUEUE if queue else self._count):
                raise BusyError(f"{len(staying)} goals are waiting" if queue else self._refusal)
            self.goals.insert(place, goal)
        try:
            if not wait_for(
                lambda: goal in self.goals[: self._count], _TURN_S, goal.check_not_replaced
            ):
                raise BusyError(f"its turn did not come in {_TURN_S / 60:g} minutes")
            yield
        finally:
            with self._lock:
                self.goals.remove(goal)


class GoalServer:
    """Runs `work` on a thread for each goal; without `slots`, the work finds its own.

    Every goal is accepted, and a refused one is then aborted: a rejection could carry no reason.
    """

    def __init__(
        self,
        node: ThreadedNode,
        action: Any,
        name: str,
        work: Callable[[Goal], None],
        slots: GoalSlots | None,
        quiet_s: float = 0.0,
    ) -> None:
        self._node, self._action, self._work, self._slots = node, action, work, slots
        self._quiet_s = quiet_s
        self._goals: set[Goal] = set()
        self._server = _ResultKeepingServer(node, action, name, self._execute)
        # Clients take five seconds without feedback for the server's death.
        node.add_periodic_task(self._show_life)

    def _show_life(self) -> None:
        for goal in self._goals:
            if time.monotonic() - goal.reported >= self._quiet_s:
                goal.report()

    async def _execute(self, handle: Any) -> Any:
        node, goal = self._node, Goal(self._node, handle, self._action)
        done = Future(executor=node.executor)

        def work() -> None:
            with self._slots.held(goal) if self._slots else nullcontext():
                self._work(goal)

        def run() -> None:
            _guarded(node, work, goal.result)
            node.call_soon(lambda: done.set_result(None))

        node.count_goals(1)
        self._goals.add(goal)
        threading.Thread(target=run, daemon=True).start()
        await done
        self._goals.remove(goal)
        node.count_goals(-1)
        # The one place where a goal ends, on the thread that also handles cancels.
        if goal.result.error_code == 0:
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        self._server.keep(handle, goal.result)
        return goal.result


def serve(node: ThreadedNode, service: Any, name: str, work: Callable[[Any, Any], None]) -> None:
    """Offer a service whose `work` fills in the response, or raises."""

    def respond(request: Any, response: Any) -> Any:
        _guarded(node, lambda: work(request, response), response)
        return response

    node.create_service(service, name, respond)


def _guarded(node: ThreadedNode, work: Callable[[], None], result: Any) -> None:
    try:
        work()
    except SemError as error:
        result.error_code, result.error_msg = error.code, str(error)
        node.get_logger().warning(str(error))
    except Exception as error:
        # A faulty plugin must cost one goal and not the node.
        result.error_code, result.error_msg = SemError.code, f"internal error: {error!r}"
        node.get_logger().error(traceback.format_exc())


def serve_in_background(
    node: ThreadedNode, service: Any, name: str, work: Callable[[Any, Any], None]
) -> None:
    """`serve`, for `work` that may wait: each request gets a thread, and the node spins on."""

    async def respond(request: Any, response: Any) -> Any:
        done = Future(executor=node.executor)

        def run() -> None:
            _guarded(node, lambda: work(request, response), response)
            node.call_soon(lambda: done.set_result(None))

        threading.Thread(target=run, daemon=True).start()
        await done
        return response

    node.create_service(service, name, respond, callback_group=ReentrantCallbackGroup())
