"""Turns a robot's own action servers into skills. See docs/own-robot.md."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic

from action_msgs.msg import GoalStatus

from sem_core import Arena, Array, Catalog, InputError, ObjectState, SkillError
from sem_core.errors import CancelledError, RobotError, UnavailableError, costing
from sem_core.extensions.base import WorldT
from sem_core.skill import named_arguments
from sem_ros_util.calling import DISCOVERY_S, ActionCaller, SentGoal, ServiceCaller
from sem_ros_util.node import ThreadedNode

__all__ = ["ActionRobot"]

_STOP_S = 10.0
_LEAST_COST = 0.01


@dataclass(frozen=True)
class _Binding:
    caller: ActionCaller
    goal: Callable[..., object]
    failure: Callable[[Any], object]
    cost: Callable[[Any], float] | None


class ActionRobot(Arena[ObjectState], Generic[WorldT]):
    """A real robot whose skills are ROS actions, for `World.robot` to return.

    A subclass calls `bind` for each skill in its constructor, and writes `observe`.

    Args:
        world: The world, whose skills say which parameters are valid.
        node: The node that `World.robot` was given.
    """

    def __init__(self, world: WorldT, node: ThreadedNode) -> None:
        self.world, self.node = world, node
        self._bindings: dict[str, _Binding] = {}
        self._actions: dict[str, ActionCaller] = {}
        self._services: list[ServiceCaller] = []
        self._stopping = threading.Event()
        # A goal that was cancelled and has not ended: the robot may still be moving.
        self._unfinished: tuple[ActionCaller, SentGoal] | None = None
        self._silent: dict[str, str] = {}

    def bind(
        self,
        skill: str,
        action_type: type,
        action_name: str,
        goal: Callable[..., object],
        failure: Callable[[Any], object] = lambda _: "",
        cost: Callable[[Any], float] | None = None,
    ) -> None:
        """Have a skill carried out by an action. Several skills may share one.

        Args:
            skill: The skill's name.
            action_type: The action's class.
            action_name: Its name, relative to the graph's namespace.
            goal: Makes the action's goal. It is called with the skill's parameters in order:
                objects and choices by their names, and the others as numbers.
            failure: Given the action's result, says why the skill failed, or returns something
                false. A goal that the server aborts or rejects has failed in any case.
            cost: Given the result, returns the cost. By default that is the seconds that it took.

        Raises:
            InputError: The world has no such skill.
        """
        (loaded,) = Catalog.of(self.world).load_skills([skill])
        if action_name not in self._actions:
            caller = self.node.call_and_wait(
                lambda: ActionCaller(self.node, action_type, action_name)
            )
            caller.stop_s, self._actions[action_name] = _STOP_S, caller
        self._bindings[loaded.name] = _Binding(self._actions[action_name], goal, failure, cost)

    def service(self, service_type: Any, name: str, timeout: float = 5.0) -> Callable[..., Any]:
        """Return a function that calls a service, as `observe` may need to.

        The function takes the request's fields as keywords, and returns the response. It raises
        `SemError` if the service is missing, or takes longer than `timeout` seconds.
        """
        caller = self.node.call_and_wait(lambda: ServiceCaller(self.node, service_type, name))
        self._services.append(caller)

        def call(**fields: object) -> Any:
            self._await(caller, lambda: None)
            return caller.call(service_type.Request(**fields), timeout)

        return call

    def execute(self, skill: str, params: Array, state: ObjectState) -> float:
        """Check the parameters and the precondition, send the goal, and wait for its end."""
        self._stopping.clear()
        (loaded,) = Catalog.of(self.world).load_skills([skill])
        if not (binding := self._bindings.get(loaded.name)):
            raise InputError(f"the robot of {self.world.name} binds no action to {skill}")
        self.check_precondition(loaded, state, params)
        if problem := self._still_moving():
            raise RobotError(problem)
        self._await(binding.caller, self._check)
        goal, began = binding.goal(*named_arguments(loaded, state, params)), self.node.clock.now()
        with costing(lambda: self.node.clock.now() - began):
            sent = self._call(binding.caller, goal)
            if sent.status == GoalStatus.STATUS_UNKNOWN and sent.accepted:
                raise RobotError(f"{binding.caller.name} lost the goal; it may have restarted")
        seconds = max(self.node.clock.now() - began, _LEAST_COST)
        cost = float(binding.cost(sent.result)) if binding.cost and sent.accepted else seconds
        if why := _verdict(binding, sent):
            with costing(lambda: cost):
                raise SkillError(f"{skill} failed: {why}")
        return cost

    def stop(self) -> None:
        """Cancel the running action."""
        self._stopping.set()

    def problem(self) -> str:
        """Name the servers that are missing or hung."""
        callers: list[ActionCaller | ServiceCaller] = [*self._actions.values(), *self._services]
        if missing := [caller.name for caller in callers if not caller.ready()]:
            return f"waiting for {', '.join(missing)}"
        return self._still_moving() or "; ".join(self._silent.values())

    def _check(self) -> None:
        if self._stopping.is_set():
            raise CancelledError("the skill was stopped")

    def _await(self, caller: ActionCaller | ServiceCaller, check: Callable[[], None]) -> None:
        if not self.node.clock.wait_for(caller.ready, DISCOVERY_S, check):
            raise RobotError(f"nothing serves {caller.name}; is the robot running?")

    def _call(self, caller: ActionCaller, goal: object) -> SentGoal:
        def check() -> None:
            self._check()
            if not caller.listed():
                raise UnavailableError(f"{caller.name} has gone; its node may have died")

        earlier = caller.last
        self._silent.pop(caller.name, None)
        try:
            # The graph applies the skill's timeout, and a server need not send feedback.
            return caller.call(goal, math.inf, check, self._forward, silence=math.inf)
        except (CancelledError, UnavailableError) as error:
            if caller.last and caller.last is not earlier and not caller.last.over.is_set():
                self._unfinished = caller, caller.last
            if isinstance(error, UnavailableError):
                self._silent[caller.name] = str(error)
                raise RobotError(str(error)) from None
            if problem := self._still_moving():
                raise RobotError(problem) from None
            raise

    def _forward(self, feedback: Any) -> None:
        fields = feedback.get_fields_and_field_types()
        self.on_feedback(", ".join(f"{name}: {getattr(feedback, name)}" for name in fields)[:500])

    def _still_moving(self) -> str:
        if not (unfinished := self._unfinished):
            return ""
        caller, sent = unfinished
        if sent.over.is_set() or not caller.listed():
            self._unfinished = None
            return ""
        # From now on, a server that does not know the goal has restarted, and is rid of it.
        sent.accepted = True
        caller.cancel(sent)
        return (
            f"{caller.name} is hung: it has not ended a cancelled goal, so the robot may be moving"
        )


def _verdict(binding: _Binding, sent: SentGoal) -> str:
    name = binding.caller.name
    if not sent.accepted:
        return f"{name} rejected the goal"
    if why := binding.failure(sent.result):
        return f"{name} reported a failure" if why is True else str(why)
    ends = {GoalStatus.STATUS_ABORTED: "aborted", GoalStatus.STATUS_CANCELED: "cancelled"}
    return f"{name} {ends[sent.status]} the goal" if sent.status in ends else ""
