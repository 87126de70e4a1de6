"""Turns a robot's own actions and services into skills. See docs/own-robot.md."""

import math
import threading
from collections.abc import Callable, Collection
from typing import Any, Generic

from action_msgs.msg import GoalStatus
from rclpy.exceptions import InvalidServiceNameException, InvalidTopicNameException

from sem_core import Arena, Array, Catalog, InputError, ObjectState, SemError, SkillError
from sem_core.errors import (
    CancelledError,
    NotReadyError,
    RobotError,
    UnavailableError,
    costing,
    refusing,
)
from sem_core.extensions.base import WorldT
from sem_core.skill import named_arguments
from sem_planner_ros.binding import Binding
from sem_ros_util.calling import DISCOVERY_S, ServiceCaller
from sem_ros_util.clock import Check
from sem_ros_util.fields import all_fields, conformed
from sem_ros_util.node import ThreadedNode
from sem_ros_util.once import ActingService
from sem_ros_util.sharing import STOP_S, SharedAction, servers_of

__all__ = ["ActionRobot"]

_LEAST_COST = 0.01
# Nav2 rejects every goal until all of its nodes are active, which can take most of a minute.
_REJECTING_S = 60.0


class ActionRobot(Arena[ObjectState], Generic[WorldT]):
    """A real robot whose skills are ROS actions or services, for `World.robot` to return.

    A subclass calls `bind` for each skill in its constructor, and writes `observe`.

    Args:
        world: The world, whose skills say which parameters are valid.
        node: The node that `World.robot` was given.
    """

    def __init__(self, world: WorldT, node: ThreadedNode) -> None:
        self.world, self.node = world, node
        self._servers = servers_of(node)
        self._bindings: dict[str, Binding] = {}
        self._services: list[ServiceCaller] = []
        self._stopping = threading.Event()
        self._silent: dict[str, str] = {}

    def bind(
        self,
        skill: str,
        action_type: Any,
        action_name: str,
        goal: Callable[..., object],
        failure: Callable[[Any], object] | None = None,
        cost: Callable[[Any], float] | None = None,
        *,
        success: Callable[[Any], object] | None = None,
        uses: Collection[str] = (),
    ) -> None:
        """Have a skill carried out by an action or a service. Several skills may share one.

        The functions that read a result are tried here on an empty one, to find their mistakes.

        Args:
            skill: The skill's name.
            action_type: The class of the action or the service.
            action_name: Its name, relative to the graph's namespace.
            goal: Makes the goal or the request. It is called with the skill's parameters in order:
                objects and choices by their names, and the others as numbers.
            failure: Given the result, says why the skill failed, or returns something false. By
                default a skill has failed if the result has a field `success` that is false.
            cost: Given the result, returns the cost. By default that is the seconds that it took.
            success: Given the result, says whether the skill worked. Without this, a goal that the
                server aborts has failed in any case.
            uses: The other bound actions that this server sends goals to while it works. Those
                goals are then not taken for an interruption.

        Raises:
            InputError: The world has no such skill, or the binding has a mistake.
        """
        (loaded,) = Catalog.of(self.world).load_skills([skill])
        node, server = self.node, self._server(skill, action_type, action_name)
        if isinstance(server, SharedAction):
            server.stop_s = server.silent_stop_s = STOP_S
            types = action_type.Goal, action_type.Result
        else:
            types = action_type.Request, action_type.Response
        used = [node.resolve_topic_name(n) for n in ([uses] if isinstance(uses, str) else uses)]
        binding = Binding(loaded.name, server, *types, goal, success, failure, cost, used)
        self._bindings[loaded.name] = binding

    def service(self, service_type: Any, name: str, timeout: float = 5.0) -> Callable[..., Any]:
        """Return a function that calls a service, as `observe` may need to.

        The function takes the request's fields as keywords, and returns the response. It raises
        `SemError` if the service is missing, or takes longer than `timeout` seconds.
        """
        caller = self.node.call_and_wait(lambda: ServiceCaller(self.node, service_type, name))
        self._services.append(caller)

        def call(**fields: object) -> Any:
            request = conformed(service_type.Request(**fields), service_type.Request, "request")
            if not self.node.clock.wait_for(caller.ready, DISCOVERY_S):
                raise RobotError(_not_served(caller.name))
            return caller.call(request, timeout)

        return call

    def execute(self, skill: str, params: Array, state: ObjectState) -> float:
        """Check the parameters and the precondition, send the goal, and wait for its end."""
        self._stopping.clear()
        (loaded,) = Catalog.of(self.world).load_skills([skill])
        if not (binding := self._bindings.get(loaded.name)):
            raise InputError(f"the robot of {self.world.name} binds no action to {skill}")
        with refusing():
            self.check_precondition(loaded, state, params)
            request = binding.request(named_arguments(loaded, state, params))
            self.check_interrupted()
        if unfinished := self._unfinished():
            raise NotReadyError(unfinished, STOP_S)
        if not binding.server.ready():
            raise NotReadyError(_not_served(binding.server.name), DISCOVERY_S)
        clock, began = self.node.robot_clock, self.node.robot_clock.now()
        with costing(lambda: clock.now() - began):
            result, aborted = self._run(binding, request)
            cost = binding.cost_of(result, max(clock.now() - began, _LEAST_COST))
            why = binding.why_failed(result, aborted)
        if why:
            with costing(lambda: cost):
                raise SkillError(f"{skill} failed: {why}")
        return cost

    def stop(self) -> None:
        """Cancel the running action."""
        self._stopping.set()

    def claim(self, check: Check) -> bool:
        """Forget what others have done, and wait for any action that we left running to end."""
        return self._servers.claim(check)

    def check_interrupted(self) -> None:
        """Raise if somebody else has cancelled our goal, or has sent one to a bound action."""
        self._servers.check()

    def problem(self) -> str:
        """Name the servers that are missing, hung or at work for somebody else."""
        bound = [binding.server for binding in self._bindings.values()]
        callers: list[SharedAction | ActingService | ServiceCaller] = [*bound, *self._services]
        if missing := dict.fromkeys(caller.name for caller in callers if not caller.ready()):
            return f"waiting for {', '.join(missing)}"
        return self._unfinished() or self._servers.problem() or "; ".join(self._silent.values())

    def _server(self, skill: str, kind: Any, name: str) -> SharedAction | ActingService:
        try:
            if hasattr(kind, "Feedback"):
                return self.node.call_and_wait(lambda: self._servers.action(kind, name))
            if hasattr(kind, "Response"):
                return self.node.call_and_wait(lambda: ActingService(self.node, kind, name))
            mistake = f"{kind!r:.80} is not the class of an action or a service"
        except (InvalidServiceNameException, InvalidTopicNameException, RuntimeError):
            mistake = f"{name!r} is not a valid ROS name"
        raise InputError(f"in the binding of {skill}, {mistake}")

    def _run(self, binding: Binding, request: Any) -> tuple[Any, bool]:
        """Return the result, and whether the goal was aborted."""
        server = binding.server

        def check() -> None:
            self._servers.check(besides=binding.uses)
            if self._stopping.is_set():
                raise CancelledError("the skill was stopped")

        try:
            if isinstance(server, ActingService):
                ended = server.call(request, check), False
            else:
                ended = self._call(server, request, check)
        except SemError as error:
            # That the robot did not stop matters more than why it was to.
            if not isinstance(error, RobotError) and (unfinished := self._unfinished()):
                raise RobotError(unfinished) from None
            raise
        self._servers.excuse(binding.uses)
        self._servers.check()
        return ended

    def _call(self, action: SharedAction, goal: Any, check: Check) -> tuple[Any, bool]:
        def watch() -> None:
            check()
            if not action.listed():
                raise UnavailableError(f"{action.name} has gone; its node may have died")

        def forward(feedback: Any) -> None:
            self.on_feedback(all_fields(feedback))

        earlier = action.last
        self._silent.pop(action.name, None)
        try:
            # The graph applies the skill's timeout, and a server need not send feedback.
            sent = action.call(goal, math.inf, watch, forward, silence=math.inf)
        except SemError as cause:
            error = cause
            if isinstance(cause, UnavailableError):
                error = RobotError(self._silent.setdefault(action.name, str(cause)))
            last = action.last
            rejected = bool(last and last.over.is_set() and not last.accepted)
            error.nothing_ran = last is earlier or rejected
            raise error from None
        if not sent.accepted:
            raise NotReadyError(f"{action.name} rejects the goal; is it active?", _REJECTING_S)
        if sent.status == GoalStatus.STATUS_UNKNOWN:
            raise RobotError(f"{action.name} lost the goal; it may have restarted")
        return sent.result, sent.status == GoalStatus.STATUS_ABORTED

    def _unfinished(self) -> str:
        bound = (binding.server for binding in self._bindings.values())
        services = (server.unfinished() for server in bound if isinstance(server, ActingService))
        return self._servers.unfinished() or next(filter(None, services), "")


def _not_served(name: str) -> str:
    return f"nothing serves {name}; is the robot running, and is that its type?"
