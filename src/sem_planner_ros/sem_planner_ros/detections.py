"""Reads a `Detection3DArray` as the common detectors fill it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sem_core.errors import PerceptionError
from sem_core.state import normal_name
from sem_core.tabletop.perception.detection import OBSTACLE, Detection

_MOST_DETECTIONS = 1000
_IGNORED = "ignore"
# No box in metres is this large or this far off, and few in pixels are smaller.
_PIXELS = 8.0


@dataclass(frozen=True)
class DetectionReader:
    """`classes` maps a class to a colour, `obstacle` or `ignore`; `size` overrides small boxes."""

    classes: Mapping[str, str]
    min_score: float = 0.0
    size: float = 0.0

    def read(self, message: Any) -> list[Detection]:
        """The frame's detections, still in the message's coordinates."""
        if len(message.detections) > _MOST_DETECTIONS:
            raise PerceptionError(f"a frame has more than {_MOST_DETECTIONS} detections")
        scored = any(r.hypothesis.score for d in message.detections for r in d.results)
        found = (self._read(detection, scored) for detection in message.detections)
        return [d for d in found if d and d.color != _IGNORED and not d.score < self.min_score]

    def _read(self, detection: Any, scored: bool) -> Detection | None:
        best = max(detection.results, key=lambda result: result.hypothesis.score, default=None)
        name = (normal_name(best.hypothesis.class_id) if best else "") or "unknown"
        centre, extent = _xyz(detection.bbox.center.position), _xyz(detection.bbox.size)
        pose = _xyz(best.pose.pose.position) if best else np.zeros(3)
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
        # With a map, a number that it leaves out is something other than a block.
        color = self.classes.get(name, OBSTACLE if self.classes and name.isdecimal() else name)
        score = best.hypothesis.score if best and scored else 1.0
        seen = Detection(
            color, centre if centre.any() else pose, extent.tolist(), detection.id, score
        )
        if self.size and not seen.is_obstacle:
            return Detection(color, seen.position, [self.size] * 3, seen.label, score)
        return seen


def _xyz(vector: Any) -> Any:
    return np.array([vector.x, vector.y, vector.z])
