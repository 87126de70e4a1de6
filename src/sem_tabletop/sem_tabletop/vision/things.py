"""Says what each thing on the ground is: a known object, some blocks, or another shape."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse.csgraph import connected_components

from sem_core import Array
from sem_tabletop.catalogue import Catalogue, Known
from sem_tabletop.geometry import Box, bottom, depth_inside, inside_any, separation, top
from sem_tabletop.perception.detection import Detection
from sem_tabletop.vision import rectangles
from sem_tabletop.vision.blocks import find_blocks
from sem_tabletop.vision.cloud import Cloud
from sem_tabletop.vision.fitting import GOOD_FIT, Fit, Fitter, box_score, is_sloped
from sem_tabletop.vision.palette import Palette, Tint, look_alike
from sem_tabletop.vision.seams import parted
from sem_tabletop.vision.segments import Segment, differ_in_color, find_segments

BESIDE = 0.012
"""Points within this many metres of something that was found belong to it."""
# The share of a block that has its colour, and its fit: where a segment has several, and just one.
_PURE, _LEAST_SCORE = (0.8, 0.3), (0.8, 0.45)
# Blocks make up at least this share of their segment: usually, and if their fit is sharp.
_EXPLAINED, _SHARP = (0.85, 0.45), 0.97
_LEAST_AREA, _LARGEST, _THINNEST = 1.2e-4, 0.45, 0.02
_MUCH_BETTER, _SLIGHTLY, _POOR, _ROUGH = 0.25, 0.03, 0.4, 0.45
_SUREST, _SHOWN = 0.99, 0.12
# Estimated on real frames: for no fit, a good one and a perfect one.
_LIKELIHOODS, _IF_TOUCHING = (0.75, 0.85, 0.9), 0.7
PLAIN = 0.85
"""A thing that has one colour on this share of itself is plain."""


@dataclass(frozen=True, eq=False)
class Thing:
    """Something that is not among the blocks. `known` says whether the catalogue has it.

    `pieces` are the blocks that it seems to be a heap of, though they fit too badly to be sure.
    It is `blocky` if coloured blocks would account for it, whether or not seams part them.
    """

    seen: Detection
    segment: Segment
    tint: Tint
    known: bool = False
    touches: bool = False
    pieces: tuple[Detection, ...] = ()
    blocky: bool = False

    @property
    def likelihood(self) -> float:
        """The chance that it is one whole object. Things that touch are often merged or split."""
        if self.known:
            return self.seen.score
        alone = float(np.interp(self.seen.score, (0, GOOD_FIT, 1), _LIKELIHOODS))
        return alone * _IF_TOUCHING if self.touches else alone


def find_things(
    cloud: Cloud,
    mask: Array,
    palette: Palette,
    catalogue: Catalogue,
) -> tuple[list[Detection], list[Thing]]:
    """The coloured blocks in the (H, W) `mask`, and everything else in it that has a surface."""
    things: list[Thing] = []
    unknown, mask = [], mask.copy()
    for segment in sorted(find_segments(cloud, mask), key=lambda s: s.points[:, 2].mean()):
        if thing := catalogue and _as_known(cloud, segment, palette, catalogue, things):
            mask[segment.pixels] = False
            if not any(thing.seen.coincides(other.seen) for other in things):
                things.append(thing)
        else:
            unknown.append(segment)
    candidates = find_blocks(cloud, mask, palette) if unknown else []
    tops = parted(cloud, candidates)
    blocks = _verified(cloud, tops, unknown, palette) if tops else []
    others: list[Thing] = []
    for whole in unknown:
        solids = [*blocks, *(t.seen for t in things if t.known and not _is_bowl(t.seen))]
        rest = ~near_any(whole.points, solids, BESIDE)
        pixel = np.linalg.norm(whole.points[0] - cloud.eye) * cloud.pixel_angle
        if rest.sum() * pixel**2 > _LEAST_AREA and np.ptp(whole.points, axis=0).max() < _LARGEST:
            segment = replace(whole, points=whole.points[rest], colors=whole.colors[rest])
            base = _base(segment, [*blocks, *(one.seen for one in (*things, *others))])
            others.append(_fitted(cloud, segment, palette, base))
    others = [part for one in others for part in _parted(cloud, one, palette)]
    others = _united(cloud, others, palette)
    if catalogue:
        # What came apart in the picture may be known now that it is whole.
        others = [_as_known(cloud, t.segment, palette, catalogue, things) or t for t in others]
        for pieces in _neighbourhoods([thing for thing in others if not thing.known]):
            whole = sum((piece.segment for piece in pieces[1:]), pieces[0].segment)
            if known := _as_known(cloud, whole, palette, catalogue, things):
                others = [known, *(thing for thing in others if thing not in pieces)]
    bowls = [thing for thing in (*things, *others) if thing.known and _is_bowl(thing.seen)]
    things += [t for t in others if not any(_is_part_of(t, bowl) for bowl in bowls)]
    rows = np.reshape([seen.row for seen in (*(t.seen for t in things), *blocks)], (-1, 7))
    unsure = [one for one in tops if not any(one.coincides(block) for block in blocks)]
    return blocks, [
        replace(
            thing,
            touches=bool((separation(thing.seen.row, rows) < BESIDE / 2).sum() > 1),
            pieces=tuple(b for b in unsure if near_any(b.position[None], [thing.seen], 0)[0]),
            blocky=bool(near_any(thing.segment.points, candidates, BESIDE / 2).mean() > PLAIN),
        )
        for thing in things
    ]


def _neighbourhoods(things: list[Thing]) -> list[list[Thing]]:
    """The groups of two or more that are beside each other, and alike in colour."""
    if len(things) < 2:
        return []
    near = [
        [
            separation(a.seen.row, b.seen.row) < 3 * BESIDE and look_alike(a.tint.rgb, b.tint.rgb)
            for b in things
        ]
        for a in things
    ]
    count, numbers = connected_components(np.array(near), directed=False)
    groups = ([things[k] for k in np.flatnonzero(numbers == n)] for n in range(count))
    return [group for group in groups if len(group) > 1]


def _is_part_of(thing: Thing, bowl: Thing) -> bool:
    inside = near_any(thing.segment.points, [bowl.seen], BESIDE).all()
    return bool(thing is not bowl and inside and look_alike(thing.tint.rgb, bowl.tint.rgb))


def near_any(points: Array, found: list[Detection], margin: float) -> Array:
    """(N,) booleans, true for the (N, 3) points within `margin` of one of the detections' boxes."""
    return inside_any(points, np.reshape([seen.row for seen in found], (-1, 7)), margin)


