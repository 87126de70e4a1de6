"""What a driver must offer beside `FollowJointTrajectory` and joint states."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from sem_core.errors import RobotError, UnavailableError
from sem_ros_util.calling import ActionCaller, SentGoal
from sem_ros_util.clock import Check
from sem_tabletop import Grasp, Open

GRIPPER_S = 10.0
"""How long a gripper is given for one command."""


class ArmDriver(ABC):
    """Says whether the arm may move, limits its contacts, and recovers it.

    Attributes:
        name: What messages call it.
        slowest: The least share of its own speed at which a trajectory may run.
    """

    name: str
    slowest = 1.0

    @abstractmethod
    def fault(self) -> RobotError | None:
        """What was last seen to be wrong."""

    def diagnose(self) -> RobotError | None:
        """`fault`, asked afresh."""
        return self.fault()

    @abstractmethod
    def unlimited(self) -> str:
        """Why the arm must not move for want of contact limits, or the empty string."""

    @abstractmethod
    def confirm(self) -> None:
        """Raise unless a motion may begin at this moment."""

    @contextmanager
    def in_use(self, check: Check) -> Iterator[None]:
        """For the length of a goal. Raises unless the arm may move."""
        self.confirm()
        yield

    def watch(self) -> None:  # noqa: B027
        """Called often during a motion, which is cancelled if this raises."""

    def pace(self) -> float:
        """The share of its own speed at which a trajectory runs now."""
        return 1.0

    def start(self, check: Check) -> None:  # noqa: B027
        """Make ready a controller that our launch file has just spawned."""

    @abstractmethod
    def recover(self, check: Check) -> None:
        """Clear a stop. Only a person may ask for this, and no earlier motion may go on."""


class GripperDriver(ABC):
    """Moves the fingers. `watch` raises once the driver is lost.

    Attributes:
        callers: Its actions. The first is the one that opens it.
    """

    callers: Sequence[ActionCaller]

    def prepare(self, watch: Check) -> None:  # noqa: B027
        """Do what it needs before its first command."""

    @abstractmethod
    def grip(self, command: Open | Grasp, watch: Check) -> bool:
        """Return False if a grasp closed on nothing. It is never cancelled."""


def call_gripper(caller: ActionCaller, goal: Any, seconds: float, watch: Check) -> SentGoal:
    """Send a goal once, and wait for its end."""
    try:
        return caller.call(goal, seconds, watch, silence=seconds)
    except UnavailableError as error:
        raise not_answered(error) from None


def not_answered(error: object) -> RobotError:
    """The error for a motion whose server did not answer."""
    return RobotError(f"{error}. The motion was cancelled and is not sent again")
