"""The engine's default encoding: `ObjectEncoding`, with relations between objects.

Whether a skill works often turns on whether two values are equal, or on what lies right beside an
object. A network finds that slowly in plain offsets, and only at the distances that it has seen.
Here each node is told so directly, in columns that are bounded however many objects there are.

The linear path is fitted by regression and then fixed, and the hidden layers see their inputs only
within the range of the training data. So "goes on top of the other" holds for a tower of any
height, while nothing else is extrapolated.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sem_core.layout import Feature
from sem_core.models.encoding import Specs, Weights
from sem_core.models.examples import Examples
from sem_core.models.objects import ObjectEncoding
from sem_core.state import Array, ObjectState

# In tolerances: how far across an axis a neighbour may be, and the gaps that count as near.
_IN_LINE, _NEAR = 2.0, 4.0
_REGRESSION_ROWS, _ROWS_PER_INPUT = 4000, 2


class RelationalEncoding(ObjectEncoding):
    """See the module's docstring."""

    sparse = True
    heads = 1
    """How many outcomes a network predicts."""

    def is_smooth(self, feature: Feature) -> bool:
        """Counts and grid coordinates are numbers too, so that unseen values can be predicted."""
        return feature.kind != "discrete" or _is_count(feature)

    def own_columns(self, states: ObjectState, values: Array, present: Array) -> list[Array]:
        """Also counts as numbers, and the nearness of the next object along each axis."""
        columns = super().own_columns(states, values, present)
        for c, feature in enumerate(self.layout.features):
            if _is_count(feature) and not feature.hidden:
                columns.append((values[c] - feature.low) / self.layout.spans[c] * present[c])
        return columns + self._neighbour_columns(values, present)

    def _neighbour_columns(self, values: Array, present: Array) -> list[Array]:
        axes = [c for c in self._position if not self.layout.features[c].hidden]
        if not axes:
            return []
        placed = np.asarray(present[axes].any(axis=0))
        # (K, K, N): from the object on the second axis to the one on the first.
        others = (placed[:, None] & placed) & ~np.eye(len(placed), dtype=np.bool_)[..., None]
        places = values[axes] / self.layout.tolerances[axes, None, None]
        offsets = places[:, :, None] - places[:, None]
        gaps, columns = np.abs(offsets), []
        closeness = others * (np.float32(_NEAR) / (_NEAR + gaps.max(axis=0)))
        for i, offset in enumerate(offsets):
            in_line = closeness * (np.delete(gaps, i, axis=0) < _IN_LINE).all(axis=0)
            columns += [(in_line * (sign * offset > 0.5)).max(axis=0) for sign in (1, -1)]
        return [*columns, closeness.max(axis=0)]

    def further_columns(self, states: Any, params: Array, specs: Specs) -> list[Array]:
        """How each feature compares with each anchor's, and with the parameters that set it."""
        layout, values = self.layout, np.asarray(states.values.T, np.float32)
        present, rows = layout.present[list(states.kinds)].T, np.arange(values.shape[2])
        anchors = [v.astype(int) for s, v in zip(specs, params, strict=True) if s.kind != "number"]
        anchors += [np.full(len(rows), states.of_type(t.name)[0]) for t in layout.types if t.unique]
        columns: list[Array] = []
        for c, feature in enumerate(layout.features):
            if feature.hidden or feature.choices or feature.kind == "angle":
                continue
            targets = [(values[c, anchor, rows], present[c, anchor]) for anchor in anchors]
            for spec, value in zip(specs, params, strict=True):
                if spec.linked == feature.name and not spec.choices:
                    if not spec.relative:
                        targets.append((value, True))
                    elif anchors:
                        targets.append((values[c, anchors[0], rows] + value, True))
            for target, there in targets:
                offset = (target - values[c]) / layout.tolerances[c]
                both, gap = present[c, :, None] & there, np.abs(offset)
                columns.append(both / (1 + gap * gap))
                if self.is_smooth(feature):
                    columns += [both * offset / (1 + gap), both * (2 * _NEAR / (2 * _NEAR + gap))]
        return columns

    def linear_path(self, groups: Sequence[Examples], specs: Specs) -> Weights:
        """The range of each input, and the changes as a linear function of the inputs."""
        rng, total = np.random.default_rng(0), sum(len(group.cost) for group in groups)
        parts, ranges = [], []
        for whole in groups:
            share = 1 + len(whole.cost) * 4 * _REGRESSION_ROWS // total
            group = whole[rng.permutation(len(whole.cost))[:share]]
            inputs = self.features(group.starts, group.params, specs)
            ranges += [inputs.min(axis=(0, 1)), inputs.max(axis=(0, 1))]
            graphs, objects = np.nonzero(self.layout.changed(group.end, group.start))
            steps = (self.layout.difference(group.end, group.start) / self.units)[..., self.smooth]
            kinds = np.array(group.starts.kinds)[objects]
            parts.append((inputs[objects, graphs], steps[graphs, objects], kinds))
        inputs, steps, kinds = (np.concatenate(column) for column in zip(*parts, strict=True))
        skip = np.zeros((len(self.layout.types), self.width, inputs.shape[1]), np.float32)
        for kind in np.unique(kinds):
            rows = rng.permutation(np.flatnonzero(kinds == kind))[:_REGRESSION_ROWS]
            for output, step in enumerate(steps[rows].T, self.deltas.start):
                heads = [output + head * self.facts.stop for head in range(self.heads)]
                skip[kind, heads] = _median_regression(inputs[rows], step)
        low, high = np.min(ranges, axis=0), np.max(ranges, axis=0)
        return {"skip.weight": skip.reshape(-1, inputs.shape[1]), "low": low, "high": high}


def _is_count(feature: Feature) -> bool:
    return feature.kind == "discrete" and not feature.choices and feature.high - feature.low > 2


def _median_regression(inputs: Array, wanted: Array) -> Array:
    """Return few weights that fit most rows: least absolute errors and weights, by reweighting."""
    inputs = inputs.astype(float)
    weights: Array = np.zeros(inputs.shape[1])
    # With few rows, only a strong penalty keeps the fit from being exact by accident.
    penalty = max(0.002 * len(wanted), min(3.0, _ROWS_PER_INPUT * inputs.shape[1] / len(wanted)))
    rows, columns = np.ones(len(wanted)), np.ones(inputs.shape[1])
    for _ in range(25 * bool(wanted.any())):
        weighted = inputs.T * rows
        weights = np.linalg.solve(weighted @ inputs + penalty * np.diag(columns), weighted @ wanted)
        rows = 1 / (np.abs(inputs @ weights - wanted) + 1e-3)
        columns = 1 / (np.abs(weights) + 1e-4)
    return weights
