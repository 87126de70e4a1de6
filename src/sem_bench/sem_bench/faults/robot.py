"""A robot whose servers behave as Nav2's do, and which keeps a journal of what it was sent."""

import threading
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from rosgraph_msgs.msg import Clock as ClockMessage
from sem_msgs.action import ExecuteSkill
from sem_msgs.srv import Episode

from sem_bench.faults.binding import ACTIONS, LOOK
from sem_core import Catalog, ObjectState, World
from sem_core.skill import read_arguments
from sem_planner_ros.messages import messages_of
from sem_ros_util.clock import Clock
from sem_ros_util.node import ThreadedNode
from sem_tabletop_ros.twin.goals import Running, offer

OPERATOR = ["operator"]
"""The `objects` of a goal that does not come from the planner."""
_TICK_S = 0.02


@dataclass
class Script:
    """How the robot behaves from now on.

    Attributes:
        lag: Seconds by which `look` is behind the truth.
        rejections: How many of the planner's goals to reject, as an inactive Nav2 does.
        endless: Which of the planner's actions, counted from 0, runs until it is released or ended.
        cancel_s: Seconds that it takes to stop.
        hidden: The objects that `look` leaves out.
        error_code: If not zero, every action is aborted with it, and with no message.
        paused: Whether its time stands still.
    """

    lag: float = 0.0
    rejections: int = 0
    endless: int | None = None
    cancel_s: float = 0.0
    hidden: list[str] = field(default_factory=list)
    error_code: int = 0
    paused: bool = False


@dataclass
class Journal:
    """What the planner has sent.

    Attributes:
        begun: Each action that was accepted, such as `toggle(lab_lamp)`.
        rejected: How many were rejected.
        while_busy: How many came while an action was running.
        while_interrupted: How many came while `ScriptedRobot.interrupted` was set.
    """

    begun: list[str] = field(default_factory=list)
    rejected: int = 0
    while_busy: int = 0
    while_interrupted: int = 0


@dataclass
class _Action:
    goal: Running
    endless: bool
    stops_at: float | None = None


class ScriptedRobot(ThreadedNode):
    """It publishes its own time on `/clock`. An action takes effect as it ends.

    Attributes:
        held: Set while the endless action runs. Clear it to let that action end.
        interrupted: Set this once an operator has stepped in, until the next task is given.
    """

    def __init__(self, world: World, start: ObjectState, clock: Clock | None = None) -> None:
        super().__init__("scripted_robot")
        self.clock, self._world = clock or self.clock, world
        self.script, self.journal = Script(), Journal()
        self.held, self.interrupted = threading.Event(), False
        self._time, self._ticked_at = 1.0, self.clock.now()
        self._history = [(-float("inf"), start)]
        self._running: dict[str, _Action] = {}
        self._clock_topic = self.create_publisher(ClockMessage, "/clock", 10)
        for skill, name in ACTIONS.items():
            offer(self, ExecuteSkill, name, partial(self._begin, skill), self._accepts)
        self.create_service(Episode, LOOK, self._look)
        self.every(_TICK_S, self._tick)

    @property
    def truth(self) -> ObjectState:
        """The state as it really is."""
        return self._history[-1][1]

    @property
    def busy_with(self) -> list[str]:
        """The skills whose actions are running."""
        return list(self._running)

    def _accepts(self, goal: Any) -> bool:
        if goal.objects == OPERATOR:
            return True
        self.journal.while_busy += bool(self._running)
        self.journal.while_interrupted += self.interrupted
        if rejects := self.script.rejections > 0:
            self.script.rejections -= 1
            self.journal.rejected += 1
        return not rejects

    def _begin(self, skill: str, goal: Running) -> None:
        if preempted := self._running.get(skill):
            self._end(skill, preempted, ExecuteSkill.Result(), worked=False)
        endless = goal.request.objects == OPERATOR
        if not endless:
            endless = self.script.endless == len(self.journal.begun)
            self.journal.begun.append(f"{skill}({goal.request.arguments[0]})")
        self._running[skill] = _Action(goal, endless)
        if endless:
            self.held.set()

    def _now(self) -> float:
        now = self.clock.now()
        self._time += 0.0 if self.script.paused else now - self._ticked_at
        self._ticked_at = now
        return self._time

    def _tick(self) -> None:
        now, message = self._now(), ClockMessage()
        message.clock.sec, message.clock.nanosec = divmod(int(now * 1e9), 10**9)
        self._clock_topic.publish(message)
        for skill, action in [] if self.script.paused else list(self._running.items()):
            if action.goal.handle.is_cancel_requested:
                action.stops_at = action.stops_at or now + self.script.cancel_s
                if now >= action.stops_at:
                    self._end(skill, action, ExecuteSkill.Result(), worked=False)
            elif not (action.endless and self.held.is_set()):
                self._finish(skill, action)

    def _finish(self, skill: str, action: _Action) -> None:
        if not (code := self.script.error_code):
            (loaded,) = Catalog.of(self._world).load_skills([skill])
            params = read_arguments(loaded, self.truth, action.goal.request.arguments)
            after = self._world.simulate(loaded, self.truth, params).state
            self._history = [*self._history[-20:], (self._now(), after)]
        self._end(skill, action, ExecuteSkill.Result(error_code=code), worked=not code)

    def _end(self, skill: str, action: _Action, result: Any, worked: bool) -> None:
        del self._running[skill]
        action.goal.end(worked, result)

    def _look(self, _: Any, response: Any) -> Any:
        then = self._now() - self.script.lag
        state = [state for when, state in self._history if when <= then][-1]
        shown = [one for one in state.objects() if one["name"] not in self.script.hidden]
        response.scene = messages_of(self._world).scene(self._world.state(shown))
        return response
