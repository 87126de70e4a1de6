"""Everything that a camera of known pose sees in a cell, and the space that it does not see."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from sem_core import Array
from sem_tabletop.catalogue import Catalogue
from sem_tabletop.geometry import bottom, depth_inside
from sem_tabletop.motion import kinematics
from sem_tabletop.motion.arm import Arm
from sem_tabletop.perception.detection import OBSTACLE, UNSEEN, Detection
from sem_tabletop.reach import within_reach
from sem_tabletop.shapes import SMALLEST_ITEM, USUAL_SIZE
from sem_tabletop.state import LONGEST_SIDE, SHORTEST_SIDE, WIDEST_GRASP, canonical
from sem_tabletop.vision.cameras import Frame
from sem_tabletop.vision.cloud import Cloud
from sem_tabletop.vision.fitting import GOOD_FIT, is_sloped
from sem_tabletop.vision.glimpses import with_glimpsed
from sem_tabletop.vision.grounds import CellGround
from sem_tabletop.vision.labels import Label, Labeller, labelled
from sem_tabletop.vision.obstacles import hidden_boxes, obstacle_boxes
from sem_tabletop.vision.palette import Palette
from sem_tabletop.vision.stacks import on_their_ledges, parted_stack
from sem_tabletop.vision.things import BESIDE, PLAIN, Thing, find_things, near_any
from sem_tabletop.workcell import Workcell

_COARSE = np.s_[::4, ::4]
_BASE_RADIUS, _LINK_RADIUS, _HAND_RADIUS, _HALF_HAND, _LOAD_RADIUS = 0.18, 0.14, 0.07, 0.09, 0.13
# The capsules are generous. The arm itself fills about this share of their radii.
_CORE = 0.6
_TABLE_MOVED, _AWAY_RAD, _DEPTH_JUMP = 0.004, 0.1, 0.015
_DOUBT_SCORE = 0.2


class CellDetector:
    """`pose` is the camera's (4, 4) transform to the base frame.

    Attributes:
        catalogue: The objects that it knows by label.
        everyday: Whether other things that fit a shape are objects too, and not obstacles.
    """

    def __init__(
        self, cell: Workcell, pose: Array, palette: Palette, everyday: bool = False
    ) -> None:
        self.catalogue, self.everyday = Catalogue(), everyday
        self._cell, self._palette = cell, palette
        self._ground, self._labeller = CellGround(cell, pose), Labeller()

    def detect(self, frame: Frame, angles: Array, labels: Sequence[Label] = ()) -> list[Detection]:
        """In the base frame, leaving out the fixtures and the arm at these (7,) angles."""
        cloud, cell = Cloud(frame, self._ground), self._cell
        capsules, mask = _capsules(cell, angles), cloud.raised.copy()
        mask[mask] = within_reach(cloud.points[mask])
        mask[mask] = ~_in_capsules(capsules, 1.0, cloud.points[mask])
        in_cell = mask.copy()
        # A tall thing sticks out of its bin, so it counts as being where its foot would be.
        feet, floors = cloud.points[mask], cloud.floors[mask]
        feet[:, 2] = np.maximum(feet[:, 2] - USUAL_SIZE, floors + SMALLEST_ITEM)
        zones = np.minimum(cell.zones(feet), cell.zones(cloud.points[mask]))
        in_cell[mask] = zones < len(cell.zone_names) - 1
        found, things = find_things(cloud, in_cell, self._palette, self.catalogue)
        names = self._labeller.names(cloud, [thing.seen for thing in things], labels)
        doubts = []
        for thing, name in zip(things, names, strict=True):
            seen = self._recognised(thing, name)
            sure = [seen] if seen and not seen.doubt else []
            if sure := sure or parted_stack(cloud, thing, self._palette, found):
                found += sure
                mask[thing.segment.pixels] = False
            elif seen:
                doubts.append(seen)
        found = with_glimpsed(cloud, in_cell & mask, [*found, *doubts], self._palette)
        found = on_their_ledges([seen for seen in found if not seen.doubt])
        # Just behind an edge, a depth camera makes up points between the near and the far side.
        edges = ndimage.minimum_filter(np.where(mask | (cloud.depth == 0), np.inf, cloud.depth), 5)
        mask &= cloud.depth < edges + _DEPTH_JUMP
        floors = self._ground.under(mask, mask, np.reshape([s.position for s in found], (-1, 3)))
        mask[mask] = ~near_any(cloud.points[mask], list(map(_with_support, found, floors)), BESIDE)
        # What is only guessed must not bar the way back home.
        arm = partial(_in_capsules, [*capsules, *_capsules(cell, Arm.of(cell).home)], _CORE)
        obstacles = obstacle_boxes(cloud, mask, arm)
        solids = np.vstack([cell.obstacle_rows, *obstacles, *(seen.row for seen in found)])
        boxes = {OBSTACLE: obstacles, UNSEEN: hidden_boxes(cloud, cell, solids)}
        rest = [Detection.of_box(kind, row) for kind, rows in boxes.items() for row in rows]
        return [*found, *doubts, *rest]

    def _recognised(self, thing: Thing, name: str) -> Detection | None:
        """The object or the block that a thing is, or a doubt; None if it is just an obstacle."""
        seen, sides = thing.seen, np.array(thing.seen.extent)
        assert seen.item
        handy = sides.min() >= SMALLEST_ITEM and sides.max() <= USUAL_SIZE
        if name and handy:
            known = self.catalogue.labelled(name, sides)
            return labelled(seen, name, known.item.mass if known else None)
        if thing.known:
            return seen
        is_box = seen.item.shape == "box"
        fits = seen.score >= GOOD_FIT and not (is_box and is_sloped(thing.segment.points, seen.row))
        small = sides.max() < LONGEST_SIDE + 0.004 and sides.min() < WIDEST_GRASP
        block = Detection.of_box(seen.color, canonical(seen.row), seen.score)
        if fits and is_box and small and sides.min() > SHORTEST_SIDE - 0.002:
            return block
        if fits and handy and self.everyday:
            return seen
        painted = thing.tint.name in self._palette.hues and thing.tint.share > PLAIN
        if not painted or (fits and not is_box) or sides[2] < SHORTEST_SIDE - 0.002:
            return None
        if fits or sides.max() > 1.25 * LONGEST_SIDE:
            return replace(block, score=_DOUBT_SCORE, doubt="merged")
        # Blocks often lean in a bin, where it is mostly enough to know that they are there.
        if self._cell.zones_on("bin")[self._cell.zones(seen.position[None])[0]]:
            return replace(block, score=0.5, extent=np.minimum(block.extent, WIDEST_GRASP).tolist())
        return replace(block, score=_DOUBT_SCORE, doubt="tilted")

    def misfit(self, frame: Frame) -> str:
        """A warning if the table is not where the camera's pose puts it, or the empty string."""
        points, table = (
            self._coarse(frame),
            self._cell.solids[next(iter(self._cell.surfaces))]["top"].row(),
        )
        rise = points[:, 2] - self._ground.under(points, points, points)
        rise = rise[(depth_inside(points, table) > 0) & (rise < 0.1)]
        if len(rise) < 100:
            return "the table is not in view"
        error = float(np.median(np.abs(rise)))
        return f"the table is seen {1000 * error:.0f} mm off" if error > _TABLE_MOVED else ""

    def _coarse(self, frame: Frame) -> Array:
        return np.asarray(self._ground.points(frame, _COARSE)[frame.depth[_COARSE] > 0])


