"""What a skill's policy asks of the arm and the hand."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Waypoint:
    """Move the tool centre point to `position` (m, base frame) in a straight line, and stop.

    With all angles zero the hand points down and closes along x. It is turned by `yaw` about z,
    then by `pitch` about y, then by `roll` about x (base axes, radians). With a `pivot`, the point
    swings about it as the hand turns. The move takes at least `duration` seconds, and its peak
    speed is at most `speed` m/s. With a `blend`, the hand does not stop here but rounds the corner,
    within that many metres of it. A descent that ends in a stop is slowed to land softly.

    Before all that, `lean` turns the hand about the line between its fingers, so that it points
    that many radians from straight down, towards the direction `yaw` + 90 degrees.

    A `free` waypoint only suggests a way through free space. If the straight lines through it are
    not clear, the motion planner finds another way to the next waypoint that is not free. It keeps
    as much as it can of the line that leaves and of the line that arrives.

    Joint friction leaves the hand a few millimetres from a stop. With `settle`, the joints then
    rock to and fro for a second, less each time, which brings it to within about 1 mm.
    """

    position: ArrayLike
    roll: float = 0.0
    pitch: float = 0.0
    yaw: float = 0.0
    speed: float = 0.9
    duration: float = 0.2
    pivot: ArrayLike | None = None
    blend: float = 0.0
    lean: float = 0.0
    free: bool = False
    settle: bool = False


@dataclass(frozen=True)
class Open:
    """Move the fingers to `width` metres apart.

    Without `wait`, the next move starts as soon as they are sure to be done before it arrives.
    """

    width: float
    wait: bool = True


@dataclass(frozen=True)
class Grasp:
    """Close with `force` newtons on something `width` metres wide, or up to `give` less."""

    width: float
    force: float = 30.0
    give: float = 0.0

    @property
    def window(self) -> tuple[float, float]:
        """How much narrower and wider than `width` a good grasp may be; a cube may sit askew."""
        narrower = max(0.3 * self.width, min(0.003, 0.6 * self.width), self.give)
        return narrower, max(0.45 * self.width, 0.006)

    def holds(self, gap: float) -> bool:
        """Whether fingers that have stopped so far apart hold what was meant."""
        inner, outer = self.window
        return self.width - inner < gap < self.width + outer


Movement = Waypoint | Open | Grasp


@dataclass(frozen=True)
class UseTool:
    """Work a tool of the skill's own, while the arm stands still.

    A real robot calls `real`, and waits `timeout` seconds for it to return. Training and every
    other simulation call `stand_in` instead, and carry out the movements that it returns, if any.
    """

    real: Callable[[], object]
    stand_in: Callable[[], Sequence[Movement] | None]
    timeout: float = 10.0


Command = Movement | UseTool


def as_simulated(commands: Sequence[Command]) -> list[Movement]:
    """`commands` with each tool replaced by its stand-in."""
    parts = ((c.stand_in() or ()) if isinstance(c, UseTool) else [c] for c in commands)
    return [movement for part in parts for movement in part]


GRIPPER_SPEED = 0.1
# The Franka hand takes about this long to begin each command.
GRIPPER_RESPONSE_S = 1.0
MAX_OPENING = 0.08
MAX_FORCE = 70.0
