"""The base class of the nodes that run on the tabletop alone."""

from sem_planner_ros.graph_node import GraphNode
from sem_tabletop import Tabletop, Workcell
from sem_tabletop_ros.options import TabletopOptions


class TabletopNode(GraphNode[TabletopOptions]):
    """A node of the graph that knows its world for the tabletop."""

    world: Tabletop

    @property
    def cell(self) -> Workcell:
        """The workcell."""
        return self.world.cell
