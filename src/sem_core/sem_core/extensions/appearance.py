"""How a world's objects are drawn in RViz and in `sem view`."""

import colorsys
from dataclasses import dataclass
from typing import Generic

import numpy as np

from sem_core.extensions.base import Extension, WorldT
from sem_core.search.plan import Step
from sem_core.state import Array, ObjectState, StateT
from sem_core.values import show_value

Triple = tuple[float, float, float]


@dataclass(frozen=True)
class Shape:
    """An upright box to draw.

    Attributes:
        position: Its centre, in metres.
        size: Its sides, in metres.
        color: Red, green and blue, from 0 to 1.
        yaw: Its turn about z, in radians.
        name: The object that it shows, if any. A plan draws the paths of named shapes.
        label: Text to write above it.
    """

    position: Triple
    size: Triple
    color: Triple = (0.7, 0.7, 0.7)
    yaw: float = 0.0
    name: str = ""
    label: str = ""


class Appearance(Extension[WorldT], Generic[WorldT, StateT]):
    """Draws a state. The default is a labelled cube for each object, at its `x`, `y` and `z`.

    An object with no position is stacked on the one that a feature of its names, or else stands
    in a row.
    """

    def shapes(self, state: StateT) -> list[Shape]:
        """Return the shapes of one state, with whatever scenery there is."""
        layout = state.layout
        spans = [layout.spans[layout.columns[axis]] for axis in "xyz" if axis in layout.columns]
        side, shapes = float(max(spans, default=8.0)) / 40, []
        for k, position in enumerate(_positions(state, side)):
            kind = layout.types[state.kinds[k]]
            told = [
                f"{f.name}={show_value(float(state[f.name][k]), f.choices)}"
                for f in kind.features
                if f.name not in ("x", "y", "z", "yaw") and not f.constant
            ]
            color = colorsys.hsv_to_rgb((0.58 + 0.382 * state.kinds[k]) % 1, 0.6, 0.95)
            yaw = float(state["yaw"][k]) if "yaw" in layout.columns else 0.0
            (x, y, z), name = position.tolist(), str(state.ids[k])
            label = " ".join([name, *told[:3]])
            shapes.append(Shape((x, y, z), (side, side, side), color, yaw, name, label))
        return shapes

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
        if f.choices and (name := show_value(float(state[f.name][k]), f.choices)) in state.ids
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
