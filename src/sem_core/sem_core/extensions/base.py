"""What all extensions share."""

from typing import TYPE_CHECKING, Any, Generic, Self

from typing_extensions import TypeVar

if TYPE_CHECKING:
    from sem_core.world import World

WorldT = TypeVar("WorldT", bound="World", default=Any)


class Extension(Generic[WorldT]):
    """One optional part of a world.

    Every method has a default. A world subclasses an extension, overrides what it needs, and lists
    the subclass in `World.planner_extensions`. The engine makes instances whenever it needs them,
    so keep state in the world and not in the extension.

    Attributes:
        world: The world that the extension belongs to.
    """

    def __init__(self, world: WorldT) -> None:
        self.world = world

    @classmethod
    def of(cls, world: "World") -> Self:
        """Return the world's own subclass of this extension, or else the default one."""
        own = (kind for kind in world.planner_extensions if issubclass(kind, cls))
        return next(own, cls)(world)  # type: ignore[arg-type]
