"""Moves labels apart, so that none covers another from where they are looked at."""

import unicodedata
from collections.abc import Sequence

import numpy as np

from sem_core import Array

# In line heights: the width of a letter, the room around a label, and how far one may move.
_LETTER, _MARGIN, _FARTHEST = 0.6, 0.45, 14
_SIDEWAYS, _UPWARDS = np.mgrid[
    -_FARTHEST : _FARTHEST + 0.1 : 0.5, -_FARTHEST : _FARTHEST + 0.1 : 0.5
]
_MOVES = np.column_stack([_SIDEWAYS.ravel(), _UPWARDS.ravel()])
# Of two equal moves the upward one comes first, since what is labelled is below.
_MOVES = _MOVES[np.argsort(np.linalg.norm(_MOVES - [0, 0.2], axis=1), kind="stable")]


class View:
    """A camera at `eye` that looks at `target`, with z up."""

    def __init__(self, eye: Array, target: Array) -> None:
        ahead = (target - eye) / np.linalg.norm(target - eye)
        yaw = np.arctan2(ahead[1], ahead[0])
        right = np.array([np.sin(yaw), -np.cos(yaw), 0.0])
        self._eye, self._axes = eye, np.array([right, np.cross(right, ahead), ahead])

    def depths(self, points: Array) -> Array:
        """(N,) distances of (N, 3) points along the line of sight; negative behind the camera."""
        return np.asarray((points - self._eye) @ self._axes[2])

    def spread(self, anchors: Array, texts: Sequence[str], heights: Array) -> Array:
        """Return the (N, 3) centres of the labels: each at the nearest place that is still free.

        `heights` are those of their lines, in metres at their anchors.
        """
        centres, taken = np.array(anchors, float), np.empty((0, 4))
        for k, depth in enumerate(self.depths(anchors)):
            if depth <= 0:
                continue
            line = heights[k] / depth
            half = line * (_extent(texts[k]) + _MARGIN) / 2
            spot = self._axes[:2] @ (anchors[k] - self._eye) / depth
            # Nearly every label fits close by, so the far places are looked at only if need be.
            for moves in np.split(_MOVES, [1, 200]):
                tried = spot + line * moves
                apart = np.abs(tried[:, None] - taken[:, :2]) >= half + taken[:, 2:]
                if (free := apart.any(axis=2).all(axis=1)).any():
                    centres[k] += heights[k] * moves[free.argmax()] @ self._axes[:2]
                    taken = np.vstack([taken, [*tried[free.argmax()], *half]])
                    break
        return centres


def _extent(text: str) -> Array:
    lines = text.split("\n")
    widths = [
        sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in line) for line in lines
    ]
    return np.array([_LETTER * max(widths), len(lines)])
