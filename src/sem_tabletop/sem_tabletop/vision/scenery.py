"""All that the cameras have shown of a cell: objects, obstacles, unseen space and fixtures."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from sem_core import Array
from sem_tabletop.catalogue import Catalogue
from sem_tabletop.geometry import inside_any
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.body import Body
from sem_tabletop.motion.loads import Load
from sem_tabletop.perception.detection import OBSTACLE, UNSEEN, Detection
from sem_tabletop.perception.sight import Sight
from sem_tabletop.reach import Reach
from sem_tabletop.space import centres
from sem_tabletop.state import MAX_BLOCKS
from sem_tabletop.vision.cameras import Frame, Mount
from sem_tabletop.vision.cloud import Cloud
from sem_tabletop.vision.detector import CellDetector, with_support
from sem_tabletop.vision.grounds import CellGround
from sem_tabletop.vision.labels import Label
from sem_tabletop.vision.memory import Memory, is_whole
from sem_tabletop.vision.obstacles import obstacle_boxes, solid_points
from sem_tabletop.vision.occupancy import Occupancy, voxels_around
from sem_tabletop.vision.palette import Palette
from sem_tabletop.vision.surveying import Survey
from sem_tabletop.vision.things import BESIDE
from sem_tabletop.workcell import Workcell

# What is this near to the arm in a picture is the arm, its cables or its load.
_OF_THE_ARM = 0.025
# Nothing is taken to stand this near to where the arm has been.
_AROUND_THE_ARM = 0.02
_UNDER_THE_PALM = 0.008


@dataclass(frozen=True, eq=False)
class Shot:
    """A frame, its camera, and (N, joints) angles that the arm had at about that time.

    The first are the likeliest. There are several if the arm was moving.
    """

    frame: Frame
    mount: Mount
    angles: Array
    labels: Sequence[Label] = field(default=())


class Scenery:
    """Frames of the arm at rest show objects. Any frame shows free space and obstacles.

    Attributes:
        catalogue: The objects that are known by label.
        load: What the hand holds, which is no obstacle.
        busy: Whether a skill is moving objects, so that none is looked for.
        looking: Whether the arm goes from view to view. What is found is told once it is done.
    """

    def __init__(self, cell: Workcell, palette: Palette, everyday: bool = False) -> None:
        self.catalogue, self.busy, self.looking = Catalogue(), False, False
        self.load: Load | None = None
        self._survey, self._detector = Survey(cell), CellDetector(palette, everyday)
        self._memory, self._told = Memory(), list[Detection]()
        self._mounts: dict[bytes, Mount] = {}
        self._obstacles = self._glimpsed = self._hidden = np.empty((0, 7))
        self._begin(cell)

    def _begin(self, cell: Workcell) -> None:
        self._cell, self._map = cell, Occupancy(cell)

    @property
    def shapes(self) -> Catalogue:
        """The things of no simple shape that have been seen."""
        return self._detector.shapes

    @property
    def problem(self) -> str:
        """Why the pictures cannot be trusted, or the empty string."""
        return self._survey.problem

    def renew(self) -> None:
        """Anything may have happened where no camera was looking, so that must be seen again."""
        self._map.forget()
        self._survey.forget()

    def disturb(self, boxes: Array) -> None:
        """The objects that were in these (N, 7) boxes have been moved."""
        self._memory.forget(boxes)

    def see(self, shot: Shot) -> None:
        """Take in a frame."""
        at_rest, mount = len(shot.angles) == 1 and not self.busy, shot.mount.of(shot.frame)
        self._mounts[mount.pose.tobytes()] = mount
        poses = [mount.pose_at(Arm.of(self._cell), q) for q in shot.angles]
        cloud = Cloud(shot.frame, CellGround(self._cell, poses[0]))
        if at_rest and not self.load:
            cloud = self._surveyed(cloud, shot.angles[0])
        if self._survey.problem:
            return
        # How far things at arm's length may be from where a moving camera seems to show them.
        slack = max(float(np.linalg.norm((pose - poses[0])[:3] @ [0, 0, 0.7, 1])) for pose in poses)
        raised = cloud.raised.copy()
        raised[raised] = Reach.of(self._cell).covers(cloud.points[raised])
        arm = raised.copy()
        arm[raised] = self._of_the_arm(shot.angles, cloud.points[raised])
        raised &= ~arm
        self._add_free(cloud, shot.angles[0], slack)
        if at_rest:
            hints = shot.labels, self._memory.seen_whole, partial(is_whole, cloud=cloud, arm=arm)
            found = self._detector.detect(self._cell, cloud, raised, self.catalogue, *hints)
            self._memory.update(cloud, arm, found)
        self._add_occupied(cloud, solid_points(cloud, raised), shot.angles[0], slack)
        if at_rest:
            solids = np.vstack([self._cell.obstacle_rows, self._obstacles, self._objects()])
            self._hidden = self._map.hidden_surfaces(solids)[:MAX_BLOCKS]

    def known(self) -> list[Detection]:
        """All that is known to be in the cell, and the parts of its surfaces that are hidden."""
        if not (self.looking or self.busy):
            self._told = self._memory.detections
        boxes = {OBSTACLE: np.vstack([self._obstacles, self._glimpsed]), UNSEEN: self._hidden}
        rest = [Detection.of_box(kind, row) for kind, rows in boxes.items() for row in rows]
        return [*self._told, *rest]

    def sight(self) -> Sight:
        """What the arm needs to know in order to move, and to choose its next view."""
        objects = self._objects()
        return Sight(
            self._map.unseen_space(objects, self._obstacles, self._hidden),
            objects,
            self._obstacles,
            self._hidden,
            tuple(self._mounts.values()),
            self._survey.shifts,
            self._survey.problem,
        )

    def _objects(self) -> Array:
        return np.reshape([seen.row for seen in self._memory.detections], (-1, 7))

    def _surveyed(self, cloud: Cloud, angles: Array) -> Cloud:
        """The same frame, over the fixtures where they are."""
        self._survey.check(cloud, Body.of(self._cell).inside_palm(angles, _UNDER_THE_PALM))
        if (cell := self._survey.cell).key == self._cell.key:
            return cloud
        # Its walls were taken for things, and hid other parts of the cell than was thought.
        self._begin(cell)
        self._memory = Memory()
        return Cloud(cloud.frame, CellGround(cell, cloud.ground.pose))

    def _of_the_arm(self, angles: Array, points: Array) -> Array:
        body, own = Body.of(self._cell), np.zeros(len(points), bool)
        for q in angles:
            own[~own] = body.holds(q, points[~own], _OF_THE_ARM)
            if self.load:
                own[~own] = self.load.holds(Arm.of(self._cell), q, points[~own], _OF_THE_ARM)
        return own

    def _add_free(self, cloud: Cloud, angles: Array, slack: float) -> None:
        self._map.add_free(cloud, slack)
        if not self.busy:
            body = Body.of(self._cell)
            low, high = (f(body.surface(angles, fingers=True), axis=0) for f in (np.min, np.max))
            near = centres()[voxels_around(np.r_[(low + high) / 2, 0, high - low], _AROUND_THE_ARM)]
            self._map.add_taken(near[body.holds(angles, near, _AROUND_THE_ARM)])

    def _add_occupied(self, cloud: Cloud, points: Array, angles: Array, slack: float) -> None:
        ground, seen = cloud.ground, self._memory.detections
        floors = ground.supporting(np.reshape([one.position for one in seen], (-1, 3)))
        known = np.reshape(list(map(with_support, seen, floors)), (-1, 7))
        if slack:
            # They are too unsure to be kept, but may show something that has come into the cell.
            known = np.vstack([known, self._cell.solid_rows, self._obstacles])
            points = points[~inside_any(points, known, BESIDE + slack)]
            self._glimpsed = obstacle_boxes(
                points, points[:, 2], lambda at: at[..., 0] < np.inf, points[:0]
            )
            return
        self._map.set_occupied(cloud, points, known, BESIDE)
        self._map.forget_occupied(Body.of(self._cell).holds(angles, self._map.occupied, 0.0))
        points, self._glimpsed = self._map.occupied, np.empty((0, 7))
        # What is only guessed must not bar the way back home.
        arm = [Body.of(self._cell).surface(q, True) for q in (angles, Arm.of(self._cell).home)]
        self._obstacles = self._map.obstacles(points, ground.supporting(points), np.vstack(arm))
