"""Builds a marker array in the namespaces that RViz and `sem view` show."""

from collections.abc import Iterable, Sequence
from itertools import count

from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from sem_core import Array
from sem_ros_util.geometry import point, turned, vector

IDS_PER_STEP = 10_000
"""A marker's id, divided by this, is the number of the step that it belongs to, or 0."""
TEXT = (1.0, 1.0, 1.0, 1.0)
_DONE, _RUNNING, _AHEAD = (0.55, 0.55, 0.55, 0.7), (1.0, 0.8, 0.1, 1.0), (0.45, 0.8, 1.0, 0.9)
Numbers = Iterable[float]
Color = Sequence[float]


class Markers:
    """Collects markers in one frame. The first clears whatever was drawn before."""

    def __init__(self, frame: str) -> None:
        self._frame, self._ids = frame, count(1)
        self.markers = [Marker(action=Marker.DELETEALL)]
        self.markers[0].header.frame_id = frame

    def begin_step(self, index: int, running: int) -> Color:
        """Have the next markers belong to a step, and return its colour."""
        self._ids = count(IDS_PER_STEP * (index + 1))
        return _DONE if index < running else _RUNNING if index == running else _AHEAD

    def box(self, space: str, row: Sequence[float] | Array, color: Color) -> None:
        """Add a box, given its centre, yaw and sides."""
        self._add(space, Marker.CUBE, row[:3], row[4:], color).pose.orientation = turned(row[3])

    def line(self, points: Iterable[Numbers], width: float, color: Color) -> None:
        """Add a path."""
        marker = self._add("paths", Marker.LINE_STRIP, [0, 0, 0], [width, 0, 0], color)
        marker.points = list(map(point, points))

    def text(
        self, space: str, where: Numbers, text: str, color: Color, height: float = 0.03
    ) -> None:
        """Add a line of text."""
        # Scale x is the width of a space.
        self._add(space, Marker.TEXT_VIEW_FACING, where, [height / 3, 0, height], color).text = text

    def _add(self, space: str, kind: int, where: Numbers, size: Numbers, color: Color) -> Marker:
        marker = Marker(ns=space, id=next(self._ids), type=kind)
        marker.header.frame_id = self._frame
        marker.pose.position, marker.scale = point(where), vector(size)
        marker.color = ColorRGBA(**dict(zip("rgba", map(float, color), strict=True)))
        self.markers.append(marker)
        return marker
