"""The tabletop's `plan_visualizer`: it also draws the arm, and the tray or bin that this holds."""

from collections.abc import Sequence

import numpy as np
from sensor_msgs.msg import JointState
from visualization_msgs.msg import Marker, MarkerArray

from sem_core import Shape
from sem_planner_ros.markers import Markers
from sem_planner_ros.nodes.world_visualizer import WorldVisualizer
from sem_ros_util.node import run_node
from sem_ros_util.throttling import ThrottledSubscription
from sem_tabletop import Tabletop
from sem_tabletop.description import MESHES, mesh_path, mesh_poses
from sem_tabletop.extensions.appearance import TabletopAppearance
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.commands import MAX_OPENING
from sem_tabletop.perception.held_fixtures import HeldFixtures
from sem_tabletop_ros.options import TabletopOptions

_ARM_S = 0.05


class Visualizer(WorldVisualizer[TabletopOptions]):
    """`robot_markers` has the arm's links for the browser view, which has no TF."""

    world: Tabletop
    anchors_frame = False

    def __init__(self) -> None:
        super().__init__()
        options, cell = self.options, self.world.cell
        self._robot = self.create_publisher(MarkerArray, "robot_markers", 1)
        self._angles, self._opening = Arm.of(cell).home, MAX_OPENING
        self._fixtures, self._at_rest = HeldFixtures(cell), super().scenery()
        for topic in (options.joint_states, f"{options.gripper_node}/joint_states"):
            name = options.of_driver(topic)
            ThrottledSubscription(self, JointState, name, self._on_joints, _ARM_S)

    def scenery(self) -> Sequence[Shape]:
        """The cell, with its fixtures where the hand has taken them."""
        moved = self._fixtures.moved
        return TabletopAppearance(self.world).scenery(moved) if moved else self._at_rest

    def _on_joints(self, message: JointState) -> None:
        by_name = dict(zip(message.name, message.position, strict=False))
        if fingers := [value for name, value in by_name.items() if "finger" in name]:
            self._opening = 2 * fingers[0]
        if by_name.keys() >= set(self.options.joint_names):
            self._angles = np.array([by_name[name] for name in self.options.joint_names])
            if self.is_watched():
                self._fixtures.update(self._angles, self._opening)
            if self._robot.get_subscription_count():
                self._robot.publish(self._arm_markers())

    def _arm_markers(self) -> MarkerArray:
        drawing = Markers(self.options.frame)
        for link, pose in mesh_poses(self._angles, self._opening).items():
            where = pose[:3, 3], pose[:3, :3], (1, 1, 1)
            marker = drawing.solid("robot", Marker.MESH_RESOURCE, *where, (0, 0, 0, 0))
            marker.mesh_resource = mesh_path(MESHES[link]).as_uri()
            marker.mesh_use_embedded_materials = True
        return MarkerArray(markers=drawing.markers[1:])


def main() -> None:
    """Run the node."""
    run_node(Visualizer)


if __name__ == "__main__":
    main()
