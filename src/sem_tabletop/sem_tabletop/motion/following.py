"""Has a robot follow trajectories, and stop for whatever comes into their way."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from sem_core import Array
from sem_core.errors import SemError
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.braking import resumed
from sem_tabletop.motion.commands import Grasp, Open, UseTool
from sem_tabletop.motion.cost import whole_trace
from sem_tabletop.motion.guarding import ROOM, Guard, InTheWayError, Lookout
from sem_tabletop.motion.loads import Load
from sem_tabletop.motion.safety import check_limits
from sem_tabletop.motion.trajectory import Trajectory
from sem_tabletop.workcell import Workcell

# It waits this long for its path to clear, and goes on once that has stayed so for a moment.
_PATIENCE_S, _STAYS_CLEAR_S, _MOST_STOPS = 5.0, 0.7, 10


class Robot(ABC):
    """An arm and a hand. A motion that fails raises, and leaves the arm standing where it is.

    Attributes:
        watch: To be called often during `follow`. If it raises, the arm stops along its path.
    """

    watch: Callable[[], None] = staticmethod(lambda: None)

    @abstractmethod
    def angles(self) -> Array:
        """The (J,) measured joint angles."""

    @abstractmethod
    def opening(self) -> float:
        """The measured gap between the fingers."""

    @abstractmethod
    def follow(self, trajectory: Trajectory) -> Array:
        """Move, verify the arrival, and return the (T, J) angles measured on the way."""

    def interrupted_trace(self) -> Array:
        """The (T, J) angles measured during a `follow` that has just raised."""
        return self.angles()[None][:0]

    def prepare_hand(self) -> None:  # noqa: B027
        """Do what the hand needs before its first command. It may open and close the fingers."""

    @abstractmethod
    def grip(self, command: Open | Grasp) -> bool:
        """Move the fingers; False if a grasp closed on nothing."""

    def begin_opening(self, command: Open, due: float) -> None:
        """Have the fingers there `due` seconds into the next motion or, unwatched, before it."""
        self.grip(command)

    @abstractmethod
    def use(self, tool: UseTool) -> None:
        """Work a skill's real tool."""


class Follower:
    """Runs trajectories at `speed_scale()` times the speed that the models were trained at.

    Attributes:
        traces: The (T, joints) angles that were measured during each.
        lookout: What tells of newcomers, if anything does.
        load: What the hand holds.
        known: (M, 7) boxes in which nothing is a reason to stop.
        left: After an `InTheWayError`, the way back to where its trajectory began.
    """

    def __init__(
        self,
        robot: Robot,
        cell: Workcell,
        speed_scale: Callable[[], float],
        lookout: Lookout | None,
    ) -> None:
        self.cell, self.traces, self.known = cell, list[Array](), np.empty((0, 7))
        self._arm = Arm.of(cell)
        self.load: Load | None = None
        self.left: list[Trajectory] = []
        self._robot, self._speed_scale, self.lookout = robot, speed_scale, lookout

    def follow(self, trajectory: Trajectory, room: float = ROOM) -> None:
        """Go to its end. For what is within `room` metres of the path, brake, wait and go on.

        Raises:
            InTheWayError: It has stayed there. The arm stands on its path.
        """
        robot, lookout, rest = self._robot, self.lookout, trajectory
        if not lookout:
            return self._send(trajectory)
        guard = Guard(self.cell, trajectory, self.load, self.known, room)

        def watch() -> None:
            guard.check(robot.angles(), lookout.newcomers())

        def blocked() -> bool:
            return not guard.is_clear(robot.angles(), lookout.newcomers())

        def cleared() -> bool:
            return not (blocked() or lookout.wait_for(blocked, _STAYS_CLEAR_S))

        for stops in range(_MOST_STOPS + 1):
            try:
                watch()
                robot.watch = watch
                return self._send(rest)
            except InTheWayError:
                robot.watch = lambda: None
                if stops == _MOST_STOPS or not lookout.wait_for(cleared, _PATIENCE_S):
                    back = resumed(
                        self._arm, trajectory.reversed(), trajectory.duration - guard.elapsed
                    )
                    self.left = [back] if back else []
                    raise
            finally:
                robot.watch = lambda: None
            if not (onward := resumed(self._arm, trajectory, guard.elapsed)):
                break
            rest = onward
        return None

    def _send(self, trajectory: Trajectory) -> None:
        robot, slowed = self._robot, trajectory.slowed(self._speed_scale())
        check_limits(slowed, robot.angles(), self._arm)
        try:
            self.traces.append(whole_trace(self._arm, robot.follow(slowed), trajectory.positions))
        except SemError:
            self.traces.append(robot.interrupted_trace())
            raise
