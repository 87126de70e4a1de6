"""Reads a `Detection3DArray` as the common detectors fill it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any

import numpy as np
from PIL import ImageColor
from scipy.spatial.transform import Rotation

from sem_core import Array
from sem_core.errors import PerceptionError
from sem_core.toolkit import normal_name
from sem_tabletop.catalogue import Catalogue, Known
from sem_tabletop.perception.detection import DOUBTS, OBSTACLE, UNSEEN, Detection
from sem_tabletop.scenes import Described
from sem_tabletop.shapes import SHAPES, Item

_MOST_DETECTIONS = 1000
_IGNORED = "ignore"
# No box in metres is this large or this far off, and few in pixels are smaller.
_PIXELS = 8.0
_SAME_FRAME, _NO_OBJECTS = np.eye(4), Catalogue()
_SAME_SIDE = 0.01


@dataclass(frozen=True)
class DetectionReader:
    """`classes` maps classes to colours, labels, `obstacle` or `ignore`. `size` is any block's.

    A class that is neither mapped, a label, a usual colour nor one of `colors` is an obstacle.
    """

    classes: Mapping[str, str]
    min_score: float = 0.0
    size: float = 0.0
    colors: tuple[str, ...] = ()

    def read(
        self, message: Any, to_base: Array = _SAME_FRAME, catalogue: Catalogue = _NO_OBJECTS
    ) -> list[Detection]:
        """The frame's detections in the base frame; `to_base` is a (4, 4) transform."""
        if len(message.detections) > _MOST_DETECTIONS:
            raise PerceptionError(f"a frame has more than {_MOST_DETECTIONS} detections")
        scored = any(r.hypothesis.score for d in message.detections for r in d.results)
        found = (self._read(one, scored, to_base, catalogue) for one in message.detections)
        return [d for d in found if d and d.color != _IGNORED and not d.score < self.min_score]

    def _read(
        self, detection: Any, scored: bool, to_base: Array, catalogue: Catalogue
    ) -> Detection | None:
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
        position, rotation = (to_base @ [*centre, 1])[:3], to_base[:3, :3] @ rotation_of(turn)
        own_color, _, rest = color.partition(":")
        if rest in DOUBTS:
            seen = Detection(own_color, centre, extent.tolist(), detection.id, score, doubt=rest)
            return seen.placed(position, rotation)
        if known := _known(color, extent, catalogue):
            rotation = rotation @ _own_axes(known.item, extent)
            seen = Detection.of_item(known.color, known.item, position, rotation, score)
            return replace(seen, label=detection.id)
        if not (name in self.classes or color in (UNSEEN, *self.colors, *ImageColor.colormap)):
            color = OBSTACLE
        seen = Detection(color, centre, extent.tolist(), detection.id, score)
        if self.size and not seen.is_obstacle and color != UNSEEN:
            seen = replace(seen, extent=[self.size] * 3)
        return seen.placed(position, rotation)


def class_id(seen: Detection) -> str:
    """A block's colour; `COLOR:SHAPE:LABEL` for an everyday object; or `COLOR:DOUBT`."""
    rest = (seen.item.shape, seen.item.label) if seen.item else (seen.doubt,) * bool(seen.doubt)
    return ":".join((seen.color, *rest))


def _known(name: str, extent: Array, catalogue: Catalogue) -> Known | None:
    """The everyday object that a class names: by its label, or as `class_id` writes it."""
    color, shape, label = (*name.split(":", 2), "", "")[:3]
    if not (label and shape in SHAPES):
        return catalogue.labelled(name, extent)
    if known := catalogue.labelled(label, extent):
        return known._replace(color=color)
    try:
        plain = "box" if shape == "mesh" else shape
        described = Described.model_validate({"label": label, "shape": plain, "size": [*extent]})
    except ValueError:
        return None
    return Known(described.item(), color)


def _own_axes(item: Item, extent: Array) -> Array:
    """(3, 3): the item's axes in its bounding box's, which a detector may list in another order."""
    orders = [list(order) for order in permutations(range(3))]
    errors = np.array([np.abs(extent[order] - item.size).max() for order in orders])
    errors[0] -= _SAME_SIDE
    axes = np.eye(3)[:, orders[errors.argmin() * extent.any()]]
    return np.asarray(axes * [np.linalg.det(axes), 1, 1])


def rotation_of(quaternion: Any) -> Array:
    """A `geometry_msgs/Quaternion` as a matrix. All zeros, as some leave it, means no turn."""
    parts = np.array([getattr(quaternion, axis) for axis in "xyzw"])
    if not np.isfinite(parts).all():
        raise PerceptionError("a detection holds NaN or infinite values")
    return np.asarray(Rotation.from_quat(parts).as_matrix()) if parts[:3].any() else np.eye(3)


def _xyz(vector: Any) -> Any:
    return np.array([vector.x, vector.y, vector.z])
