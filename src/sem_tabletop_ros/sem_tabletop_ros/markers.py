"""The workcell, the blocks and a plan as RViz markers."""

from itertools import cycle

import numpy as np

from sem_core import Array, Plan, Step
from sem_planner_ros.markers import TEXT, Markers
from sem_tabletop import Box, State, Waypoint, Workcell, registry
from sem_tabletop.colors import FIXTURE_COLORS, block_color

_REGION_COLORS = (
    (0.3, 0.9, 0.4),
    (0.4, 0.7, 1.0),
    (1.0, 0.9, 0.3),
    (0.9, 0.4, 0.9),
    (1.0, 0.6, 0.3),
)
_LINE_HEIGHT = 0.04


class Drawing(Markers):
    """The markers of one workcell."""

    def __init__(self, cell: Workcell, frame: str) -> None:
        super().__init__(frame)
        self._cell = cell

    def workcell(self) -> None:
        """The fixtures, and the regions as labelled patches."""
        cell = self._cell
        for name, parts in cell.solids.items():
            kind = cell.fixtures[name].kind
            color = (*FIXTURE_COLORS[kind][:3], 0.55 if kind == "bin" else 1.0)
            for box in parts.values():
                self.box("workcell", box.row(), color)
        names = (*cell.zone_names[:-1], *cell.named_regions)
        for name, tint in zip(names, cycle(_REGION_COLORS), strict=False):
            box, floor = cell.regions[name], cell.floor(name) + 0.001 * (name in cell.named_regions)
            patch = Box(np.array([*box.low[:2], floor]), np.array([*box.high[:2], floor + 0.002]))
            self.box("regions", patch.row(), (*tint, 0.25))
            self.text("regions", [box.high[0] + 0.08, box.center[1], floor + 0.02], name, TEXT)

    def blocks(self, state: State) -> None:
        """The blocks with their ids, and the obstacles."""
        for id_, color, row in zip(state.ids, state.colors, state.values, strict=True):
            self.box("blocks", row, block_color(color))
            self.text("ids", row[:3] + [0, 0, row[6] / 2 + 0.02], str(id_), TEXT, 0.022)
        for row in state.obstacles:
            self.box("obstacles", row, FIXTURE_COLORS["obstacle"])

    def outcome(self, text: str) -> None:
        """How the last goal ended."""
        self.text("outcome", np.add(self._cell.home, [0, -0.7, 0.12]), text, TEXT)

    def plan(self, plan: Plan, running: int) -> None:
        """Numbered paths and ghost blocks, and a list of the steps with their costs."""
        legend = np.add(self._cell.home, [0, -0.7, 0.2 + _LINE_HEIGHT * len(plan.steps)])
        self.text("steps", legend, f"predicted cost {plan.predicted_cost:.2f}", TEXT)
        before = plan.start
        for i, step in enumerate(plan.steps):
            color = self.begin_step(i, running)
            line = f"{i + 1}. {step.skill} {step.predicted_cost:.2f} ({step.confidence:.0%})"
            self.text("steps", legend - [0, 0, _LINE_HEIGHT * (i + 1)], line, color)
            after = step.predicted
            if not (isinstance(after, State) and isinstance(before, State)):
                break
            if path := self._hand_path(step, before):
                width = 0.007 if i == running else 0.0025
                self.line(path, width, color)
                farthest = max(path, key=lambda position: np.linalg.norm(position - path[0]))
                self.text("steps", farthest + [0, 0, 0.11], str(i + 1), color, 0.04)
            for k in np.flatnonzero(np.abs(after.positions - before.positions).max(axis=1) > 0.005):
                ghost = (*block_color(after.colors[k])[:3], 0.15 if i < running else 0.4)
                self.box("ghosts", after.values[k], ghost)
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
