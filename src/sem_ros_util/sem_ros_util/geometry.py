"""Numbers to and from `geometry_msgs`."""

import math
from collections.abc import Iterable

from geometry_msgs.msg import Point, Quaternion, Vector3


def point(position: Iterable[float]) -> Point:
    """Return three numbers as a point."""
    x, y, z = map(float, position)
    return Point(x=x, y=y, z=z)


def vector(sides: Iterable[float]) -> Vector3:
    """Return three numbers as a vector."""
    x, y, z = map(float, sides)
    return Vector3(x=x, y=y, z=z)


def turned(yaw: float) -> Quaternion:
    """Return a turn about z, in radians, as a quaternion."""
    return Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2))


def xyz(message: Point | Vector3) -> list[float]:
    """Return a point's or a vector's numbers."""
    return [message.x, message.y, message.z]
