"""Turns (node, skill, parameters) edges into successor nodes, through the effect model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sem_core.models.effect import EffectModel, Query, concatenated
from sem_core.search.heuristics import Heuristic
from sem_core.search.tree import Nodes, Tree
from sem_core.search.tuning import Tuning
from sem_core.state import Array, ObjectState


class Edges(NamedTuple):
    """M edges of one skill, given by its index: (M,) parent nodes and (M, P) parameters."""

    skill: int
    parents: Array
    params: Array


class Expander:
    """Predicts successors for one tree, and prices the risk of each edge."""

    def __init__(
        self,
        tree: Tree,
        model: EffectModel,
        heuristic: Heuristic,
        risk_weight: float,
        tuning: Tuning,
    ) -> None:
        self.tree, self.heuristic = tree, heuristic
        self.applied: set[int] = set()
        self.work = 0
        """Predictions, weighed by size, and a fee for each query. Unlike time, it repeats."""
        self._model, self._call_work = model, tuning.call_work
        self.size = max(1.0, len(tree.start.ids) / tuning.usual_objects)
        """How much dearer than usual one prediction is."""
        # The weight is given for steps that cost about 2.
        self._risk = risk_weight * heuristic.step_cost / 2

    def states(self, nodes: Array) -> ObjectState:
        """A batch with the states of these nodes."""
        return self.tree.start.with_values(self.tree.nodes.values[nodes])

    def successors(self, edges: Sequence[Edges]) -> Nodes:
        """One node per edge, in order. They are not added to the tree."""
        tree, edges = self.tree, [e for e in edges if len(e.parents)]
        if not edges:
            return tree.nodes[:0]
        self.applied.update(e.skill for e in edges)
        queries = [
            Query(tree.skills[e.skill].name, self.states(e.parents), e.params) for e in edges
        ]
        found = concatenated(self._model.predict(queries))
        parents, costs = np.concatenate([e.parents for e in edges]), found.costs
        marks = self.heuristic.marks(tree.start.with_values(found.values))
        changed = (found.values != tree.nodes.values[parents]).any(axis=2)
        confidence = self.heuristic.chances(found, marks, changed).prod(axis=1)
        confidence *= 1.0 if found.trust is None else found.trust
        confidence = np.nan_to_num(confidence).clip(1e-9, 1.0)
        params, first = np.zeros((len(parents), tree.width)), 0
        for e in edges:
            params[first : first + len(e.params), : e.params.shape[1]] = e.params
            first += len(e.params)
        self.work += int(len(parents) * self.size) + self._call_work * len(edges)
        return Nodes(
            found.values,
            marks,
            parents,
            np.repeat([e.skill for e in edges], [len(e.parents) for e in edges]),
            params,
            costs,
            confidence,
            tree.nodes.g[parents] + costs - self._risk * np.log(confidence),
            tree.nodes.depth[parents] + 1,
        )
