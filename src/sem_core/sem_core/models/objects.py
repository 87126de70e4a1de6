"""The encoding of any world's objects.

A node sees its own features, the parameters, and its offsets from whatever matters: the objects
and values that the parameters name, and the unique objects. Most effects are linear in those
offsets, such as "goes to the target" or "follows the robot", and the network has a linear path.

Each type has outputs of its own: whether the object changes, whether the prediction is right,
a change for each continuous feature, logits for each discrete one, and logits for the facts.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sem_core.layout import Feature, Layout
from sem_core.models.effect import Prediction, Query
from sem_core.models.encoding import Encoding, Network, ParameterSpec, Specs, softmax, stacked
from sem_core.state import Array, ObjectState
from sem_core.world import World

CHANGES, RIGHT = 0, 1
_TOLERANCES_PER_UNIT = 8
_POSITION = ("x", "y", "z")


class ObjectEncoding(Encoding):
    """`smooth` lists the columns that change continuously, and `classes` the discrete ones."""

    def __init__(self, world: World, layout: Layout | None = None) -> None:
        self.world, self.layout = world, layout or world.layout
        features = self.layout.features
        self.units = _TOLERANCES_PER_UNIT * self.layout.tolerances
        changing = np.flatnonzero(self.layout.changing).tolist()
        self.smooth = [c for c in changing if self.is_smooth(features[c])]
        self.deltas = slice(2, 2 + len(self.smooth))
        self.classes: dict[int, slice] = {}
        end = self.deltas.stop
        for column in (c for c in changing if c not in self.smooth):
            self.classes[column] = slice(end, end := end + int(self.layout.spans[column]) + 1)
        self.facts = slice(end, end + self.fact_count)
        self._position = [self.layout.columns[n] for n in _POSITION if n in self.layout.columns]

    @property
    def fact_count(self) -> int:
        """How many facts the network tells apart."""
        return len(self.world.fact_names)

    def facts_of(self, states: ObjectState) -> Array:
        """(..., K) indices below `fact_count`."""
        return self.world.facts(states)

    def is_smooth(self, feature: Feature) -> bool:
        """Whether the network predicts a change of the feature, and not one of its values."""
        return feature.kind != "discrete"

    def features(self, states: Any, params: Array, specs: Specs) -> Array:
        """See the module's docstring."""
        values = np.ascontiguousarray(states.values.T, np.float32)
        params, (count, graphs) = params.T.astype(np.float32), values.shape[1:]
        present = self.layout.present[list(states.kinds)].T[..., None]
        own = np.array(self.own_columns(states, values, present), np.float32)
        columns = [*own, *self.further_columns(states, params, specs)]
        anchors = []
        for spec, value in zip(specs, params, strict=True):
            if spec.kind != "number":
                columns.append(np.arange(count)[:, None] == value)
                anchors.append(value.astype(int))
                continue
            if spec.choices:
                columns += self._choice_columns(states, values, own, spec, value)
                continue
            columns.append((2 * value - spec.low - spec.high) / max(spec.high - spec.low, 1e-9))
            if spec.linked and not spec.relative:
                c = self.layout.columns[spec.linked]
                columns.append((value - values[c]) * (present[c] / self.units[c]))
        for kind in (kind for kind in self.layout.types if kind.unique):
            anchors.append(np.full(graphs, states.of_type(kind.name)[0]))
        rows = np.arange(graphs)
        for anchor in anchors:
            columns += list(own[:, anchor, rows])
            offsets = [
                (values[c, anchor, rows] - values[c]) * (present[c] / self.units[c])
                for c in self._position
            ]
            columns += [*offsets, *_nearness(offsets)]
            columns += self._relation_columns(states, values, own, anchor)
        return stacked([*columns, *self._planar_columns(values, params, specs)], (count, graphs))

    def further_columns(self, states: Any, params: Array, specs: Specs) -> list[Array]:
        """What a world adds, given (P, N) parameters."""
        return []

    def own_columns(self, states: ObjectState, values: Array, present: Array) -> list[Array]:
        """What a node is told of itself and of each anchor, given (F, K, N) values."""
        columns: list[Array] = []
        if len(self.layout.types) > 1:
            kinds = np.broadcast_to(np.array(states.kinds)[:, None], values.shape[1:])
            columns += [kinds == kind for kind in range(len(self.layout.types))]
        for feature, value, there in zip(self.layout.features, values, present, strict=True):
            if feature.hidden:
                continue
            if feature.kind == "discrete":
                levels = np.arange(int(feature.low), int(feature.high) + 1)[:, None, None]
                columns += list((np.rint(value) == levels) & there)
                if feature.choices:
                    # A value may name an object, so each object is told which would name it.
                    names = _named(states, feature.choices) == levels
                    columns += list(np.broadcast_to(names, (len(levels), *value.shape)))
                continue
            scaled = (2 * value - (feature.low + feature.high)) / (feature.high - feature.low)
            columns.append(scaled * there)
            if feature.kind == "angle":
                columns += [np.sin(np.pi * scaled) * there, np.cos(np.pi * scaled) * there]
        if self.fact_count:
            facts = self.facts_of(states).T
            columns += [facts == fact for fact in range(self.fact_count)]
        return columns

    def _choice_columns(
        self,
        states: ObjectState,
        values: Array,
        own: Array,
        spec: ParameterSpec,
        value: Array,
    ) -> list[Array]:
        """Which choice it is, the object that it names, and who has it as the linked feature."""
        columns = [value == level for level in range(len(spec.choices))]
        columns += _pointed_at(_named(states, spec.choices) == value, own)
        if spec.linked:
            c = self.layout.columns[spec.linked]
            names = self.layout.features[c].choices
            levels = np.array([names.index(n) if n in names else -1 for n in spec.choices])
            columns.append(np.rint(values[c]) == levels[value.astype(int)])
        return columns

    def _relation_columns(
        self, states: ObjectState, values: Array, own: Array, anchor: Array
    ) -> list[Array]:
        """For each feature with choices: who shares the anchor's, names it, or is named by it."""
        columns, rows = [], np.arange(len(anchor))
        present = self.layout.present[list(states.kinds)]
        for c, feature in enumerate(self.layout.features):
            if feature.choices and not feature.hidden:
                level = np.where(present[:, c, None], np.rint(values[c]), np.nan)
                names, anchors = _named(states, feature.choices), level[anchor, rows]
                columns += [level == anchors, level == names[anchor, 0]]
                columns += _pointed_at(names == anchors, own)
        return columns

    def _planar_columns(self, values: Array, params: Array, specs: Specs) -> list[Array]:
        """For a point in the plane, nearness to it; for a push, the place along and across it."""
        linked = {(s.linked, s.relative): value for s, value in zip(specs, params, strict=True)}
        if not {"x", "y"} <= set(self.layout.columns):
            return []
        x, y, unit = *values[self._position[:2]], self.units[self._position[0]]
        columns = []
        if ("x", False) in linked and ("y", False) in linked:
            columns += _nearness([(linked["x", False] - x) / unit, (linked["y", False] - y) / unit])
        chosen = [value for spec, value in zip(specs, params, strict=True) if spec.kind != "number"]
        if chosen and ("x", True) in linked and ("y", True) in linked:
            dx, dy, first = linked["x", True], linked["y", True], chosen[0].astype(int)
            length, rows = np.hypot(dx, dy) + 1e-9, np.arange(len(dx))
            x, y = (x - x[first, rows]) / unit, (y - y[first, rows]) / unit
            along, across = (x * dx + y * dy) / length, (y * dx - x * dy) / length
            columns += [along, across, np.abs(across), length / unit]
            columns += [along * dx / length, along * dy / length, dx / length, dy / length]
        return columns

    def sizes(
        self, name: str, states: Any, params: Array, specs: Specs
    ) -> dict[str, tuple[int, int]]:
        """One network a skill."""
        inputs = self.features(states, params, specs).shape[2]
        return {name: (inputs, len(self.layout.types) * self.width)}

    @property
    def width(self) -> int:
        """The number of outputs for each type."""
        return self.facts.stop

    def own_outputs(self, nodes: Any, states: ObjectState) -> Any:
        """Each node's outputs for its own type, from an array or a tensor of all types'."""
        count, graphs, width = nodes.shape
        if width != len(self.layout.types) * self.width:
            raise ValueError("the wrong number of outputs")
        if len(self.layout.types) == 1:
            return nodes
        by_type = nodes.reshape(count, graphs, len(self.layout.types), -1)
        return by_type[list(range(count)), :, list(states.kinds)]

    def next_values(self, nodes: Array, states: ObjectState) -> Array:
        """(N, K, F). Objects predicted to stay keep their exact values, so they do not drift."""
        values, present = states.values.astype(np.float32), self.layout.present[list(states.kinds)]
        changes = nodes[..., CHANGES].T > 0
        for output, column in enumerate(self.smooth, self.deltas.start):
            step = nodes[..., output].T * (present[:, column] * self.units[column])
            values[..., column] += changes * step
            if (feature := self.layout.features[column]).kind == "discrete":
                whole = np.rint(values[..., column]).clip(feature.low, feature.high)
                values[..., column] = whole * present[:, column]
            elif feature.kind == "angle":
                period, middle = self.layout.spans[column], (feature.low + feature.high) / 2
                values[..., column] -= period * np.rint((values[..., column] - middle) / period)
        for column, logits in self.classes.items():
            level = nodes[..., logits].argmax(axis=2).T + self.layout.features[column].low
            values[..., column] = np.where(changes & present[:, column], level, values[..., column])
        return values

    def predict(self, networks: Mapping[str, Network], query: Query, specs: Specs) -> Prediction:
        """One pass through the skill's network."""
        nodes, costs = networks[query.skill](self.features(query.states, query.params, specs))
        return self.decoded(self.own_outputs(nodes, query.states), costs, query.states)

    def decoded(self, nodes: Array, costs: Array, states: ObjectState) -> Prediction:
        """The prediction in each node's own outputs."""
        right = 1 / (1 + np.exp(-nodes[..., RIGHT].T.clip(-40, 40)))
        facts = softmax(nodes[..., self.facts]) if self.fact_count else None
        return Prediction(self.next_values(nodes, states), costs, facts, right)

    def posture_targets(self, training: Any) -> Array | None:
        """(N, P) targets for the mean of any outputs after the facts; NaN where there is none."""
        return None

    def loss(self, training: Any) -> Any:
        """Imported late, since serving needs no PyTorch."""
        from sem_core.models.object_loss import object_loss

        return object_loss(self, training)


def _named(states: ObjectState, choices: Sequence[str]) -> Array:
    """(K, 1): for each object the choice that is its name, or -1."""
    return np.array([[choices.index(name) if name in choices else -1] for name in states.ids])


def _pointed_at(chosen: Array, own: Array) -> list[Array]:
    """(K, N) booleans for at most one object of each graph, and that object's own columns."""
    index, rows, found = chosen.argmax(axis=0), np.arange(chosen.shape[1]), chosen.any(axis=0)
    return [chosen, *(own[:, index, rows] * found)]


def _nearness(offsets: list[Array]) -> list[Array]:
    """Contact is a matter of short distances in the plane, which offsets alone hide."""
    if not offsets:
        return []
    distance = np.sqrt(sum(offset * offset for offset in offsets[:2]))
    return [np.exp(-distance), np.exp(-4 * distance)]
