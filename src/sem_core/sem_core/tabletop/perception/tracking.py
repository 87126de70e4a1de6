"""Gives the spots lasting identities, and says when they must not be acted on.

A block that is still seen where it was, in its colour, is that block, whatever id the detector
now gives it. Those ids only name a new block, and help to find one that has moved.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from sem_core.state import Array
from sem_core.tabletop.geometry import bottom, depth_inside, separation, top
from sem_core.tabletop.perception.detection import Detection, envelope, relevant
from sem_core.tabletop.perception.spots import CERTAIN, WINDOW, Spot, Spots
from sem_core.tabletop.state import (
    LONGEST_SIDE,
    MAX_BLOCKS,
    SHORTEST_SIDE,
    SIZE,
    WIDEST_GRASP,
    State,
)
from sem_core.tabletop.workcell import Workcell

HIDDEN_S, GONE_S = 1.0, 3.0
_GONE_FRAMES = 15
_SAME_PLACE, _ON = 0.02, 0.008
_LEAST_SCORE = 0.25
_WORTH_WAITING, _TOO_OFTEN_FOR_A_GHOST = 3.0, 1 / 3
# An obstacle hides what is within this many times its height, from a camera 30 degrees up or more.
_SHADOW = 1.75
_RESET = "call world_state/reset"


@dataclass(eq=False)
class _Block:
    """`anchor` is its place when all were last seen at rest; `cover` a higher box that it met."""

    id: int
    color: str
    label: str
    spot: Spot
    anchor: Array
    sides: Array
    cover: Array | None = None
    unseen_s: float = 0.0
    empty_s: float = 0.0
    handled: bool = False

    def __str__(self) -> str:
        return f"block {self.id} ({self.color})"

    @property
    def lost(self) -> bool:
        return self.spot.missed >= WINDOW


class Tracker:
    """Forgetting a hidden block could make a goal look met, so only a certain absence counts."""

    def __init__(self, cell: Workcell) -> None:
        self._cell, self._space, self._spots = cell, envelope(cell), Spots()
        self._blocks: list[_Block] = []
        self._time, self._next_id = 0.0, 0
        self._arm_away = False

    def note_arm(self, away: bool, handled: Collection[int]) -> None:
        """Say whether the arm is away from home, and which blocks it may have moved."""
        self._arm_away = away
        for block in self._blocks:
            block.handled |= block.id in handled and not away

    def update(self, time: float, detections: Sequence[Detection]) -> list[str]:
        """Take in one frame, made at `time` seconds; returns the blocks found to be gone."""
        self._spots.update(time, relevant(detections, self._cell, self._space), self._taken())
        elapsed, self._time = min(max(time - self._time, 0.0), 0.5), time
        certain = [spot for spot in self._free() if spot.evidence >= CERTAIN and not spot.missed]
        usable = [spot for spot in certain if not self._doubt(spot)]
        for color in sorted({spot.last.color for spot in usable}):
            self._identify(color, [spot for spot in usable if spot.last.color == color])
        for block in self._blocks:
            block.unseen_s = block.unseen_s + elapsed if block.spot.missed else 0.0
            block.empty_s = block.empty_s + elapsed if self._place_is_empty(block) else 0.0
            if not (block.spot.missed or self._arm_away):
                block.handled = False
        if not any(self._is_missing(block) or block.spot.moving for block in self._blocks):
            for block in self._blocks:
                block.anchor, block.label = block.spot.position, block.spot.label or ""
            if not any(0 < block.spot.missed < WINDOW for block in self._blocks):
                self._note_covers()
        gone = [b for b in self._blocks if b.empty_s > GONE_S and b.spot.missed >= _GONE_FRAMES]
        self._blocks = [b for b in self._blocks if b not in gone and not self._was_a_piece(b)]
        return list(map(str, gone))

    def state(self) -> State | None:
        """The blocks by rising id, each where it was last seen."""
        if not self._blocks:
            return None
        blocks = sorted(self._blocks, key=lambda block: block.id)
        rows = np.array([block.spot.row for block in blocks])
        rows[:, SIZE] = rows[:, SIZE].clip(SHORTEST_SIDE, LONGEST_SIDE).round(4)
        shortest = np.arange(len(rows)), 4 + rows[:, SIZE].argmin(axis=1)
        rows[shortest] = rows[shortest].clip(max=WIDEST_GRASP)
        ids, colors = tuple(b.id for b in blocks), tuple(b.color for b in blocks)
        return State.of(ids, colors, rows, np.array([spot.row for spot in self._obstacles()]))

    def since(self) -> float:
        """The time of the oldest detection in `state`, leaving out covered blocks."""
        awaited = [block for block in self._blocks if not block.lost or self._is_missing(block)]
        return min((block.spot.since for block in awaited), default=0.0)

    def omission(self) -> str:
        """What is in the cell but not in `state`, or the empty string."""
        if len(self._blocks) > MAX_BLOCKS:
            return f"{len(self._blocks)} blocks are seen, but the limit is {MAX_BLOCKS}"
        taken = {*self._taken(), *self._obstacles()}
        for spot in self._spots.all:
            if spot not in taken and (doubt := self._unexplained(spot)):
                return doubt
        return ""

    def problem(self) -> str:
        """Why `state` must not be acted on, or the empty string."""
        return self.omission() or next(self._block_problems(), "")

    def _block_problems(self) -> Iterator[str]:
        if not self._blocks:
            yield "no block is detected"
        for block in self._blocks:
            if self._is_missing(block) and block.unseen_s > HIDDEN_S:
                since = " since the arm came near it" if block.handled else ""
                advice = " while the arm is away from home"
                yield f"{block} is hidden" + (
                    advice if self._arm_away else f"{since}; if it is gone, {_RESET}"
                )
            elif block.spot.moving:
                yield f"{block} is moving"

    def _obstacles(self) -> list[Spot]:
        return [spot for spot in self._spots.all if spot.last.is_obstacle and spot.was_certain]

    def _taken(self) -> set[Spot]:
        return {block.spot for block in self._blocks}

    def _free(self) -> list[Spot]:
        taken = self._taken()
        return [s for s in self._spots.all if s not in taken and not s.last.is_obstacle]

    def _unexplained(self, spot: Spot) -> str:
        """Why a spot that is no block cannot be dismissed as a ghost."""
        if spot.evidence >= _WORTH_WAITING:
            return (spot.was_certain and self._doubt(spot)) or "something new is coming into view"
        if len(spot.sightings) < 4 or spot.missed >= WINDOW:
            return ""
        share = spot.presence(self._spots.frame)
        on_a_block = any(spot.last.coincides(block.spot.last) for block in self._blocks)
        if share > _TOO_OFTEN_FOR_A_GHOST and spot.score >= _LEAST_SCORE and not on_a_block:
            return f"{_thing(spot)} is seen too often for a ghost and too seldom for a block"
        return ""

    def _doubt(self, spot: Spot) -> str:
        """Why a steady spot cannot be taken for a block."""
        color, label = spot.last.color, spot.label
        missing = [block for block in self._blocks if block.lost and block.color == color]
        expected = bool(label) and any(block.label == label for block in missing)
        if spot.score < _LEAST_SCORE and not expected:
            return (
                f"{_thing(spot)} is seen steadily but scores only {spot.score:.2f}; "
                "if it is false, raise min_score"
            )
        for block in self._blocks:
            same_label = bool(label) and label == block.label
            if block.color == color:
                continue
            if spot.last.coincides(block.spot.last):
                # To exchange two blocks, a hand must leave the place empty for a moment.
                emptied = block.spot.sightings[-1].frame < spot.born - WINDOW
                recolored = same_label or not (block.lost and (expected or emptied))
            else:
                recolored = same_label and block.lost and not missing
            if recolored:
                return f"{block} is now seen as {color}; if it was exchanged, {_RESET}"
        for rival in self._free():
            disputed = rival is not spot and rival.evidence >= _WORTH_WAITING
            if disputed and rival.last.color != color and rival.last.coincides(spot.last):
                return f"{_thing(spot)} is also seen as {rival.last.color}"
        return ""

    def _identify(self, color: str, new: list[Spot]) -> None:
        """Share the new spots among the blocks that have left their anchors; the rest are new."""
        own = [block for block in self._blocks if block.color == color]
        moved = [
            block
            for block in own
            if self._is_missing(block)
            or _gap(block.anchor, block.spot.position) > _SAME_PLACE
            or any(_came_out(block, spot) for spot in new)
        ]
        spots = [*new, *(block.spot for block in moved if not block.lost)]
        vacated = [block.spot for block in moved if block.lost]
        costs = np.array([[_mismatch(block, spot) for spot in spots] for block in moved])
        chosen = dict(zip(*linear_sum_assignment(costs.reshape(-1, len(spots))), strict=True))
        unplaced = [block for row, block in enumerate(moved) if row not in chosen]
        for block in sorted(unplaced, key=lambda block: not block.lost):
            block.spot = block.spot if block.spot in vacated else vacated[0]
            vacated.remove(block.spot)
        for row, column in chosen.items():
            moved[row].spot = spots[column]
        # A block that has just gone missing may yet turn out to be one of these.
        if not any(
            0 < block.spot.missed < WINDOW and block.spot.evidence < CERTAIN for block in own
        ):
            taken = self._taken()
            for spot in sorted(spots, key=lambda spot: tuple(spot.position.round(2))):
                if spot not in taken:
                    self._add(spot)

    def _add(self, spot: Spot) -> None:
        label = spot.label
        if label is None and len(spot.sightings) < 4 * WINDOW:
            return
        number = int(label) if label and label.isdecimal() and len(label) < 10 else None
        if number is None or number in [block.id for block in self._blocks]:
            number = self._next_id
        self._next_id = max(self._next_id, number + 1)
        self._blocks.append(
            _Block(number, spot.last.color, label or "", spot, spot.position, spot.row[SIZE])
        )

    def _note_covers(self) -> None:
        rows = np.reshape([block.spot.row for block in self._blocks], (-1, 7))
        over = (top(rows) > top(rows)[:, None] + _ON) & (separation(rows[:, None], rows) < _ON)
        for block, others in zip(self._blocks, over, strict=True):
            lying = rows[others][np.argsort(-bottom(rows[others]))]
            block.cover = lying[0] if len(lying) else None

    def _is_missing(self, block: _Block) -> bool:
        """Not seen, nor under a block that has stayed where it lay on it."""
        if not block.lost or block.cover is None or bottom(block.cover) < block.anchor[2]:
            return block.lost
        seen = (other.spot.position for other in self._blocks if not other.lost)
        return all(_gap(place, block.cover[:3]) > _ON / 2 for place in seen)

    def _was_a_piece(self, piece: _Block) -> bool:
        """A block that something lay across was seen as two; uncovered, it is one."""
        if not piece.lost or piece.cover is None:
            return False
        place = piece.spot.position
        seen = [b.spot.row for b in self._blocks if b.color == piece.color and not b.spot.missed]
        return any(
            depth_inside(place, row) > 0 and bottom(row) < place[2] < top(row) for row in seen
        )

    def _place_is_empty(self, block: _Block) -> bool:
        """Whether nothing but its removal explains why a block is not seen where it rested."""
        if not block.spot.missed or self._arm_away or block.handled:
            return False
        # When many vanish at once, something is in front of the camera.
        few_lost = 2 * sum(other.lost for other in self._blocks) <= len(self._blocks)
        others = [
            s for s in self._spots.all if s.evidence >= _WORTH_WAITING and s is not block.spot
        ]
        return few_lost and not any(_may_hide(spot, block.spot) for spot in others)


def _came_out(block: _Block, spot: Spot) -> bool:
    """Whether a new spot is a block that was taken from under the edge of its cover."""
    if not block.lost or block.cover is None or depth_inside(block.anchor, block.cover) > 0:
        return False
    return bool(np.abs(np.sort(block.sides) - np.sort(spot.row[SIZE])).max() < _ON / 2)


def _may_hide(other: Spot, unseen: Spot) -> bool:
    if not other.last.is_obstacle:
        return bool(_gap(other.position[:2], unseen.position[:2]) < 0.9 * unseen.row[SIZE].max())
    gap = float(separation(other.row, unseen.row))
    seen_beside_it = other.still_since + 3 * WINDOW <= unseen.sightings[-1].frame
    if seen_beside_it and gap > _SAME_PLACE:
        return False
    return bool(gap < max(_SAME_PLACE, _SHADOW * float(top(other.row) - bottom(unseen.row))))


def _mismatch(block: _Block, spot: Spot) -> float:
    gap = _gap(block.anchor, spot.position)
    other_label = bool(block.label) and block.label != spot.label
    other_size = np.abs(np.sort(block.sides) - np.sort(spot.row[SIZE])).max()
    # The root makes one long move cheaper than two short ones.
    return -10.0 if gap < _SAME_PLACE else gap**0.5 + 2.0 * other_label + 50 * other_size


def _gap(a: Array, b: Array) -> float:
    return math.dist(a, b)


def _where(spot: Spot) -> str:
    return "({:.2f}, {:.2f}, {:.2f})".format(*spot.position)


def _thing(spot: Spot) -> str:
    return f"something {spot.last.color[:40]} at {_where(spot)}"
