"""Draws the cell and its objects, and says in words what a step is predicted to do."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from sem_core import Appearance, Array, Lettering, Shape, Step
from sem_tabletop.colors import FIXTURE_COLORS, block_color
from sem_tabletop.geometry import Box, rotation_about
from sem_tabletop.perception.detection import envelope
from sem_tabletop.relations import containers, rests_on
from sem_tabletop.shapes import BOWL_LIP, BOWL_WALL, UPRIGHT, Item, bowl_parts, box_centre
from sem_tabletop.state import State

if TYPE_CHECKING:
    from sem_tabletop.world import Tabletop  # noqa: F401

# As in config/planner.rviz.
_RVIZ_VIEW = np.array([2.23, 0.11, 1.26]), np.array([0.35, -0.08, 0.35])
_MOVED, _MOST_NAMED, _VISIBLE_MOVE = 0.01, 3, 0.004
_REGION_COLORS = (0.3, 0.9, 0.4), (0.4, 0.7, 1), (1, 0.9, 0.3), (0.9, 0.4, 0.9), (1, 0.6, 0.3)
_UNSEEN = (0.05, 0.05, 0.1, 0.5)


class TabletopAppearance(Appearance["Tabletop", State]):
    """The words for a step come from its prediction, so they suit any skill."""

    def shapes(self, state: State) -> list[Shape]:
        """Return the objects with their names, the obstacles, and the space that was not seen."""
        shapes = []
        for k, (row, rotation) in enumerate(zip(state.boxes, state.rotations(), strict=True)):
            label = short_name(state, k) if state.labels[k] else f"block {state.ids[k]}"
            shape = _box(row, block_color(state.colors[k])[:3], "blocks")
            if item := state.items and state.items[k]:
                form = {"round": item.shape == "cylinder", "corners": _triangles(item)}
                form["position"] = (row[Box.POSITION] - box_centre(item, rotation)).tolist()
                shape = replace(shape, size=item.size, rotation=rotation.tolist(), **form)
            shapes.append(replace(shape, name=str(state.ids[k]), label=label))
        shapes += [_box(row, FIXTURE_COLORS["obstacle"], "obstacles") for row in state.obstacles]
        return shapes + [_box(row, _UNSEEN, "unseen") for row in state.unseen]

    def scenery(self, moved: Mapping[str, Array] | None = None) -> list[Shape]:
        """Return the fixtures, some `moved` by a (4, 4) transform, and the labelled regions."""
        cell, shapes = self.world.cell, []
        for name, parts in cell.solids.items():
            kind, motion = cell.fixtures[name].kind, (moved or {}).get(name, np.eye(4))
            color = (*FIXTURE_COLORS[kind][:3], 0.55 if kind in ("bin", "shelf") else 1.0)
            for box in parts.values():
                centre, turn = (
                    motion[:3] @ [*box.center, 1],
                    motion[:3, :3] @ rotation_about(2, box.yaw),
                )
                shape = _box(box.row(), color, "workcell")
                shapes.append(replace(shape, position=centre.tolist(), rotation=turn.tolist()))
        names = (*cell.zone_names[:-1], *cell.named_regions)
        for name, tint in zip(names, cycle(_REGION_COLORS), strict=False):
            box, floor = cell.regions[name], cell.floor(name) + 0.001 * (name in cell.named_regions)
            patch = [*box.center[:2], floor + 0.001, box.yaw, *(box.high - box.low)[:2], 0.002]
            beside = [box.bounds().high[0] + 0.08, box.center[1], floor]
            shapes.append(_box(np.array(patch), (*tint, 0.25), "regions"))
            shapes.append(Shape(beside, (0, 0, 0), label=name, group="regions"))
        return shapes

    def alike(self, a: State, b: State) -> bool:
        """A camera's noise is no reason to draw again."""
        contents = [(s.ids, s.colors, s.labels, len(s.obstacles), len(s.unseen)) for s in (a, b)]
        if contents[0] != contents[1]:
            return False
        shift = np.abs(a.obstacles - b.obstacles)[:, Box.POSITION].max(initial=0)
        return not (a.changed(b).any() or shift > _VISIBLE_MOVE)

    def lettering(self, shapes: Sequence[Shape]) -> Lettering:
        """The list stands over the cell's low-y side, where the arm seldom rises."""
        cell, space = self.world.cell, envelope(self.world.cell)
        foot = np.array([space.center[0], min(space.low[1] + 0.15, -0.55), cell.table.z + 0.3])
        return Lettering(0.025, foot, np.array([0, 0, 0.038]), _RVIZ_VIEW)

    def describe_step(self, before: State, step: Step) -> str:
        """Return each destination with what goes there, such as `soup to rack`."""
        after, going = step.predicted, defaultdict[str, list[int]](list)
        assert isinstance(after, State)
        moved = np.linalg.norm(after.positions - before.positions, axis=1) > _MOVED
        # What is only nudged is left out, as long as something else goes to another place.
        facts = self.world.facts(before) != self.world.facts(after)
        for k in np.flatnonzero(facts if facts.any() else moved).tolist():
            going[self._destination(before, after, k)].append(k)
        moves = [f"{_listed(before, objects)} {where}" for where, objects in going.items()]
        return "; ".join(moves) or step.call

    def _destination(self, before: State, after: State, k: int) -> str:
        cell, supports = self.world.cell, np.flatnonzero(rests_on(after.boxes[k], after.boxes))
        was, zone = (cell.zone_names[cell.zones(state.positions)[k]] for state in (before, after))
        if containers(before)[k] != (bowl := containers(after)[k]) >= 0:
            return f"into {short_name(after, bowl)}"
        if len(supports):
            return f"onto {short_name(after, supports[0])}"
        if before.tilts[k] >= UPRIGHT > after.tilts[k]:
            return f"upright on {zone}"
        return f"to {zone}" if zone != was else f"elsewhere on {zone}"


