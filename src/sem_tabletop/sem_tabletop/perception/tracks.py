"""The evidence that something of one colour is at one place.

Tracks know nothing of identity. A wrong colour or position in one frame starts a track of its own,
which fades, and so never spoils the track that is right.
"""

import statistics
from collections import Counter, deque
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from sem_core import Array
from sem_tabletop.geometry import Box
from sem_tabletop.perception.detection import Detection

WINDOW = 6
# Evidence is a log-likelihood ratio between a block, seen in 70% of frames, and a ghost, seen in
# 20%, in units of one sighting.
CERTAIN, _MOST_EVIDENCE, _MISS = 8.0, 12.0, 0.75
_HISTORY, _FORGOTTEN = 45, 15
_GATE = 0.02
# Between the means of the window's halves; about three sigma of 3 mm detection noise.
_MOVING = 0.007
_CLEARLY_SURER = 1.25


class Sighting(NamedTuple):
    """A detection, with its frame's number and stamp."""

    frame: int
    time: float
    detection: Detection


@dataclass(eq=False)
class Track:
    """`missed` counts the frames since its last sighting; `still_since` is a frame's number."""

    born: int
    sightings: deque[Sighting] = field(default_factory=lambda: deque(maxlen=_HISTORY))
    evidence: float = 0.0
    missed: int = 0
    was_certain: bool = False
    still_since: int = 0
    _rest: Array | None = None

    @property
    def last(self) -> Detection:
        """Its newest detection."""
        return self.sightings[-1].detection

    @cached_property
    def position(self) -> Array:
        """The mean of the window, without the extremes along each axis."""
        ordered = np.sort(self._positions(), axis=0)
        return np.asarray((ordered[1:-1] if len(ordered) > 2 else ordered).mean(axis=0))

    @property
    def since(self) -> float:
        """The stamp of the oldest sighting in `position`."""
        return self._recent(WINDOW)[0].time

    @cached_property
    def moving(self) -> bool:
        """Whether the window's halves disagree."""
        early, late = np.array_split(self._positions(), 2)
        return bool(np.abs(early.mean(axis=0) - late.mean(axis=0)).max() > _MOVING)

    @cached_property
    def score(self) -> float:
        """The detector's usual score for it."""
        return statistics.median(s.detection.score for s in self._recent(2 * WINDOW))

    @cached_property
    def row(self) -> Array:
        """Position, yaw and size, once each sighting's axes are matched to the newest one's."""
        rows = np.array([s.detection.row for s in self._recent(WINDOW)])
        quarters = np.rint((rows[:, Box.YAW] - rows[-1, Box.YAW]) / (np.pi / 2))
        rows[:, Box.YAW] -= quarters * np.pi / 2
        rows[:, Box.FOOTPRINT] = np.where(
            quarters[:, None] % 2, rows[:, [Box.SIZE_Y, Box.SIZE_X]], rows[:, Box.FOOTPRINT]
        )
        return np.concatenate([self.position, np.median(rows[:, Box.YAW :], axis=0)])

    @cached_property
    def label(self) -> str | None:
        """The id that the detector mostly gives it, which may be empty; None if there is none."""
        labels = [s.detection.label for s in self._recent(2 * WINDOW)]
        label, count = Counter(labels).most_common(1)[0]
        return label if count > 0.6 * len(labels) else None

    def add(self, sighting: Sighting) -> None:
        """Take in one more."""
        self.sightings.append(sighting)
        for name in ("position", "moving", "score", "row", "label"):
            vars(self).pop(name, None)
        if self._rest is None or np.abs(self.position - self._rest).max() > _MOVING:
            self._rest, self.still_since = self.position, sighting.frame

    def presence(self, frame: int) -> float:
        """The share of recent frames that show it."""
        span = min(_HISTORY, frame - self.born + 1)
        return sum(s.frame > frame - span for s in self.sightings) / span

    def _recent(self, count: int) -> list[Sighting]:
        return list(self.sightings)[-count:]

    def _positions(self) -> Array:
        return np.array([s.detection.position for s in self._recent(WINDOW)])


class Tracks:
    """Every track that has been seen lately, or that a block still rests on."""

    def __init__(self) -> None:
        self.all: list[Track] = []
        self.frame = 0

    def update(self, time: float, detections: Sequence[Detection], kept: Collection[Track]) -> None:
        """Take in one frame, whose surest detections come first."""
        self.frame += 1
        detections = [d for d in detections if not _outvoted(d, detections)]
        matched = self._match(detections)
        for detection in detections:
            twins = (other for other in matched if _alike(detection, other))
            if not any(detection.coincides(twin) for twin in twins):
                matched[detection] = Track(self.frame)
                self.all.append(matched[detection])
        for detection, track in matched.items():
            track.add(Sighting(self.frame, time, detection))
        for track in self.all:
            track.missed = self.frame - track.sightings[-1].frame
            change = -_MISS if track.missed else 1.0
            track.evidence = min(max(track.evidence + change, 0.0), _MOST_EVIDENCE)
            track.was_certain = track.evidence >= CERTAIN or (
                track.was_certain and track.evidence > 0
            )
        doubled = self._doubled(kept)
        self.all = [s for s in self.all if s in kept or not (s in doubled or _faded(s))]

    def _match(self, detections: Sequence[Detection]) -> dict[Detection, Track]:
        if not (self.all and detections):
            return {}
        places = np.array([track.position for track in self.all])
        gaps = np.linalg.norm(np.array([d.position for d in detections])[:, None] - places, axis=2)
        gates = [max(_GATE, max(d.extent) / 2 * d.is_obstacle) for d in detections]
        kinds = np.array([_kind(d) for d in detections])[:, None]
        allowed = (gaps < np.array(gates)[:, None]) & (kinds == [_kind(s.last) for s in self.all])
        pairs = zip(*linear_sum_assignment(np.where(allowed, gaps, 1e3)), strict=True)
        return {detections[i]: self.all[j] for i, j in pairs if allowed[i, j]}

    def _doubled(self, kept: Collection[Track]) -> set[Track]:
        """The weaker of two tracks that take turns at one thing's detections."""
        fresh = [track for track in self.all if track.missed <= 1]
        return {
            min(a, b, key=lambda track: (track in kept, track.evidence))
            for a, b in combinations(fresh, 2)
            if a.missed != b.missed and _alike(a.last, b.last) and a.last.coincides(b.last)
        }


def _kind(detection: Detection) -> str:
    return "" if detection.is_obstacle else detection.kind


def _alike(a: Detection, b: Detection) -> bool:
    return _kind(a) == _kind(b)


def _outvoted(detection: Detection, frame: Sequence[Detection]) -> bool:
    """Whether the same frame gives the same thing another class, and a clearly better score."""
    surer = (other for other in frame if other.score > _CLEARLY_SURER * detection.score)
    return not (detection.is_obstacle or detection.doubt) and any(
        not _alike(detection, other) and detection.coincides(other) for other in surer
    )


def _faded(track: Track) -> bool:
    return (
        track.missed >= (_FORGOTTEN if len(track.sightings) > 1 else WINDOW) and not track.evidence
    )
