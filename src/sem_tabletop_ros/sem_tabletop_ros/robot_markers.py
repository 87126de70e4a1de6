"""The arm's links as markers, for the browser view, which has no TF."""

from visualization_msgs.msg import Marker, MarkerArray

from sem_core import Array
from sem_planner_ros.markers import Markers
from sem_tabletop.description import MESHES, mesh_path, mesh_poses


def robot_markers(frame: str, angles: Array, opening: float) -> MarkerArray:
    """The arm at (7,) angles, with the fingers `opening` apart."""
    drawing = Markers(frame)
    for link, pose in mesh_poses(angles, opening).items():
        marker = drawing.solid(
            "robot", Marker.MESH_RESOURCE, pose[:3, 3], pose[:3, :3], (1, 1, 1), (0, 0, 0, 0)
        )
        marker.mesh_resource = mesh_path(MESHES[link]).as_uri()
        marker.mesh_use_embedded_materials = True
    return MarkerArray(markers=drawing.markers[1:])
