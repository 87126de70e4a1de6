"""The catalogue of objects, for the nodes that perceive."""

import numpy as np
from sem_msgs.msg import Scene

from sem_ros_util.node import LATCHED
from sem_tabletop import State
from sem_tabletop.catalogue import Catalogue
from sem_tabletop_ros.node import TabletopNode
from sem_tabletop_ros.scenes import scene_message, scene_state

TWIN_OBJECTS = "twin/_objects"


class KnownObjects:
    """`catalogue` is the file in `objects`, or else in simulation what the twin's scene holds."""

    def __init__(self, node: TabletopNode) -> None:
        self.catalogue = node.world.catalogue or Catalogue()
        if node.options.simulated and not self.catalogue:
            node.create_subscription(Scene, TWIN_OBJECTS, self._on_scene, LATCHED)

    def _on_scene(self, scene: Scene) -> None:
        self.catalogue = Catalogue.of(scene_state(scene))


def catalogue_message(catalogue: Catalogue) -> Scene:
    """A scene that has each of its objects once."""
    items, count = [known.item for known in catalogue.entries], len(catalogue)
    colors, rotations = (
        tuple(known.color for known in catalogue.entries),
        np.tile(np.eye(3), (count, 1, 1)),
    )
    return scene_message(
        State.posed(tuple(range(count)), colors, items, np.zeros((count, 7)), rotations)
    )