def _as_known(
    cloud: Cloud,
    segment: Segment,
    palette: Palette,
    catalogue: Catalogue,
    lower: list[Thing],
) -> Thing | None:
    tint = palette.tint(segment.colors)
    area = len(segment.points) * np.square(segment.points[0] - cloud.eye).sum()
    area *= cloud.pixel_angle**2
    # A crumb fits any object that would be hidden behind it.
    entries = [
        known
        for known in catalogue.entries
        if look_alike(tint.rgb, known.rgb) and area > _SHOWN * np.prod(sorted(known.item.size)[:2])
    ]
    if not entries:
        return None
    fitter = Fitter(cloud, segment.points, _base(segment, [thing.seen for thing in lower]))
    seen = best_known(fitter, entries)
    return Thing(seen, segment, tint, known=True) if seen else None


def best_known(fitter: Fitter, entries: Sequence[Known]) -> Detection | None:
    """The entry that fits a thing best, if any fits."""
    fits = [(fit, known) for known in entries if (fit := fitter.as_known(known.item))]
    fit, known = max(fits, key=lambda pair: pair[0].score, default=(None, None))
    return _detection(fit, known.color) if fit and known and fit.score >= GOOD_FIT else None


def _fitted(cloud: Cloud, segment: Segment, palette: Palette, base: float) -> Thing:
    fit, tint = Fitter(cloud, segment.points, base).any_shape(), palette.tint(segment.colors)
    return Thing(_detection(fit, tint.name), segment, tint)


def _parted(cloud: Cloud, whole: Thing, palette: Palette) -> list[Thing]:
    """One thing; or two, one on or in the other, if they fit much better so."""
    row, best, score = whole.seen.row, [whole], whole.seen.score + _MUCH_BETTER
    if whole.seen.score >= GOOD_FIT:
        return best
    base = float(bottom(row))
    levels = np.arange(base + _THINNEST, float(top(row)) - _THINNEST, _THINNEST / 2)
    cuts = [(row[:2], level, np.inf) for level in levels if whole.tint.share < PLAIN]
    for centre in (row[:2], rectangles.around(cloud.points[whole.segment.pixels][:, :2])[:2]):
        cuts += [
            (centre, base + _THINNEST / 2, share * row[Box.FOOTPRINT].max())
            for share in (0.2, 0.25)
        ]
    for centre, level, radius in cuts:
        lower, upper = whole.segment.split(cloud, partial(_in_column, centre, level, radius))
        if min(len(lower.points), len(upper.points)) > 50:
            both = [_fitted(cloud, lower, palette, base), _fitted(cloud, upper, palette, level)]
            worse, better = sorted(thing.seen.score for thing in both)
            plausible = worse > _POOR and [_is_bowl(t.seen) for t in both] == [
                radius < np.inf,
                False,
            ]
            plausible &= radius < np.inf or differ_in_color(lower.colors, upper.colors)
            if plausible and (worse + better) / 2 > score:
                best, score = both, (worse + better) / 2
    return best


