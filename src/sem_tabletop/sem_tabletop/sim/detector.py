"""A detector that sees the truth, and makes the mistakes that real ones make."""

from dataclasses import replace

import numpy as np

from sem_core import Array
from sem_tabletop.geometry import Box
from sem_tabletop.perception.detection import OBSTACLE, Detection
from sem_tabletop.shapes import box_centre
from sem_tabletop.sim.faults import Faults
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

_LASTING = ("swap", "recolor", "shift", "faint", "phantom", "chair", "bottle")
_ONSET_FRAMES = (25, 100)
_OTHER_COLORS = ("red", "green", "blue")
_CHAIR = Detection("chair", np.array([1.5, 0.3, 0.1]), (0.45, 0.45, 0.9), "90", 0.9)
_BOTTLE = Detection("bottle", np.array([0.4, -0.15, 0.11]), (0.08, 0.08, 0.22), "91", 0.9)


def _true_detections(truth: State) -> list[Detection]:
    items = truth.items or [None] * len(truth.ids)
    seen = (
        Detection.of_item(color, item, row[Box.POSITION] - box_centre(item, turn), turn)
        if item
        else Detection.of_box(color, row)
        for color, item, row, turn in zip(
            truth.colors, items, truth.boxes, truth.rotations(), strict=True
        )
    )
    return [replace(one, label=str(id_)) for one, id_ in zip(seen, truth.ids, strict=True)]


class FaultyDetector:
    """One episode's frames. The same seed and truths give the same frames."""

    def __init__(self, faults: Faults, cell: Workcell, seed: int) -> None:
        self._faults, self._cell = faults, cell
        self._rng = rng = np.random.default_rng([seed, 4])
        self._frame = 0
        due = [name for name in _LASTING if rng.random() < getattr(faults, name)]
        self._onsets = {name: int(rng.integers(*_ONSET_FRAMES)) for name in due}
        self._onsets |= {name: 0 for name in due if name in ("chair", "bottle")}
        self._victims = dict(zip(_LASTING, rng.integers(2**30, size=len(_LASTING)), strict=True))
        self._haunt, self._phantom = self._on_the_table(), self._on_the_table()
        self._shift = np.append(rng.uniform(-0.03, 0.03, 2), 0.0)

    def frame(self, truth: State) -> list[Detection]:
        """The next frame, in a random order."""
        self._frame += 1
        blocks = _true_detections(truth)
        seen = [d for block in self._spoilt_for_good(blocks) for d in self._spoilt(block, truth)]
        seen += [Detection.of_box(OBSTACLE, row) for row in truth.obstacles]
        if self._happens("ghost"):
            # Half of them recur at one place, as a reflection does.
            place = self._haunt if self._rng.random() < 0.5 else self._on_the_table()
            score = float(self._rng.uniform(0.02, 0.9))
            seen.append(Detection(truth.colors[0], place, [truth.size] * 3, "92", score))
        return [seen[k] for k in self._rng.permutation(len(seen))]

    def _spoilt_for_good(self, blocks: list[Detection]) -> list[Detection]:
        count = len(blocks)
        for name in [name for name, onset in self._onsets.items() if self._frame >= onset]:
            k = self._victims[name] % count
            block = blocks[k]
            if name == "swap":
                other = (k + 1 + self._victims[name] // count % max(1, count - 1)) % count
                blocks[k] = replace(block, label=blocks[other].label)
                blocks[other] = replace(blocks[other], label=block.label)
            elif name == "recolor":
                blocks[k] = replace(block, color="green" if block.color == "red" else "red")
            elif name == "shift":
                blocks[k] = replace(block, position=block.position + self._shift)
            elif name == "faint":
                blocks[k] = replace(block, score=0.1)
            elif name == "phantom":
                blocks.append(replace(block, position=self._phantom, label="93", score=0.8))
            else:
                blocks.append(_CHAIR if name == "chair" else _BOTTLE)
        return blocks

    def _spoilt(self, block: Detection, truth: State) -> list[Detection]:
        rng = self._rng
        if self._happens("dropout"):
            return []
        spread = 0.05 if self._happens("misplace") else self._faults.noise
        block = replace(block, position=block.position + rng.normal(0, spread, 3))
        if self._happens("miscolor"):
            others = [color for color in _OTHER_COLORS if color != block.color]
            block = replace(block, color=str(rng.choice(others)))
        if self._happens("mislabel"):
            block = replace(block, label=str(rng.choice(truth.ids)))
        if self._happens("misscore"):
            block = replace(block, score=float(rng.uniform(0.01, 0.3)))
        if not self._happens("duplicate"):
            return [block]
        beside = block.position + rng.normal(0, 0.006, 3)
        return [block, replace(block, position=beside, label="94", score=0.8 * block.score)]

    def _happens(self, name: str) -> bool:
        return bool(self._rng.random() < getattr(self._faults, name))

    def _on_the_table(self) -> Array:
        table = self._cell.regions[next(iter(self._cell.surfaces))]
        x, y, _ = self._rng.uniform(table.low, table.high)
        return np.array([x, y, self._cell.table.z + 0.02])
