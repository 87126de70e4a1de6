"""Numbers to and from `geometry_msgs`."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from geometry_msgs.msg import Point, Quaternion, Vector3
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from scipy.spatial.transform import Rotation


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
    from scipy.spatial.transform import Rotation

    return _message(Rotation.from_rotvec([0, 0, yaw]))


def xyz(message: Point | Vector3) -> list[float]:
    """Return a point's or a vector's numbers."""
    return [message.x, message.y, message.z]


def quaternion(rotation: ArrayLike) -> Quaternion:
    """Return a (3, 3) rotation matrix as a quaternion."""
    # SciPy takes a third of a second to import, which most nodes can do without.
    from scipy.spatial.transform import Rotation

    return _message(Rotation.from_matrix(rotation))


def _message(rotation: "Rotation") -> Quaternion:
    x, y, z, w = rotation.as_quat().tolist()
    return Quaternion(x=x, y=y, z=z, w=w)
