"""The arm's links as markers, for viewers that have no robot description."""

from typing import Any

import numpy as np
from geometry_msgs.msg import Quaternion
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from sem_ros_util.geometry import point, vector
from sem_tabletop_ros.node import TabletopNode

MESHES = (*(f"link{i}" for i in range(8)), "hand")
_FINGERS = [f"{side}finger_{part}" for side in ("left", "right") for part in ("pad", "stalk")]


class RobotMarkers:
    """Publishes `robot_markers`."""

    def __init__(self, node: TabletopNode) -> None:
        self._publisher = node.create_publisher(MarkerArray, "robot_markers", 1)
        self._frame = node.options.frame

    def wanted(self) -> bool:
        """Whether anyone looks."""
        return bool(self._publisher.get_subscription_count())

    def publish(self, model: Any, data: Any) -> None:
        """From a MuJoCo model of the cell, whose kinematics are up to date."""
        import mujoco

        from sem_tabletop.sim.panda import description_dir

        markers: list[Any] = []
        for name in MESHES:
            body = data.body(name)
            marker = self._marker(len(markers), body.xpos, body.xquat, np.ones(3), 0.9)
            marker.type = Marker.MESH_RESOURCE
            marker.mesh_resource = f"file://{description_dir()}/meshes/collision/{name}.stl"
            markers.append(marker)
        turn = np.empty(4)
        for name in _FINGERS:
            geom, size = data.geom(name), 2 * model.geom(name).size
            mujoco.mju_mat2Quat(turn, geom.xmat)
            markers.append(self._marker(len(markers), geom.xpos, turn, size, 0.2))
        self._publisher.publish(MarkerArray(markers=markers))

    def _marker(self, number: int, position: Any, turn: Any, size: Any, grey: float) -> Any:
        marker = Marker(ns="robot", id=number, type=Marker.CUBE, scale=vector(size))
        marker.header.frame_id = self._frame
        marker.pose.position = point(position)
        marker.pose.orientation = Quaternion(**dict(zip("wxyz", turn.tolist(), strict=True)))
        marker.color = ColorRGBA(r=grey, g=grey, b=grey, a=1.0)
        return marker
