"""Keeps the objects that have gone out of view, and the best view of each."""

from typing import NamedTuple

import numpy as np

from sem_core import Array
from sem_tabletop.geometry import Box, bottom, inside_any, points_in, separation, top
from sem_tabletop.perception.detection import Detection
from sem_tabletop.vision.cloud import Cloud
from sem_tabletop.vision.fitting import inner_points

# An object is gone if the camera looks through this share of it, and hidden if this much is.
_SEEN_THROUGH, _HIDDEN = 0.25, 0.25
_AROUND, _SPACING, _SAME_VIEW, _CLEARLY_BETTER = 0.008, 0.015, 0.005, 0.1


class _Kept(NamedTuple):
    """`whole` says that neither the arm nor the edge of the picture cut it, as seen from `eye`."""

    seen: Detection
    whole: bool
    eye: Array

    @property
    def worth(self) -> float:
        seen = self.seen
        return 4 * self.whole + 2 * (not seen.doubt) + (not seen.is_nameless) + seen.score


class Memory:
    """A frame overrules what the same view has shown. Other views must be refuted or bettered."""

    def __init__(self) -> None:
        self._kept: list[_Kept] = []

    @property
    def detections(self) -> list[Detection]:
        """Every object, as it was best seen."""
        return [one.seen for one in self._kept]

    @property
    def seen_whole(self) -> list[Detection]:
        """Those that some view has shown uncut."""
        return [one.seen for one in self._kept if one.whole]

    def forget(self, boxes: Array) -> None:
        """Drop the objects whose centres are in these (N, 7) boxes."""
        self._kept = [k for k in self._kept if not inside_any(k.seen.position[None], boxes, 0)[0]]

    def update(self, cloud: Cloud, arm: Array, found: list[Detection]) -> None:
        """Take in what one frame shows. `arm` marks the cloud's pixels that show the arm."""
        old = [one for one in self._kept if _stands(one, cloud, arm)]
        new = [_Kept(seen, is_whole(seen, cloud, arm), cloud.eye) for seen in found]
        new = [
            one
            for one in new
            if not any(_are_one(one, o) and o.worth > one.worth + _CLEARLY_BETTER for o in old)
        ]
        self._kept = [*new, *(o for o in old if not any(_are_one(one, o) for one in new))]


def _stands(one: _Kept, cloud: Cloud, arm: Array) -> bool:
    seen = one.seen
    if cloud.is_free(inner_points(seen)).mean() > _SEEN_THROUGH:
        return False
    same_view = np.abs(one.eye - cloud.eye).max() < _SAME_VIEW
    if not is_whole(seen, cloud, arm):
        return one.whole or not same_view
    lid = seen.row.copy()
    lid[2], lid[Box.HEIGHT] = top(lid), 0.0
    hidden = cloud.is_hidden(points_in(lid, _SPACING)).mean() > _HIDDEN
    return one.whole and not seen.doubt and (hidden or not same_view)


def is_whole(seen: Detection, cloud: Cloud, arm: Array) -> bool:
    """Whether a thing is cut neither by the edge of the picture nor by the `arm`'s pixels."""
    grown = seen.row + np.array([0, 0, 0, 0, 2, 2, 0]) * _AROUND
    inside, pixels, _ = cloud.pixels_of(points_in(grown, _SPACING))
    rows, columns = np.divmod(pixels, cloud.frame.depth.shape[1])
    return bool(inside.all() and not arm[rows // cloud.step, columns // cloud.step].any())


def _are_one(a: _Kept, b: _Kept) -> bool:
    """Whether the middle of one is inside the other, unless one lies in the other as in a bowl."""
    for inner, outer in ((a, b), (b, a)):
        shape = outer.seen.item and outer.seen.item.shape
        hollow = shape == "bowl" or (shape == "mesh" and outer.whole)
        if hollow and inner.whole and inner.worth > 7 and inner.seen.kind != outer.seen.kind:
            return inner.seen.coincides(outer.seen)
    if not (a.whole and b.whole):
        # What is cut off is placed and measured badly, so any overlap will do.
        x, y = a.seen.row, b.seen.row
        shared = min(top(x), top(y)) - max(bottom(x), bottom(y))
        comparable = a.whole or b.whole or a.seen.kind == b.seen.kind
        if comparable and min(shared, -separation(x, y)) > _AROUND / 2:
            return True
    return any(
        inside_any(inner.seen.position[None], outer.seen.row[None], _AROUND * (not inner.whole))[0]
        for inner, outer in ((a, b), (b, a))
    )
