"""The objects that one frame shows in a cell."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sem_core import Array
from sem_tabletop.catalogue import Catalogue, Known
from sem_tabletop.geometry import bottom
from sem_tabletop.perception.detection import NAMELESS, Detection
from sem_tabletop.shapes import SMALLEST_ITEM, USUAL_SIZE
from sem_tabletop.state import LONGEST_SIDE, SHORTEST_SIDE, WIDEST_GRASP, canonical
from sem_tabletop.vision.cloud import Cloud
from sem_tabletop.vision.fitting import (
    GOOD_FIT,
    Fitter,
    is_sloped,
    on_surface,
    still_there,
)
from sem_tabletop.vision.glimpses import peeping_out, with_glimpsed
from sem_tabletop.vision.labels import Label, Labeller, labelled
from sem_tabletop.vision.palette import Palette
from sem_tabletop.vision.stacks import on_their_ledges, parted_stack
from sem_tabletop.vision.things import BESIDE, PLAIN, Thing, best_known, find_things
from sem_tabletop.workcell import Workcell

_DOUBT_SCORE, _ROUGH_SCORE, _MOST_SHAPES = 0.2, 0.5, 32
# A box or a cylinder that fits less well than this would be grasped where the thing is not.
_SIMPLE, _SURE = 0.75, 0.95


class CellDetector:
    """With `everyday`, things that are not in the catalogue are objects too, and not obstacles.

    Attributes:
        shapes: The things of no simple shape that it has seen, which it then knows again.
    """

    def __init__(self, palette: Palette, everyday: bool = False) -> None:
        self.shapes, self._everyday = Catalogue(), everyday
        self._palette, self._labeller = palette, Labeller()

    def detect(
        self,
        cell: Workcell,
        cloud: Cloud,
        raised: Array,
        catalogue: Catalogue,
        labels: Sequence[Label] = (),
        earlier: Sequence[Detection] = (),
        is_whole: Callable[[Detection], bool] = lambda _: True,
    ) -> list[Detection]:
        """The objects and the doubts among the cloud's (H, W) `raised` pixels.

        A named `earlier` object that still fits is kept. A thing keeps the shape that is seen of it
        only if it `is_whole` in the picture.
        """
        mask = raised.copy()
        # A tall thing sticks out of its bin, so it counts as being where its foot would be.
        feet, floors = cloud.points[mask], cloud.floors[mask]
        feet[:, 2] = np.maximum(feet[:, 2] - USUAL_SIZE, floors + SMALLEST_ITEM)
        zones = np.minimum(cell.zones(feet), cell.zones(cloud.points[mask]))
        mask[raised] = zones < len(cell.zone_names) - 1
        # Taking them out first saves fitting them again, and parts them from what they touch.
        kept = [s for s in earlier if _has_its_shape(s) and still_there(cloud, s)]
        for known in kept:
            mask[mask] = ~on_surface(known, cloud.points[mask], BESIDE)
        found, things = find_things(cloud, mask, self._palette, catalogue)
        names = self._labeller.names(cloud, [thing.seen for thing in things], labels)
        doubts, shown = [], mask.copy()
        for thing, name in zip(things, names, strict=True):
            shaped = self._as_mesh(cloud, catalogue, thing, name, is_whole(thing.seen))
            seen = shaped or self._recognised(cell, catalogue, thing, name)
            sure = [seen] if seen and not seen.doubt else []
            sure = sure or parted_stack(cloud, thing, self._palette, found)
            if not sure and seen and len(thing.pieces) > 1 and _in_a_bin(cell, seen):
                sure = [replace(piece, score=_ROUGH_SCORE) for piece in thing.pieces]
            if sure:
                found += sure
                mask[thing.segment.pixels] = False
            elif seen:
                doubts.append(seen)
        found = with_glimpsed(cloud, mask, [*found, *doubts], self._palette)
        found += peeping_out(cloud, shown, found, [t.seen for t in things] + kept, self._palette)
        return [*on_their_ledges([seen for seen in found if not seen.doubt]), *doubts, *kept]

    def _as_mesh(
        self,
        cloud: Cloud,
        catalogue: Catalogue,
        thing: Thing,
        name: str,
        whole: bool,
    ) -> Detection | None:
        """The mesh that its label names; or for what has no simple shape, the one it shows."""
        sides, label = np.array(thing.seen.extent), name or NAMELESS
        if thing.known or not (name or self._everyday):
            return None
        fitter = Fitter(cloud, thing.segment.points, float(bottom(thing.seen.row)))
        named = [k for k in catalogue.entries if k.item.label == name and k.item.hull]
        if seen := best_known(fitter, named):
            return seen
        if thing.seen.score >= _SIMPLE or sides.min() < SMALLEST_ITEM or sides.max() > USUAL_SIZE:
            return None
        alike = [
            k for k in self.shapes.entries if (k.item.label, k.color) == (label, thing.tint.name)
        ]
        if not (seen := best_known(fitter, alike)):
            fit = fitter.as_seen(label) if whole else None
            if not fit or min(fit.item.size) < SMALLEST_ITEM or max(fit.item.size) > USUAL_SIZE:
                return None
            seen = Detection.of_item(
                thing.tint.name, fit.item, fit.position, fit.rotation, fit.score
            )
            self.shapes = Catalogue(
                (*self.shapes.entries, Known(fit.item, seen.color))[-_MOST_SHAPES:]
            )
        return replace(seen, score=thing.likelihood)

    def _recognised(
        self, cell: Workcell, catalogue: Catalogue, thing: Thing, name: str
    ) -> Detection | None:
        """The object or the block that a thing is, or a doubt; None if it is just an obstacle."""
        seen, sides = thing.seen, np.array(thing.seen.extent)
        assert seen.item
        handy = sides.min() >= SMALLEST_ITEM and sides.max() <= USUAL_SIZE
        if name and handy:
            known = catalogue.labelled(name, sides)
            return labelled(seen, name, known.item.mass if known else None)
        if thing.known:
            return seen
        is_box = seen.item.shape == "box"
        fits = seen.score >= GOOD_FIT and not (is_box and is_sloped(thing.segment.points, seen.row))
        small = sides.max() < LONGEST_SIDE + 0.004 and sides.min() < WIDEST_GRASP
        block = Detection.of_box(seen.color, canonical(seen.row), seen.score)
        if fits and is_box and small and sides.min() > SHORTEST_SIDE - 0.002:
            return block
        if fits and handy and self._everyday:
            return replace(seen, score=thing.likelihood)
        painted = thing.tint.name in self._palette.hues and thing.tint.share > PLAIN
        if not (painted or thing.blocky) or (fits and not is_box):
            return None
        if sides[2] < SHORTEST_SIDE - 0.002:
            return None
        if fits or not painted or sides.max() > 1.25 * LONGEST_SIDE:
            return replace(block, score=_DOUBT_SCORE, doubt="merged")
        if _in_a_bin(cell, seen):
            extent = np.minimum(block.extent, WIDEST_GRASP).tolist()
            return replace(block, score=_ROUGH_SCORE, extent=extent)
        return replace(block, score=_DOUBT_SCORE, doubt="tilted")


def _has_its_shape(seen: Detection) -> bool:
    """A bowl's profile is not known, and a nameless thing may be several."""
    return bool(
        seen.item and seen.item.shape != "bowl" and not seen.is_nameless and seen.score > _SURE
    )


def _in_a_bin(cell: Workcell, seen: Detection) -> bool:
    """Blocks often lean there, and it is mostly enough to know that they are in it."""
    return bool(cell.zones_on("bin")[cell.zones(seen.position[None])[0]])


def with_support(seen: Detection, floor: float) -> Array:
    """Its (7,) box, and what may carry it: that is no obstacle, or it could never be taken."""
    if seen.item or bottom(seen.row) < floor + SHORTEST_SIDE:
        return seen.row
    return np.asarray(seen.row + [0, 0, -LONGEST_SIDE / 2, 0, 2 * BESIDE, 2 * BESIDE, LONGEST_SIDE])