def short_name(state: State, k: int) -> str:
    """What a plan calls an object: `soup`, or `scrap 4` if there are several, or `red block 0`."""
    label = state.labels[k]
    return (
        label if label and state.labels.count(label) == 1 else f"{_kind(state, k)} {state.ids[k]}"
    )


def _kind(state: State, k: int) -> str:
    return state.labels[k] or f"{state.colors[k]} block"


def _listed(state: State, objects: list[int]) -> str:
    if len(objects) <= _MOST_NAMED:
        return ", ".join(short_name(state, k) for k in objects)
    counts = Counter(_kind(state, k) for k in objects)
    return ", ".join(f"{count} x {kind}" if count > 1 else kind for kind, count in counts.items())


def _box(row: Array, color: Sequence[float], group: str) -> Shape:
    return Shape(
        row[Box.POSITION].tolist(), row[Box.SIZE].tolist(), color, float(row[Box.YAW]), group=group
    )


@lru_cache(maxsize=64)
def _triangles(item: Item) -> Any:
    """The corners of a mesh's parts, or of a bowl's wall and base; none for any other shape."""
    if item.hull:
        return np.vstack([part.triangles for part in item.solid.meshes]).reshape(-1, 3).tolist()
    if item.shape != "bowl":
        return ()
    outer, top = item.size[0] / 2, item.size[2] / 2
    outside = [(0, -top), (bowl_parts(item.size)[0], -top), (outer, top - BOWL_LIP), (outer, top)]
    # RViz lights only the front of a face, so the wall has two sides.
    inside = [(max(r - BOWL_WALL, 0), min(z + BOWL_WALL, top)) for r, z in outside[::-1]]
    turns = rotation_about(2, np.linspace(0, 2 * np.pi, 21))
    rings = np.array([turns @ [radius, 0, z] for radius, z in (*outside, *inside)])
    a, b, c, d = rings[:-1, :-1], rings[:-1, 1:], rings[1:, 1:], rings[1:, :-1]
    return np.stack([a, b, c, a, c, d], axis=2).reshape(-1, 3).tolist()
