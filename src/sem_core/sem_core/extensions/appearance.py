"""How a world's objects are drawn in RViz and in `sem view`."""

import colorsys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple

import numpy as np

from sem_core.extensions import diagram
from sem_core.extensions.base import Extension, WorldT
from sem_core.search.plan import Step
from sem_core.state import Array, StateT


@dataclass(frozen=True)
class Shape:
    """Something to draw; by default an upright box.

    Attributes:
        position: Its centre, in metres.
        size: Its sides, in metres. With zeros, only its label is drawn.
        color: Red, green and blue, and optionally the opacity, from 0 to 1.
        yaw: Its turn about z, in radians.
        name: The object that it shows, if any. A plan draws the paths of named shapes.
        label: Text to write above it.
        rotation: The rows of a rotation matrix, in place of `yaw`.
        round: Whether it is a cylinder about its own z.
        corners: Three for each triangle, from its centre, if it is a mesh.
        group: The marker namespace, by which RViz and `sem view` can hide it.
    """

    position: Sequence[float]
    size: Sequence[float]
    color: Sequence[float] = (0.7, 0.7, 0.7)
    yaw: float = 0.0
    name: str = ""
    label: str = ""
    rotation: Sequence[Sequence[float]] = ()
    round: bool = False
    corners: Sequence[Sequence[float]] = ()
    group: str = "objects"


class Lettering(NamedTuple):
    """The `height` of labels, and the list of steps: each line rises by `up` from its `foot`.

    With a `view`, which is an eye and what it looks at, labels are moved apart as seen from there.
    """

    height: float
    foot: Array
    up: Array
    view: tuple[Array, Array] | None = None


class Appearance(Extension[WorldT], Generic[WorldT, StateT]):
    """Draws a state. The default is a labelled cube for each object, at its `x`, `y` and `z`.

    Objects that are related both ways, as by corridors, make a map, which is laid out if they have
    no positions. Any other object without a position is drawn on the object that it refers to, as
    a tote on its room, or else in a row.
    """

    def shapes(self, state: StateT) -> list[Shape]:
        """Return the shapes of one state. Each link of the map is a bar."""
        layout = state.layout
        spans = [layout.spans[layout.columns[axis]] for axis in "xyz" if axis in layout.columns]
        side, shapes = float(max(spans, default=8.0)) / 40, []
        positions, hosts = diagram.positions(state, side), diagram.hosts(state)
        for k, position in enumerate(positions):
            shown = {f: state.show(f, float(state[f.name][k])) for f in state.type_of(k).features}
            # Its place already shows what it is on. Of the constants, only a set flag is news.
            obvious = {str(state.ids[host]) for host in hosts.get(k, ())}
            told = [
                f.name if f.constant else f"{f.name}={value}"
                for f, value in shown.items()
                if f.name not in ("x", "y", "z", "yaw") and value not in obvious
                if not f.constant or ((f.low, f.high, value) == (0, 1, "1"))
            ] + sorted(name for name, *own in state.atoms if own == [k])
            color = colorsys.hsv_to_rgb((0.58 + 0.382 * state.kinds[k]) % 1, 0.6, 0.95)
            yaw = float(state["yaw"][k]) if "yaw" in layout.columns else 0.0
            (x, y, z), name = position.tolist(), str(state.ids[k])
            label = " ".join([name, *told[:3]])
            own_side = side * (diagram.GUEST_SIZE if k in hosts else 1)
            shapes.append(Shape((x, y, z), (own_side,) * 3, color, yaw, name, label))
        for a, b in sorted(diagram.links(state)):
            middle, (x, y, _) = (positions[a] + positions[b]) / 2, positions[b] - positions[a]
            size = float(np.hypot(x, y)), side / 4, side / 10
            shapes.append(
                Shape(middle.tolist(), size, yaw=float(np.arctan2(y, x)), group="relations")
            )
        return shapes

    def scenery(self) -> Sequence[Shape]:
        """Return what is there in every state, such as walls."""
        return ()

    def alike(self, a: StateT, b: StateT) -> bool:
        """Return whether two states differ too little to be drawn anew."""
        return a.ids == b.ids and np.array_equal(a.values, b.values) and a.atoms == b.atoms

    def lettering(self, shapes: Sequence[Shape]) -> Lettering:
        """Return where text goes. By default the list runs down beside the shapes."""
        centres = np.array([shape.position for shape in shapes])
        low, high = centres.min(axis=0), centres.max(axis=0)
        line = max((high - low).max(), 10 * min(max(shape.size) for shape in shapes)) / 45
        # It leans, so that it reads from above as well as from the side.
        foot, up = np.array([high[0] + 14 * line, low[1], high[2]]), np.array([0, line, line])
        middle = (low + high) / 2
        return Lettering(line, foot, up, (middle + line * np.array([0, -32, 63]), middle))

    def describe_step(self, before: StateT, step: Step) -> str:
        """Return what a step from `before` is predicted to do, in words; by default its call."""
        return step.call
