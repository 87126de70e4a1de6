"""The catalogue of objects, for the nodes that perceive."""

from sem_msgs.msg import Scene

from sem_ros_util.node import LATCHED
from sem_tabletop.catalogue import Catalogue
from sem_tabletop_ros.node import TabletopNode
from sem_tabletop_ros.scenes import scene_state

TWIN_OBJECTS = "twin/_objects"


class KnownObjects:
    """`catalogue` is the file in `objects`, or else in simulation what the twin's scene holds."""

    def __init__(self, node: TabletopNode) -> None:
        self.catalogue = node.world.catalogue or Catalogue()
        if node.options.simulated and not self.catalogue:
            node.create_subscription(Scene, TWIN_OBJECTS, self._on_scene, LATCHED)

    def _on_scene(self, scene: Scene) -> None:
        self.catalogue = Catalogue.of(scene_state(scene))
