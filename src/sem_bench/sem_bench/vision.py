"""The detector on rendered frames."""

import time
from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from sem_bench import Row, seeds
from sem_bench.search import Bench
from sem_core import Array
from sem_tabletop import State
from sem_tabletop.geometry import Box
from sem_tabletop.layouts import Recipe
from sem_tabletop.motion.arm import Arm
from sem_tabletop.perception.detection import UNSEEN
from sem_tabletop.sim.camera import Camera, mounted
from sem_tabletop.sim.snapshot import Bodies, snapshot_of
from sem_tabletop.vision.cameras import Frame, Mount
from sem_tabletop.vision.palette import Palette
from sem_tabletop.vision.rectangles import axes
from sem_tabletop.vision.scenery import Scenery, Shot

_FOUND_WITHIN, _VISIBLE_SHARE = 0.012, 0.5
_SAMPLES = np.stack(np.meshgrid(*[np.linspace(-0.45, 0.45, 7)] * 2), axis=-1).reshape(-1, 2)


def vision(bench: Bench) -> Iterator[Row]:
    """Messy scenes of six blocks. A block is visible if half of its top is."""
    cell, palette = bench.world.cell, Palette()
    recipe = Recipe(layout="messy", blocks={"red": 2, "green": 2, "blue": 1, "yellow": 1})
    errors, times, visible, false = [], [], 0, 0
    scored: list[tuple[float, bool]] = []
    for seed in seeds(bench.problems or 200):
        truth, pose = recipe.scene(cell, np.random.default_rng(seed)), mounted(cell, seed)
        snapshot, detector = snapshot_of(truth, cell), Scenery(cell, palette)
        frame = Camera(cell, Bodies.of(truth), truth.colors, Mount(pose), seed).frame(snapshot)
        began = time.perf_counter()
        detector.see(Shot(frame, Mount(pose), Arm.of(cell).home[None]))
        times.append(time.perf_counter() - began)
        found = [seen for seen in detector.known() if seen.color != UNSEEN]
        rows = np.reshape([seen.row for seen in found], (-1, 7))
        gaps = np.linalg.norm(truth.positions[:, None] - rows[:, Box.POSITION], axis=2)
        gaps += np.not_equal.outer(truth.colors, [seen.color for seen in found])
        pairs = {
            k: j
            for k, j in zip(*linear_sum_assignment(gaps), strict=True)
            if gaps[k, j] < _FOUND_WITHIN
        }
        scored += [(seen.score, j in pairs.values()) for j, seen in enumerate(found)]
        shown = np.flatnonzero(_visible(truth, frame, pose))
        visible, false = visible + len(shown), false + len(found) - len(pairs)
        for k in filter(pairs.__contains__, shown):
            turn = (rows[pairs[k], 3] - truth.yaws[k] + np.pi / 4) % (np.pi / 2) - np.pi / 4
            errors.append((1000 * gaps[k, pairs[k]], np.degrees(abs(turn))))
    millimetres, degrees = np.median(errors, axis=0)
    yield {
        "visible blocks": visible,
        "found": len(errors),
        "false or misplaced": false,
        **{
            f"right of those that score {name}": f"{sum(own)} of {len(own)}"
            for name, high in (("over 0.9", True), ("less", False))
            if (own := [right for score, right in scored if (score > 0.9) == high])
        },
        "median mm": millimetres,
        "median degrees": degrees,
        "median ms": 1000 * np.median(times),
        "95th percentile ms": 1000 * np.percentile(times, 95),
    }


def _visible(truth: State, frame: Frame, pose: Array) -> list[bool]:
    lens, shown = frame.intrinsics, []
    for row, top in zip(truth.values, truth.tops, strict=True):
        level = row[:2] + (_SAMPLES * row[Box.FOOTPRINT]) @ axes(row[Box.YAW]).T
        seen = (np.column_stack([level, np.full(len(level), top)]) - pose[:3, 3]) @ pose[:3, :3]
        u, v = (
            np.rint(seen[:, :2] / seen[:, 2:] * [lens.fx, lens.fy] + [lens.cx, lens.cy])
            .astype(int)
            .T
        )
        depth = frame.depth[
            v.clip(0, frame.depth.shape[0] - 1), u.clip(0, frame.depth.shape[1] - 1)
        ]
        shown.append(bool(np.mean(np.abs(depth - seen[:, 2]) < 0.005) >= _VISIBLE_SHARE))
    return shown
