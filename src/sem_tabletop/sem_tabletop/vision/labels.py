"""Gives the things that were seen the labels that another detector has found."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from sem_core import Array
from sem_tabletop.geometry import rotation_about
from sem_tabletop.perception.detection import Detection
from sem_tabletop.vision.cloud import Cloud

_CORNERS = np.array(list(product((-0.5, 0.5), repeat=3)))
_LEAST_OVERLAP, _SAME_PLACE = 0.3, 0.03


class Label(NamedTuple):
    """A class, and where it is: a (3,) centre in the base frame, or (4,) pixel bounds."""

    name: str
    where: Array


class Labeller:
    """A label stays with a thing for as long as that stays in its place."""

    def __init__(self) -> None:
        self._kept: list[Label] = []

    def names(self, cloud: Cloud, seen: Sequence[Detection], labels: Sequence[Label]) -> list[str]:
        """Each detection's label, or the empty string."""
        names = [""] * len(seen)
        for given in (self._kept, labels):
            matches = np.reshape(
                [[_match(cloud, one, label) for label in given] for one in seen],
                (len(seen), len(given)),
            )
            for i, j in zip(*linear_sum_assignment(matches, maximize=True), strict=True):
                names[i] = given[j].name if matches[i, j] > _LEAST_OVERLAP else names[i]
        self._kept = [Label(n, one.position) for n, one in zip(names, seen, strict=True) if n]
        return names


def labelled(seen: Detection, name: str, mass: float | None) -> Detection:
    """The same object under another name, and if that is given, with another mass."""
    assert seen.item
    return replace(seen, item=replace(seen.item, label=name, mass=mass or seen.item.mass))


def _match(cloud: Cloud, seen: Detection, label: Label) -> float:
    if len(label.where) == 3:
        reach = max(_SAME_PLACE, max(seen.extent) / 2)
        return max(0.0, 1 - 0.7 * float(np.linalg.norm(seen.position - label.where)) / reach)
    corners = (_CORNERS * seen.extent) @ rotation_about(2, seen.yaw).T + seen.position
    pixels, other = cloud.project(corners)[0], label.where.reshape(2, 2)
    low, high = pixels.min(axis=0), pixels.max(axis=0)
    shared = (np.minimum(high, other[1]) - np.maximum(low, other[0])).clip(0).prod()
    return float(shared / ((high - low).prod() + np.diff(other, axis=0).prod() - shared))
