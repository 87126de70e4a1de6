"""The tabletop's `plan_visualizer`: it also draws the arm, and the tray or bin that this holds."""

from collections.abc import Sequence

import numpy as np
from geometry_msgs.msg import Pose
from sensor_msgs.msg import JointState
from visualization_msgs.msg import Marker, MarkerArray

from sem_core import Shape
from sem_planner_ros.markers import Markers
from sem_planner_ros.nodes.world_visualizer import WorldVisualizer
from sem_ros_util.geometry import point, quaternion
from sem_ros_util.node import run_node
from sem_ros_util.throttling import ThrottledSubscription
from sem_tabletop import Tabletop
from sem_tabletop.extensions.appearance import TabletopAppearance
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.commands import MAX_OPENING
from sem_tabletop.perception.held_fixtures import HeldFixtures
from sem_tabletop.robots import looks
from sem_tabletop.solids import convex_corners
from sem_tabletop_ros.drivers.joint_states import opening_in
from sem_tabletop_ros.options import TabletopOptions

_ARM_S, _HULL_CORNERS = 0.05, 40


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
        arm, hand = options.state_topics
        self._names, self._model, self._links = options.joint_names, options.robot, list[Marker]()
        ThrottledSubscription(self, JointState, arm, self._on_arm, _ARM_S)
        ThrottledSubscription(self, JointState, hand, self._on_hand, _ARM_S)

    def scenery(self) -> Sequence[Shape]:
        """The cell, with its fixtures where the hand has taken them."""
        moved = self._fixtures.moved
        return TabletopAppearance(self.world).scenery(moved) if moved else self._at_rest

    def _on_hand(self, message: JointState) -> None:
        if (opening := opening_in(self._model, message)) is not None:
            self._opening = opening

    def _on_arm(self, message: JointState) -> None:
        by_name = dict(zip(message.name, message.position, strict=False))
        if by_name.keys() >= set(self._names):
            self._angles = np.array([by_name[name] for name in self._names])
            if self.is_watched():
                self._fixtures.update(self._angles, self._opening)
            if self._robot.get_subscription_count():
                self._robot.publish(self._arm_markers())

    def _arm_markers(self) -> MarkerArray:
        shown = looks.visuals(self._model)
        self._links = self._links or _link_markers(self.options.frame, shown)
        poses = self._model.link_poses(self._angles, self._model.finger_angles(self._opening))
        for marker, visual in zip(self._links, shown, strict=True):
            pose = poses[visual.link] @ visual.pose
            marker.pose = Pose(position=point(pose[:3, 3]), orientation=quaternion(pose[:3, :3]))
        return MarkerArray(markers=self._links)


def _link_markers(frame: str, shown: Sequence[looks.Visual]) -> list[Marker]:
    """The browser view opens only the shipped robots' files, so others are sent as their hulls."""
    import trimesh

    drawing, nowhere = Markers(frame), (np.zeros(3), np.eye(3))
    for _, _, mesh, scale, color in shown:
        if mesh in looks.shipped_meshes():
            marker = drawing.solid("robot", Marker.MESH_RESOURCE, *nowhere, scale, (0, 0, 0, 0))
            marker.mesh_resource, marker.mesh_use_embedded_materials = mesh.as_uri(), True
        elif mesh:
            marker = drawing.solid("robot", Marker.TRIANGLE_LIST, *nowhere, (1, 1, 1), (*color, 1))
            corners = convex_corners(looks.hull(mesh) * scale, _HULL_CORNERS)
            marker.points = list(
                map(point, trimesh.convex.convex_hull(corners).triangles.reshape(-1, 3))
            )
        else:
            drawing.solid("robot", Marker.CUBE, *nowhere, scale, (*color, 1))
    return list(drawing.markers[1:])


def main() -> None:
    """Run the node."""
    run_node(Visualizer)


if __name__ == "__main__":
    main()
