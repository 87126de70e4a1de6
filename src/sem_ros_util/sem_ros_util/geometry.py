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


def quaternion(rotation: Iterable[Iterable[float]]) -> Quaternion:
    """Return a (3, 3) rotation matrix as a quaternion."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = (map(float, row) for row in rotation)
    # Each row is the quaternion times one of its parts; the largest part is the most exact.
    rows = [
        (1 + xx - yy - zz, xy + yx, xz + zx, zy - yz),
        (xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx),
        (xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy),
        (zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz),
    ]
    best = rows[max(range(4), key=lambda i: rows[i][i])]
    return Quaternion(**{k: v / math.hypot(*best) for k, v in zip("xyzw", best, strict=True)})
