"""How a world's objects are drawn in RViz and in `sem view`."""

import colorsys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple

import numpy as np

from sem_core.extensions.base import Extension, WorldT
from sem_core.search.plan import Step
from sem_core.state import Array, ObjectState, StateT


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
    """The `height` of labels, and the list of steps: each line rises by `up` from its `foot`."""

    height: float
    foot: Array
    up: Array


class Appearance(Extension[WorldT], Generic[WorldT, StateT]):
    """Draws a state. The default is a labelled cube for each object, at its `x`, `y` and `z`.

    An object with no position is stacked on the one that a feature of its names, or else stands
    in a row.
    """

    def shapes(self, state: StateT) -> list[Shape]:
        """Return the shapes of one state. A relation of two objects is a bar between them."""
        layout = state.layout
        spans = [layout.spans[layout.columns[axis]] for axis in "xyz" if axis in layout.columns]
        side, shapes = float(max(spans, default=8.0)) / 40, []
        for k, position in enumerate(positions := _positions(state, side)):
            kind = layout.types[state.kinds[k]]
            told = [
                f"{f.name}={state.show(f, float(state[f.name][k]))}"
                for f in kind.features
                if f.name not in ("x", "y", "z", "yaw") and not f.constant
            ]
            color = colorsys.hsv_to_rgb((0.58 + 0.382 * state.kinds[k]) % 1, 0.6, 0.95)
            yaw = float(state["yaw"][k]) if "yaw" in layout.columns else 0.0
            (x, y, z), name = position.tolist(), str(state.ids[k])
            label = " ".join([name, *told[:3]])
            shapes.append(Shape((x, y, z), (side, side, side), color, yaw, name, label))
        for a, b in {tuple(sorted(own)) for _, *own in state.atoms if len(own) == 2}:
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
        return Lettering(line, foot, up)

    def describe_step(self, before: StateT, step: Step) -> str:
        """Return what a step from `before` is predicted to do, in words; by default its call."""
        return step.call


def _positions(state: ObjectState, side: float) -> list[Array]:
    layout, count = state.layout, len(state.ids)
    axes = [state[axis] if axis in layout.columns else np.zeros(count) for axis in "xyz"]
    features = [layout.types[kind].features for kind in state.kinds]
    placed = {
        k: np.array([axis[k] for axis in axes])
        for k in range(count)
        if any(feature.name in ("x", "y", "z") for feature in features[k])
    }
    hosts = {
        k: state.index(name)
        for k in range(count)
        for f in reversed(features[k])
        if f.choices or f.refers_to
        if (name := state.show(f, float(state[f.name][k]))) and name in state.ids
    }
    corner = np.min(list(placed.values()), axis=0) - [0, 8 * side, 0] if placed else np.zeros(3)
    while waiting := [k for k in range(count) if k not in placed]:
        k = next((k for k in waiting if hosts.get(k) in placed), None)
        if k is None:
            k = next((k for k in waiting if k not in hosts), waiting[0])
            placed[k], corner = corner, corner + [10 * side, 0, 0]
            continue
        position = placed[hosts[k]]
        while any(np.allclose(position, taken) for taken in placed.values()):
            position = position + [0, 0, 2.2 * side]
        placed[k] = position
    return [placed[k] for k in range(count)]
