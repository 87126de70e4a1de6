"""Who may move the robot, and for how long."""

from sem_msgs.msg import Heartbeat

from sem_core import InputError
from sem_core.errors import BusyError, UnavailableError
from sem_ros_util.clock import Check
from sem_ros_util.node import ThreadedNode
from sem_ros_util.serving import Goal

HEARTBEAT_LOST_S = 1.5


class Admission:
    """Follows the executors' heartbeats for a node that serves skills, `simulated` or real."""

    def __init__(self, node: ThreadedNode, simulated: bool) -> None:
        self._clock, self._simulated = node.clock, simulated
        self._executors: dict[str, tuple[float, bool]] = {}
        node.create_subscription(Heartbeat, "executor_heartbeat", self._on_heartbeat, 10)

    def admit(self, goal: Goal) -> Check:
        """Refuse the goal, or return what must be checked for as long as it moves the robot."""
        caller, clock, began = goal.request.caller, self._clock, self._clock.now()
        if caller.simulated and not self._simulated:
            raise InputError("this goal comes from a simulation, but the robot here is real")

        def owned_by_another() -> bool:
            now, others = clock.now(), dict(self._executors)
            others.pop(caller.owner, None)
            return any(busy and now - heard < HEARTBEAT_LOST_S for heard, busy in others.values())

        # The heartbeat that ends a goal may arrive just after its result.
        if not clock.wait_for(lambda: not owned_by_another(), 0.3):
            raise BusyError("a solve_task goal owns the robot")

        def check() -> None:
            goal.check()
            heard = max(began, self._executors.get(caller.owner, (began, True))[0])
            if caller.owner and clock.now() - heard > HEARTBEAT_LOST_S:
                raise UnavailableError("the executor has gone silent, so the robot was stopped")

        return check

    def _on_heartbeat(self, message: Heartbeat) -> None:
        now = self._clock.now()
        alive = {owner: last for owner, last in self._executors.items() if now - last[0] < 600}
        self._executors = alive | {message.owner: (now, message.busy)}
