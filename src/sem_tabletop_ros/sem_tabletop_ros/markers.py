"""The workcell, the objects and a plan as RViz markers."""

from collections.abc import Mapping
from functools import lru_cache
from itertools import cycle

import numpy as np
from geometry_msgs.msg import Point
from sem_msgs.msg import Progress
from visualization_msgs.msg import Marker

from sem_core import Array, Plan
from sem_planner_ros.markers import TEXT, Color, Markers
from sem_ros_util.geometry import point
from sem_tabletop import Item, State, Workcell
from sem_tabletop.colors import FIXTURE_COLORS, block_color
from sem_tabletop.extensions.appearance import short_name
from sem_tabletop.geometry import rotation_about
from sem_tabletop.perception.detection import envelope
from sem_tabletop.shapes import BOWL_LIP, BOWL_WALL, bowl_parts

_REGION_COLORS = (
    (0.3, 0.9, 0.4),
    (0.4, 0.7, 1.0),
    (1.0, 0.9, 0.3),
    (0.9, 0.4, 0.9),
    (1.0, 0.6, 0.3),
)
_UNSEEN = (0.05, 0.05, 0.1, 0.5)
_LINE_HEIGHT, _MOVED = 0.038, 0.01


class Drawing(Markers):
    """The markers of one workcell."""

    def __init__(self, cell: Workcell, frame: str) -> None:
        super().__init__(frame)
        self._cell = cell

    def workcell(self, moved: Mapping[str, Array]) -> None:
        """The fixtures, some `moved` by a (4, 4) transform, and the regions as labelled patches."""
        cell = self._cell
        for name, parts in cell.solids.items():
            kind, motion = cell.fixtures[name].kind, moved.get(name, np.eye(4))
            color = (*FIXTURE_COLORS[kind][:3], 0.55 if kind in ("bin", "shelf") else 1.0)
            for box in parts.values():
                centre, turn = motion[:3] @ [*box.center, 1], rotation_about(2, box.yaw)
                sides = box.high - box.low
                self.solid("workcell", Marker.CUBE, centre, motion[:3, :3] @ turn, sides, color)
        names = (*cell.zone_names[:-1], *cell.named_regions)
        for name, tint in zip(names, cycle(_REGION_COLORS), strict=False):
            box, floor = cell.regions[name], cell.floor(name) + 0.001 * (name in cell.named_regions)
            patch = [*box.center[:2], floor + 0.001, box.yaw, *(box.high - box.low)[:2], 0.002]
            self.box("regions", patch, (*tint, 0.25))
            where = [box.bounds().high[0] + 0.08, box.center[1], floor + 0.02]
            self.text("regions", where, name, TEXT)

    def objects(self, state: State, dimmed: bool) -> None:
        """The objects with their names, the obstacles, and the space that was not seen."""
        for k, row in enumerate(state.boxes):
            self._object("blocks", state, k, 0.45 if dimmed else 1.0)
            name = short_name(state, k) if state.labels[k] else f"block {state.ids[k]}"
            self.text("ids", row[:3] + [0, 0, row[6] / 2 + 0.02], name, TEXT, 0.024)
        for row in state.obstacles:
            self.box("obstacles", row, FIXTURE_COLORS["obstacle"])
        for row in state.unseen:
            self.box("unseen", row, _UNSEEN)

    def plan(self, plan: Plan, progress: Progress) -> None:
        """For each step, an arrow from every object that it moves to a ghost of it."""
        before = plan.start
        for i, step in enumerate(plan.steps):
            color, after = self.begin_step(i, progress), step.predicted
            if not (isinstance(after, State) and isinstance(before, State)):
                break
            moved = np.linalg.norm(after.positions - before.positions, axis=1) > _MOVED
            width, peaks = 0.006 if i == progress.running_step else 0.003, []
            for k in np.flatnonzero(moved).tolist():
                peaks.append(self.arrow(before.positions[k], after.positions[k], width, color))
                self._object("ghosts", after, k, 0.15 if i < progress.running_step else 0.4)
            for peak in peaks[:1]:
                self.text("paths", peak + [0, 0, 0.02], f"step {i + 1}", color, 0.026)
            before = after

    def caption(self, progress: Progress, note: str) -> None:
        """The legend. It stands over the cell's low-y side, where the arm seldom rises."""
        space = envelope(self._cell)
        foot = np.array(
            [space.center[0], min(space.low[1] + 0.15, -0.55), self._cell.table.z + 0.3]
        )
        self.legend(progress, note, foot, np.array([0, 0, _LINE_HEIGHT]))

    def _object(self, space: str, state: State, k: int, alpha: float) -> None:
        color: Color = (*block_color(state.colors[k])[:3], alpha)
        item, pose = state.items and state.items[k], (state.positions[k], state.rotations()[k])
        if not item:
            self.box(space, state.boxes[k], color)
        elif item.shape in ("box", "cylinder"):
            kind = Marker.CUBE if item.shape == "box" else Marker.CYLINDER
            self.solid(space, kind, *pose, item.size, color)
        else:
            marker = self.solid(space, Marker.TRIANGLE_LIST, *pose, (1, 1, 1), color)
            marker.points = _triangles(item)


@lru_cache(maxsize=64)
def _triangles(item: Item) -> list[Point]:
    """The corners of a mesh's hull, or of a bowl's wall and base."""
    if item.hull:
        import trimesh

        return list(map(point, trimesh.convex.convex_hull(item.hull).triangles.reshape(-1, 3)))
    outer, top = item.size[0] / 2, item.size[2] / 2
    outside = [(0, -top), (bowl_parts(item.size)[0], -top), (outer, top - BOWL_LIP), (outer, top)]
    # RViz lights only the front of a face, so the wall has two sides.
    inside = [(max(r - BOWL_WALL, 0), min(z + BOWL_WALL, top)) for r, z in outside[::-1]]
    turns = rotation_about(2, np.linspace(0, 2 * np.pi, 21))
    rings = np.array([turns @ [radius, 0, z] for radius, z in (*outside, *inside)])
    a, b, c, d = rings[:-1, :-1], rings[:-1, 1:], rings[1:, 1:], rings[1:, :-1]
    return list(map(point, np.stack([a, b, c, a, c, d], axis=2).reshape(-1, 3)))