def _with_support(seen: Detection, floor: float) -> Detection:
    """What shows of a covered block is no obstacle, or the block on it could never be taken."""
    if seen.item or bottom(seen.row) < floor + SHORTEST_SIDE:
        return seen
    wider = [0, 0, -LONGEST_SIDE / 2, 0, 2 * BESIDE, 2 * BESIDE, LONGEST_SIDE]
    return Detection.of_box(seen.color, seen.row + wider)


Capsule = tuple[Array, Array, float]


def _capsules(cell: Workcell, angles: Array) -> list[Capsule]:
    """The arm and what is mounted on it; away from home, also whatever the hand may hold."""
    (tool,), (turn,), _ = kinematics.forward(angles[None])
    joints, palm = kinematics.joint_origins(angles), tool - 0.045 * turn[:, 2]
    chain, tip = [*joints, tool - 0.17 * turn[:, 2]], tool + cell.tool.offset * turn[:, 2]
    capsules = [(np.zeros(3), joints[0] / 2, _BASE_RADIUS), (palm, tip, _HAND_RADIUS)]
    capsules += [(a, b, _LINK_RADIUS) for a, b in zip(chain, chain[1:], strict=False)]
    capsules += [(palm - _HALF_HAND * turn[:, 1], palm + _HALF_HAND * turn[:, 1], _HAND_RADIUS)]
    for box in cell.tool.boxes:
        centre = tool + turn @ box.position
        capsules.append((centre, centre, float(np.linalg.norm(box.size)) / 2 + 0.01))
    away = np.abs(angles - Arm.of(cell).home).max() > _AWAY_RAD
    return capsules + [(tip, tip, _LOAD_RADIUS)] * bool(away)


def _in_capsules(capsules: list[Capsule], scale: float, points: Array) -> Array:
    inside = np.zeros(len(points), bool)
    for start, end, radius in capsules:
        offsets, way = points - start.astype(np.float32), (end - start).astype(np.float32)
        offsets -= np.outer((offsets @ way / (way @ way + 1e-9)).clip(0, 1), way)
        inside |= np.einsum("ij,ij->i", offsets, offsets) < (scale * radius) ** 2
    return inside