def _in_column(centre: Array, level: float, radius: float, points: Array) -> Array:
    return np.asarray((points[:, 2] > level) & (np.hypot(*(points[:, :2] - centre).T) < radius))


def _united(cloud: Cloud, things: list[Thing], palette: Palette) -> list[Thing]:
    """Neighbours are one thing if they fit a shape better together, as a bowl's sides do."""
    kept: list[Thing] = []
    for thing in sorted(things, key=lambda thing: -len(thing.segment.points)):
        for k, larger in enumerate(kept):
            pair = larger, thing
            scores, sizes = [t.seen.score for t in pair], [len(t.segment.points) for t in pair]
            if separation(larger.seen.row, thing.seen.row) < BESIDE:
                base = float(min(bottom(t.seen.row) for t in pair))
                whole = _fitted(cloud, larger.segment + thing.segment, palette, base)
                apart = np.average(scores, weights=sizes)
                unlike = differ_in_color(larger.segment.colors, thing.segment.colors)
                if whole.seen.score > (max(apart, 0.75) if unlike else apart - _SLIGHTLY):
                    kept[k] = whole
                    break
        else:
            kept.append(thing)
    return kept


def _verified(
    cloud: Cloud, blocks: list[Detection], segments: list[Segment], palette: Palette
) -> list[Detection]:
    """Drops what is not shaped like a block, or is only a patch of colour on something larger."""
    points, colors = (np.vstack([vars(s)[name] for s in segments]) for name in ("points", "colors"))
    owners = np.repeat(np.arange(len(segments)), [len(s.points) for s in segments])
    insides = {block: near_any(points, [block], 0.003) for block in blocks}
    # Blur levels the ends of a slope, which then pass for the tops of small blocks.
    level = [b for b in blocks if insides[b].any() and not is_sloped(points[insides[b]], b.row)]
    homes = {block: np.bincount(owners[insides[block]]).argmax() for block in level}
    kept, rough = {}, []
    for block, home in homes.items():
        others = [inside for other, inside in insides.items() if other.color != block.color]
        own = insides[block] & ~np.any(others, axis=0)
        pure = palette.classify(colors[own]) == list(palette.hues).index(block.color) + 1
        alone = list(homes.values()).count(home) == 1
        score = box_score(cloud, points[own], block.row) if own.any() else 0.0
        if score > _LEAST_SCORE[alone] and pure.mean() > _PURE[alone]:
            kept[block] = score
        rough += [block] * bool(score > _ROUGH and pure.mean() > PLAIN and not alone)
    rows = np.reshape([block.row for block in kept], (-1, 7))
    shared = np.minimum.outer(top(rows), top(rows)) - np.maximum.outer(bottom(rows), bottom(rows))
    clashes = (np.minimum(shared, -separation(rows[:, None], rows)) > BESIDE / 2).sum(axis=1) > 1
    kept = {
        b: s for (b, s), clash in zip(kept.items(), clashes, strict=True) if s > _SHARP or not clash
    }

    def explained(by: list[Detection]) -> Array:
        return np.bincount(owners, near_any(points, by, BESIDE / 2)) / np.bincount(owners)

    shares = explained([*kept])
    sure = [b for b, score in kept.items() if shares[homes[b]] > _EXPLAINED[score > _SHARP]]
    # In a heap, each block hides some of another, so rough fits will do if they account for it.
    heaps = (explained(sure) < _EXPLAINED[0]) & (explained([*sure, *rough]) > _EXPLAINED[0])
    found = sure + [block for block in rough if heaps[homes[block]] and block not in sure]
    # One that is attached to something else may be a part of that.
    sureness = _SUREST * np.minimum(explained([*kept, *found]) / _EXPLAINED[0], 1)
    return [replace(b, score=b.score * sureness[homes[b]] * kept.get(b, _ROUGH)) for b in found]


def _base(segment: Segment, lower: list[Detection]) -> float:
    """The height that it rests at: the floor's, or the top of what is under it."""
    middle, lowest = segment.points.mean(axis=0), np.percentile(segment.points[:, 2], 2)
    under = (seen for seen in lower if depth_inside(middle, seen.row) > 0)
    levels = (bottom(s.row) + 0.005 if _is_bowl(s) else top(s.row) for s in under)
    return float(max([segment.floor, *(level for level in levels if level < lowest + BESIDE)]))


def _is_bowl(seen: Detection) -> bool:
    return bool(seen.item and seen.item.shape == "bowl")


def _detection(fit: Fit, color: str) -> Detection:
    return Detection.of_item(color, fit.item, fit.position, fit.rotation, fit.score)
