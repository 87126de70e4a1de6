"""Gives the tracks lasting identities, and says when they must not be acted on.

A block that is still seen where it was, in its colour, is that block, whatever id the detector
now gives it. Those ids only name a new block, and help to find one that has moved.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from sem_core import Array
from sem_tabletop.geometry import Box, bottom, depth_inside, inside_any, separation, top
from sem_tabletop.perception.detection import DOUBTS, UNSEEN, Detection, envelope, relevant
from sem_tabletop.perception.tracks import CERTAIN, WINDOW, Track, Tracks
from sem_tabletop.state import (
    LONGEST_SIDE,
    MAX_BLOCKS,
    SHORTEST_SIDE,
    WIDEST_GRASP,
    State,
)
from sem_tabletop.workcell import Workcell

HIDDEN_S, GONE_S = 1.0, 3.0
NOTHING_SEEN = "no block is detected"
_GONE_FRAMES = 15
_SAME_PLACE, _ON = 0.02, 0.008
_LEAST_SCORE = 0.25
_WORTH_WAITING, _INTERMITTENT_SHARE = 3.0, 1 / 3
# An obstacle hides what is within this many times its height, from a camera 30 degrees up or more.
_SHADOW = 1.75
_RESET = "call world_state/reset"


@dataclass(eq=False)
class _Block:
    """`anchor` is its place when all were last seen at rest; `cover` a higher box that it met."""

    id: int
    color: str
    label: str
    track: Track
    anchor: Array
    sides: Array
    cover: Array | None = None
    unseen_s: float = 0.0
    empty_s: float = 0.0
    handled: bool = False

    def __str__(self) -> str:
        item = self.track.last.item
        return f"the {item.label} (object {self.id})" if item else f"block {self.id} ({self.color})"

    @property
    def lost(self) -> bool:
        return self.track.missed >= WINDOW


class Tracker:
    """Forgetting a hidden block could make a goal look met, so only a certain absence counts."""

    def __init__(self, cell: Workcell) -> None:
        self._cell, self._space, self._tracks = cell, envelope(cell), Tracks()
        self._blocks: list[_Block] = []
        self._time, self._next_id = 0.0, 0
        self._arm_away, self._unseen = False, np.empty((0, 7))

    def note_arm(self, away: bool, handled: Collection[int]) -> None:
        """Say whether the arm is away from home, and which blocks it may have moved."""
        self._arm_away = away
        for block in self._blocks:
            block.handled |= block.id in handled and not away

    def note_cell(self, cell: Workcell) -> None:
        """Say where the fixtures are now."""
        self._cell, self._space = cell, envelope(cell)

    def newcomers(self) -> Array:
        """(N, 7) boxes that a moving arm must heed at once: obstacles, and objects that are new.

        An object whose kind is missing elsewhere may be the one that the arm is moving.
        """
        missing, taken = {b.color for b in self._blocks if b.track.missed}, self._taken()
        rows = [
            track.last.row
            for track in self._tracks.all
            if track.missed <= 1 and track not in taken
            if track.last.is_obstacle
            or (track.evidence >= _WORTH_WAITING and track.last.kind not in missing)
        ]
        return np.reshape(rows, (-1, 7))

    def update(self, time: float, detections: Sequence[Detection]) -> list[str]:
        """Take in one frame, made at `time` seconds; returns the blocks found to be gone."""
        things = [seen for seen in detections if seen.color != UNSEEN]
        self._tracks.update(time, relevant(things, self._cell, self._space), self._taken())
        elapsed, self._time = min(max(time - self._time, 0.0), 0.5), time
        certain = [
            track for track in self._free() if track.evidence >= CERTAIN and not track.missed
        ]
        usable = [track for track in certain if not self._doubt(track)]
        for color in sorted({track.last.kind for track in usable}):
            self._identify(color, [track for track in usable if track.last.kind == color])
        for block in self._blocks:
            block.unseen_s = block.unseen_s + elapsed if block.track.missed else 0.0
            block.empty_s = block.empty_s + elapsed if self._place_is_empty(block) else 0.0
            if not (block.track.missed or self._arm_away):
                block.handled = False
        if not any(self._is_missing(block) or block.track.moving for block in self._blocks):
            for block in self._blocks:
                block.anchor, block.label = block.track.position, block.track.label or ""
            if not any(0 < block.track.missed < WINDOW for block in self._blocks):
                self._note_covers()
        gone = [b for b in self._blocks if b.empty_s > GONE_S and b.track.missed >= _GONE_FRAMES]
        self._blocks = [b for b in self._blocks if b not in gone and not self._was_a_piece(b)]
        hidden = [seen.row for seen in detections if seen.color == UNSEEN]
        self._unseen = np.reshape(hidden[:MAX_BLOCKS], (-1, 7))
        return list(map(str, gone))

    def state(self) -> State | None:
        """The blocks by rising id, each where it was last seen."""
        if not self._blocks:
            return None
        blocks = sorted(self._blocks, key=lambda block: block.id)
        rows = np.array([block.track.row for block in blocks])
        rows[:, Box.SIZE] = rows[:, Box.SIZE].clip(SHORTEST_SIDE, LONGEST_SIDE).round(4)
        shortest = np.arange(len(rows)), 4 + rows[:, Box.SIZE].argmin(axis=1)
        rows[shortest] = rows[shortest].clip(max=WIDEST_GRASP)
        ids, seen = tuple(block.id for block in blocks), [block.track.last for block in blocks]
        turns = np.array([np.eye(3) if one.rotation is None else one.rotation for one in seen])
        colors, items = tuple(one.color for one in seen), [one.item for one in seen]
        obstacles = np.array([track.row for track in self._obstacles()])
        state = State.posed(ids, colors, items, rows, turns, centred=True)
        return state.among(obstacles, self._unseen)

    def since(self) -> float:
        """The time of the oldest detection in `state`, leaving out covered blocks."""
        awaited = [block for block in self._blocks if not block.lost or self._is_missing(block)]
        # An obstacle that is no longer seen is waited for until it has faded.
        fading = [track for track in self._obstacles() if track.missed >= WINDOW]
        return min((t.since for t in (*fading, *(b.track for b in awaited))), default=0.0)

    def omission(self) -> str:
        """What is in the cell but not in `state`, or the empty string."""
        if (count := len(self._obstacles())) > MAX_BLOCKS:
            return f"{count} obstacles are seen, but the limit is {MAX_BLOCKS}"
        if len(self._blocks) > MAX_BLOCKS:
            return f"{len(self._blocks)} blocks are seen, but the limit is {MAX_BLOCKS}"
        taken = {*self._taken(), *self._obstacles()}
        for track in self._tracks.all:
            if track not in taken and (doubt := self._unexplained(track)):
                return doubt
        return ""

    def problem(self) -> str:
        """Why `state` must not be acted on, or the empty string."""
        return self.omission() or next(self._block_problems(), "")

    def _block_problems(self) -> Iterator[str]:
        if not self._blocks:
            yield NOTHING_SEEN
        for block in self._blocks:
            if self._is_missing(block) and block.unseen_s > HIDDEN_S:
                since = " since the arm came near it" if block.handled else ""
                advice = " while the arm is away from home"
                yield f"{block} is hidden" + (
                    advice if self._arm_away else f"{since}; if it is gone, {_RESET}"
                )
            elif block.track.moving:
                yield f"{block} is moving"

    def _obstacles(self) -> list[Track]:
        return [track for track in self._tracks.all if track.last.is_obstacle and track.was_certain]

    def _taken(self) -> set[Track]:
        return {block.track for block in self._blocks}

    def _free(self) -> list[Track]:
        taken = self._taken()
        return [s for s in self._tracks.all if s not in taken and not s.last.is_obstacle]

    def _unexplained(self, track: Track) -> str:
        """Why a track that is no block cannot be dismissed as a false detection."""
        if track.evidence >= _WORTH_WAITING:
            return (track.was_certain and self._doubt(track)) or "something new is coming into view"
        if len(track.sightings) < 4 or track.missed >= WINDOW:
            return ""
        share = track.presence(self._tracks.frame)
        on_a_block = any(track.last.coincides(block.track.last) for block in self._blocks)
        if share > _INTERMITTENT_SHARE and track.score >= _LEAST_SCORE and not on_a_block:
            return (
                f"{_thing(track)} is detected only intermittently; check the lighting or min_score"
            )
        return ""

    def _doubt(self, track: Track) -> str:
        """Why a steady track cannot be taken for a block."""
        color, label = track.last.kind, track.label
        if track.last.doubt:
            return f"{_thing(track)} {DOUBTS[track.last.doubt]}"
        missing = [block for block in self._blocks if block.lost and block.color == color]
        expected = bool(label) and any(block.label == label for block in missing)
        if track.score < _LEAST_SCORE and not expected:
            return (
                f"{_thing(track)} is seen steadily but scores only {track.score:.2f}; "
                "if it is false, raise min_score"
            )
        for block in self._blocks:
            same_label = bool(label) and label == block.label
            if block.color == color:
                continue
            if track.last.coincides(block.track.last):
                # To exchange two blocks, a hand must leave the place empty for a moment.
                emptied = block.track.sightings[-1].frame < track.born - WINDOW
                recolored = same_label or not (block.lost and (expected or emptied))
            else:
                recolored = same_label and block.lost and not missing
            if recolored:
                return f"{block} is now seen as {color}; if it was exchanged, {_RESET}"
        for rival in self._free():
            disputed = rival is not track and rival.evidence >= _WORTH_WAITING
            if disputed and rival.last.kind != color and rival.last.coincides(track.last):
                return f"{_thing(track)} is also seen as {rival.last.kind}"
        return ""

    def _identify(self, color: str, new: list[Track]) -> None:
        """Share the new tracks among the blocks that have left their anchors; the rest are new."""
        own = [block for block in self._blocks if block.color == color]
        moved = [
            block
            for block in own
            if self._is_missing(block)
            or _gap(block.anchor, block.track.position) > _SAME_PLACE
            or any(_came_out(block, track) for track in new)
        ]
        tracks = [*new, *(block.track for block in moved if not block.lost)]
        vacated = [block.track for block in moved if block.lost]
        costs = np.array([[_mismatch(block, track) for track in tracks] for block in moved])
        chosen = dict(zip(*linear_sum_assignment(costs.reshape(-1, len(tracks))), strict=True))
        unplaced = [block for row, block in enumerate(moved) if row not in chosen]
        for block in sorted(unplaced, key=lambda block: not block.lost):
            block.track = block.track if block.track in vacated else vacated[0]
            vacated.remove(block.track)
        for row, column in chosen.items():
            moved[row].track = tracks[column]
        # A block that has just gone missing may yet turn out to be one of these.
        if not any(
            0 < block.track.missed < WINDOW and block.track.evidence < CERTAIN for block in own
        ):
            taken = self._taken()
            for track in sorted(tracks, key=lambda track: tuple(track.position.round(2))):
                if track not in taken:
                    self._add(track)

    def _add(self, track: Track) -> None:
        label = track.label
        if label is None and len(track.sightings) < 4 * WINDOW:
            return
        number = int(label) if label and label.isdecimal() and len(label) < 10 else None
        if number is None or number in [block.id for block in self._blocks]:
            number = self._next_id
        self._next_id = max(self._next_id, number + 1)
        self._blocks.append(
            _Block(number, track.last.kind, label or "", track, track.position, track.row[Box.SIZE])
        )

    def _note_covers(self) -> None:
        rows = np.reshape([block.track.row for block in self._blocks], (-1, 7))
        over = (top(rows) > top(rows)[:, None] + _ON) & (separation(rows[:, None], rows) < _ON)
        for block, others in zip(self._blocks, over, strict=True):
            lying = rows[others][np.argsort(-bottom(rows[others]))]
            block.cover = lying[0] if len(lying) else None

    def _is_missing(self, block: _Block) -> bool:
        """Not seen, nor under a block that has stayed where it lay on it."""
        if not block.lost or block.cover is None or bottom(block.cover) < block.anchor[2]:
            return block.lost
        seen = (other.track.position for other in self._blocks if not other.lost)
        return all(_gap(place, block.cover[Box.POSITION]) > _ON / 2 for place in seen)

    def _was_a_piece(self, piece: _Block) -> bool:
        """Whether it has turned out to be a part of something that is now seen in its place.

        That happens to a block that something lay across, and to a thing that had no name.
        """
        if not piece.lost:
            return False
        seen = [t for t in self._tracks.all if not t.missed and not t.last.is_obstacle]
        if piece.track.last.is_nameless and not piece.handled:
            seen = [t for t in seen if t.evidence >= CERTAIN and not t.last.is_nameless]
        else:
            seen = [t for t in seen if t in self._taken() and t.last.kind == piece.color]
            seen *= piece.cover is not None
        rows = np.reshape([track.row for track in seen], (-1, 7))
        return bool(inside_any(piece.track.position[None], rows, 0)[0])

    def _place_is_empty(self, block: _Block) -> bool:
        """Whether nothing but its removal explains why a block is not seen where it rested."""
        if not block.track.missed or self._arm_away or block.handled:
            return False
        # When many vanish at once, something is in front of the camera.
        few_lost = 2 * sum(other.lost for other in self._blocks) <= len(self._blocks)
        others = [
            s for s in self._tracks.all if s.evidence >= _WORTH_WAITING and s is not block.track
        ]
        return few_lost and not any(_may_hide(track, block.track) for track in others)


def _came_out(block: _Block, track: Track) -> bool:
    """Whether a new track is a block that was taken from under the edge of its cover."""
    if not block.lost or block.cover is None or depth_inside(block.anchor, block.cover) > 0:
        return False
    return bool(np.abs(np.sort(block.sides) - np.sort(track.row[Box.SIZE])).max() < _ON / 2)


def _may_hide(other: Track, unseen: Track) -> bool:
    if not (other.last.is_obstacle or other.last.item):
        return bool(
            _gap(other.position[:2], unseen.position[:2]) < 0.9 * unseen.row[Box.SIZE].max()
        )
    gap = float(separation(other.row, unseen.row))
    seen_beside_it = other.still_since + 3 * WINDOW <= unseen.sightings[-1].frame
    if seen_beside_it and gap > _SAME_PLACE:
        return False
    return bool(gap < max(_SAME_PLACE, _SHADOW * float(top(other.row) - bottom(unseen.row))))


def _mismatch(block: _Block, track: Track) -> float:
    gap = _gap(block.anchor, track.position)
    other_label = bool(block.label) and block.label != track.label
    other_size = np.abs(np.sort(block.sides) - np.sort(track.row[Box.SIZE])).max()
    # The root makes one long move cheaper than two short ones.
    return -10.0 if gap < _SAME_PLACE else gap**0.5 + 2.0 * other_label + 50 * other_size


def _gap(a: Array, b: Array) -> float:
    return math.dist(a, b)


def _where(track: Track) -> str:
    return "({:.2f}, {:.2f}, {:.2f})".format(*track.position)


def _thing(track: Track) -> str:
    return f"something {track.last.kind[:40]} at {_where(track)}"
