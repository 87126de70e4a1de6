"""What the cameras know, as far as the arm needs it to move and to choose its views."""

from dataclasses import dataclass, replace

from sem_core import Array
from sem_tabletop.fixtures import Shift
from sem_tabletop.space import UnseenSpace
from sem_tabletop.state import State
from sem_tabletop.vision.cameras import Mount


@dataclass(frozen=True, eq=False)
class Sight:
    """The cameras' knowledge at one moment.

    Attributes:
        space: Where the arm must not go, since something could be there.
        objects: (K, 7) boxes around the objects.
        obstacles: (M, 7) boxes around everything else.
        hidden: (U, 7) boxes on the surfaces, in which an object could stand unseen.
        mounts: The cameras.
        shifts: The fixtures that are not where the workcell file has them.
        problem: Why the pictures cannot be trusted, or the empty string.
    """

    space: UnseenSpace
    objects: Array
    obstacles: Array
    hidden: Array
    mounts: tuple[Mount, ...]
    shifts: tuple[Shift, ...]
    problem: str

    def added_to(self, state: State) -> State:
        """Return the state, with the space that its motions must keep out of."""
        return replace(state, space=self.space, shifts=self.shifts)
