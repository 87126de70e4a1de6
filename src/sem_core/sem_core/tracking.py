"""Turns frames of detections into blocks with lasting identities."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from sem_core.errors import PerceptionError
from sem_core.state import DEFAULT_SIZE, MAX_BLOCKS, Array, State

WINDOW = 6
HIDDEN_S = 1.0
# Between the means of the window's halves; about three sigma of 3 mm detection noise.
_MOVING = 0.007


@dataclass(frozen=True, eq=False)
class Detection:
    """One block in one frame. `label` is the detector's own id, if it gives one."""

    color: str
    position: Array
    size: float = 0.0
    label: str = ""


@dataclass(eq=False)
class _Track:
    color: str
    label: str
    id: int | None = None
    missed: int = 0
    seen: deque[tuple[float, Detection]] = field(default_factory=lambda: deque(maxlen=WINDOW))

    @property
    def positions(self) -> Array:
        return np.array([detection.position for _, detection in self.seen])


class Tracker:
    """A block counts once it has been seen `WINDOW` times, and from then on is never dropped.

    Forgetting a hidden block could make a goal look met, so its absence is a problem instead.
    """

    def __init__(self) -> None:
        self._tracks: list[_Track] = []
        self._now = 0.0

    def update(self, time: float, detections: Sequence[Detection]) -> None:
        """Take in one frame, made at `time` seconds."""
        if len(detections) > MAX_BLOCKS:
            raise PerceptionError(f"{len(detections)} detections, but the limit is {MAX_BLOCKS}")
        if not all(np.isfinite([*d.position, d.size]).all() for d in detections):
            raise PerceptionError("a detection holds NaN or infinite values")
        self._now = time
        matches = self._match(detections)
        for track in self._tracks:
            track.missed += 1
        for index, detection in enumerate(detections):
            if index not in matches:
                self._tracks.append(_Track(detection.color, detection.label))
            track = matches.get(index, self._tracks[-1])
            track.missed, track.label = 0, detection.label
            track.seen.append((time, detection))
        self._tracks = [t for t in self._tracks if t.id is not None or t.missed < WINDOW]
        confirmed = [t for t in self._tracks if t.id is None and len(t.seen) == WINDOW]
        for track in sorted(confirmed, key=lambda t: (t.color, *t.positions.mean(0).round(2))):
            used = {t.id for t in self._tracks if t.id is not None}
            own = int(track.label) if track.label.isdecimal() and len(track.label) < 10 else None
            track.id = own if own is not None and own not in used else max(used, default=-1) + 1

    def state(self) -> State | None:
        """The blocks by rising id, each at the mean of its last detections."""
        tracks = sorted(self._blocks(), key=lambda track: track.id or 0)
        if not tracks:
            return None
        sizes = [d.size for track in tracks for _, d in track.seen if d.size > 0]
        return State(
            tuple(track.id or 0 for track in tracks),
            tuple(track.color for track in tracks),
            np.array([track.positions.mean(axis=0) for track in tracks]),
            round(float(np.median(sizes)), 3) if sizes else DEFAULT_SIZE,
        )

    def since(self) -> float:
        """The time of the oldest detection in `state`."""
        return min((track.seen[0][0] for track in self._blocks()), default=0.0)

    def incomplete(self) -> bool:
        """Whether something has been seen that is not yet part of `state`."""
        return any(track.id is None and len(track.seen) > 1 for track in self._tracks)

    def problem(self) -> str:
        """Why `state` must not be acted on, or the empty string."""
        for track in self._blocks():
            name, positions = f"block {track.id} ({track.color})", track.positions
            if track.missed >= WINDOW and self._now - track.seen[-1][0] > HIDDEN_S:
                return f"{name} is hidden; if it was taken away, call world_state/reset"
            early, late = positions[: WINDOW // 2], positions[WINDOW // 2 :]
            if np.abs(early.mean(axis=0) - late.mean(axis=0)).max() > _MOVING:
                return f"{name} is moving"
        if self.incomplete():
            return "a new block is coming into view"
        return "" if self._blocks() else "no block is detected"

    def _blocks(self) -> list[_Track]:
        return [track for track in self._tracks if track.id is not None]

    def _match(self, detections: Sequence[Detection]) -> dict[int, _Track]:
        if not (self._tracks and detections):
            return {}
        # A median, so that one wrong match is undone in the next frame.
        last = np.array([np.median(track.positions, axis=0) for track in self._tracks])
        gaps = np.linalg.norm(np.array([d.position for d in detections])[:, None] - last, axis=2)
        labels = [d.label for d in detections]
        unique = [label if labels.count(label) == 1 else "" for label in labels]
        named = np.array([[bool(u) and u == t.label for t in self._tracks] for u in unique])
        alike = np.array([[d.color == t.color for t in self._tracks] for d in detections])
        # The root makes one long move cheaper than two short ones, so still blocks keep their ids.
        costs = np.sqrt(gaps.clip(max=25)) + 10 * ~named + 1000 * ~(alike | named)
        costs += [0.05 * (track.id is None) for track in self._tracks]
        pairs = zip(*linear_sum_assignment(costs), strict=True)
        return {int(i): self._tracks[j] for i, j in pairs if costs[i, j] < 1000}
