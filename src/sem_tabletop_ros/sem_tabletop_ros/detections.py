"""Reads a `Detection3DArray` as the common detectors fill it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from sem_core.errors import PerceptionError
from sem_core.state import Array
from sem_core.values import normal_name
from sem_tabletop.perception.detection import OBSTACLE, Detection

_MOST_DETECTIONS = 1000
_IGNORED = "ignore"
# No box in metres is this large or this far off, and few in pixels are smaller.
_PIXELS = 8.0
_SAME_FRAME = np.eye(4)


@dataclass(frozen=True)
class DetectionReader:
    """`classes` maps a class to a colour, `obstacle` or `ignore`; `size` overrides small boxes."""

    classes: Mapping[str, str]
    min_score: float = 0.0
    size: float = 0.0

    def read(self, message: Any, to_base: Array = _SAME_FRAME) -> list[Detection]:
        """The frame's detections in the base frame; `to_base` is a (4, 4) transform."""
        if len(message.detections) > _MOST_DETECTIONS:
            raise PerceptionError(f"a frame has more than {_MOST_DETECTIONS} detections")
        scored = any(r.hypothesis.score for d in message.detections for r in d.results)
        found = (self._read(detection, scored, to_base) for detection in message.detections)
        return [d for d in found if d and d.color != _IGNORED and not d.score < self.min_score]

    def _read(self, detection: Any, scored: bool, to_base: Array) -> Detection | None:
        best = max(detection.results, key=lambda result: result.hypothesis.score, default=None)
        name = (normal_name(best.hypothesis.class_id) if best else "") or "unknown"
        centre, extent = _xyz(detection.bbox.center.position), _xyz(detection.bbox.size)
        pose = _xyz(best.pose.pose.position) if best else np.zeros(3)
        turn = detection.bbox.center.orientation
        if max(*np.abs(centre), *extent) > _PIXELS and not (
            centre[2] and extent[2] and not pose.any()
        ):
            if name.isdecimal() and not self.classes:
                raise PerceptionError(
                    f"the detector gives the number {name[:20]} as a class; say which colour each "
                    "is, such as class_colors:=0=red,1=green"
                )
            if not pose.any():
                # A box in pixels, for which the camera found no depth.
                return None
            centre, extent = pose, np.zeros(3)
        if best and not centre.any():
            centre = pose
        if best and centre is pose:
            turn = best.pose.pose.orientation
        # With a map, a number that it leaves out is something other than a block.
        color = self.classes.get(name, OBSTACLE if self.classes and name.isdecimal() else name)
        score = best.hypothesis.score if best and scored else 1.0
        seen = Detection(color, centre, extent.tolist(), detection.id, score)
        if self.size and not seen.is_obstacle:
            seen = replace(seen, extent=[self.size] * 3)
        return seen.placed((to_base @ [*centre, 1])[:3], to_base[:3, :3] @ rotation_of(turn))


def rotation_of(quaternion: Any) -> Array:
    """A `geometry_msgs/Quaternion` as a matrix. All zeros, as some leave it, means no turn."""
    parts = np.array([getattr(quaternion, axis) for axis in "xyzw"])
    if not np.isfinite(parts).all():
        raise PerceptionError("a detection holds NaN or infinite values")
    return np.asarray(Rotation.from_quat(parts).as_matrix()) if parts[:3].any() else np.eye(3)


def _xyz(vector: Any) -> Any:
    return np.array([vector.x, vector.y, vector.z])
