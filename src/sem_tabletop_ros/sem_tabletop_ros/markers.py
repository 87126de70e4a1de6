"""The workcell, the blocks and a plan as RViz markers."""

from collections.abc import Sequence
from itertools import count, cycle
from typing import Any

import numpy as np
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from sem_core import Array, Plan, Step
from sem_ros_util.geometry import point, turned, vector
from sem_tabletop import Box, State, Waypoint, Workcell, registry
from sem_tabletop.colors import FIXTURE_COLORS, block_color

_DONE, _RUNNING, _AHEAD = (0.55, 0.55, 0.55, 0.7), (1.0, 0.8, 0.1, 1.0), (0.45, 0.8, 1.0, 0.9)
_TEXT = (1.0, 1.0, 1.0, 1.0)
_REGION_COLORS = (
    (0.3, 0.9, 0.4),
    (0.4, 0.7, 1.0),
    (1.0, 0.9, 0.3),
    (0.9, 0.4, 0.9),
    (1.0, 0.6, 0.3),
)
_LINE_HEIGHT = 0.04
IDS_PER_STEP = 10_000
"""A marker's id, divided by this, is the number of the step that it belongs to, or 0."""


class Drawing:
    """Collects markers in one frame. The first clears whatever was drawn before."""

    def __init__(self, cell: Workcell, frame: str) -> None:
        self._cell, self._frame, self._ids = cell, frame, count(1)
        self.markers = [Marker(action=Marker.DELETEALL)]
        self.markers[0].header.frame_id = frame

    def workcell(self) -> None:
        """The fixtures, and the regions as labelled patches."""
        cell = self._cell
        for name, parts in cell.solids.items():
            kind = cell.fixtures[name].kind
            color = (*FIXTURE_COLORS[kind][:3], 0.55 if kind == "bin" else 1.0)
            for box in parts.values():
                self._box("workcell", box.row(), color)
        names = (*cell.zone_names[:-1], *cell.named_regions)
        for name, tint in zip(names, cycle(_REGION_COLORS), strict=False):
            box, floor = cell.regions[name], cell.floor(name) + 0.001 * (name in cell.named_regions)
            patch = Box(np.array([*box.low[:2], floor]), np.array([*box.high[:2], floor + 0.002]))
            self._box("regions", patch.row(), (*tint, 0.25))
            self._text("regions", [box.high[0] + 0.08, box.center[1], floor + 0.02], name, _TEXT)

    def blocks(self, state: State) -> None:
        """The blocks with their ids, and the obstacles."""
        for id_, color, row in zip(state.ids, state.colors, state.values, strict=True):
            self._box("blocks", row, block_color(color))
            self._text("ids", row[:3] + [0, 0, row[6] / 2 + 0.02], str(id_), _TEXT, 0.022)
        for row in state.obstacles:
            self._box("obstacles", row, FIXTURE_COLORS["obstacle"])

    def outcome(self, text: str) -> None:
        """How the last goal ended."""
        self._text("outcome", np.add(self._cell.home, [0, -0.7, 0.12]), text, _TEXT)

    def plan(self, plan: Plan, running: int) -> None:
        """Numbered paths and ghost blocks, and a list of the steps with their costs."""
        legend = np.add(self._cell.home, [0, -0.7, 0.2 + _LINE_HEIGHT * len(plan.steps)])
        self._text("steps", legend, f"predicted cost {plan.predicted_cost:.2f}", _TEXT)
        before = plan.start
        for i, step in enumerate(plan.steps):
            self._ids = count(IDS_PER_STEP * (i + 1))
            color = _DONE if i < running else _RUNNING if i == running else _AHEAD
            line = f"{i + 1}. {step.skill} {step.predicted_cost:.2f} ({step.confidence:.0%})"
            self._text("steps", legend - [0, 0, _LINE_HEIGHT * (i + 1)], line, color)
            after = step.predicted
            if not (isinstance(after, State) and isinstance(before, State)):
                break
            if path := self._hand_path(step, before):
                width = 0.007 if i == running else 0.0025
                marker = self._add("paths", Marker.LINE_STRIP, [0, 0, 0], [width, 0, 0], color)
                marker.points = [point(position) for position in path]
                farthest = max(path, key=lambda position: np.linalg.norm(position - path[0]))
                self._text("steps", farthest + [0, 0, 0.11], str(i + 1), color, 0.04)
            for k in np.flatnonzero(np.abs(after.positions - before.positions).max(axis=1) > 0.005):
                ghost = (*block_color(after.colors[k])[:3], 0.15 if i < running else 0.4)
                self._box("ghosts", after.values[k], ghost)
            before = after

    def _hand_path(self, step: Step, state: State) -> list[Array]:
        try:
            (skill,) = registry.load_skills([step.skill], self._cell)
            commands = skill.policy(state, step.params, 0)
        except Exception:
            # A skill that cannot be drawn is reported by the node that runs it.
            return []
        stops = [self._cell.home, *(c.position for c in commands if isinstance(c, Waypoint))]
        return [np.asarray(stop, float) for stop in stops]

    def _box(self, space: str, row: Array, color: Sequence[float]) -> None:
        self._add(space, Marker.CUBE, row[:3], row[4:], color).pose.orientation = turned(row[3])

    def _text(self, space: str, where: Any, text: str, color: Any, height: float = 0.03) -> None:
        # Scale x is the width of a space.
        self._add(space, Marker.TEXT_VIEW_FACING, where, [height / 3, 0, height], color).text = text

    def _add(self, space: str, kind: int, where: Any, size: Any, color: Sequence[float]) -> Any:
        marker = Marker(ns=space, id=next(self._ids), type=kind)
        marker.header.frame_id = self._frame
        marker.pose.position = point(where)
        marker.scale = vector(size)
        marker.color = ColorRGBA(**dict(zip("rgba", color, strict=True)))
        self.markers.append(marker)
        return marker
