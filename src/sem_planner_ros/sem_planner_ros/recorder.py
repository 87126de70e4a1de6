"""Pictures of what a simulated graph does, for `sem demo`."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, Generic

from rclpy.qos import DurabilityPolicy, QoSProfile
from sem_msgs.msg import WorldState

from sem_core import Array, GymWorld
from sem_core.arena import pictures_of
from sem_core.authoring.gym import replay_pictures
from sem_core.extensions.base import WorldT
from sem_planner_ros.messages import messages_of
from sem_ros_util.node import ThreadedNode


class Recorder(Generic[WorldT]):
    """Watches one goal. The default draws each state on `world_state` with `World.picture`.

    Args:
        node: The node to create clients and subscriptions on, before the goal is sent.
        world: The world.
    """

    def __init__(self, node: ThreadedNode, world: WorldT) -> None:
        self.world = world
        self._seen: list[WorldState] = []
        every_one = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_subscription(WorldState, "world_state", self._seen.append, every_one)

    def pictures(self, result: Mapping[str, Any]) -> Callable[[], Iterable[Array]]:
        """Return a function, which pickles, that draws the goal as (height, width, 3) images.

        Args:
            result: The goal's result, as `sem goal --json` prints it.
        """
        if isinstance(self.world, GymWorld) and "replay" in result:
            return partial(replay_pictures, self.world, result["replay"])
        states = map(messages_of(self.world).state, (message.scene for message in self._seen))
        return partial(pictures_of, self.world, list(filter(None, states)))
