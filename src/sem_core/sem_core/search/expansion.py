"""Turns (node, skill, parameters) edges into successor nodes, through the effect model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sem_core.models.effect import EffectModel, Query
from sem_core.search.tree import Nodes, Tree
from sem_core.state import Array, State
from sem_core.tabletop.workcell import Workcell

_CALL_OVERHEAD = 60


class Edges(NamedTuple):
    """M edges of one skill, given by its index: (M,) parent nodes and (M, P) parameters."""

    skill: int
    parents: Array
    params: Array


class Expander:
    """Predicts successors for one tree, and prices the risk of each edge.

    `harmless[k, z]` is a row of booleans over zones: where block k may really end up, when it is
    predicted to end in zone z, without making the task harder.
    """

    def __init__(
        self, tree: Tree, model: EffectModel, cell: Workcell, harmless: Array, risk_weight: float
    ) -> None:
        self.tree = tree
        self.applied: set[int] = set()
        self.work = 0
        """Predictions made, plus `_CALL_OVERHEAD` for each query. Unlike time, it repeats."""
        self._model, self._cell = model, cell
        self._harmless, self._risk_weight = harmless.astype(np.float32), risk_weight

    def states(self, nodes: Array) -> State:
        """A batch with the states of these nodes."""
        return self.tree.start.at(self.tree.nodes.positions[nodes])

    def successors(self, edges: Sequence[Edges]) -> Nodes:
        """One node per edge, in order. They are not added to the tree."""
        tree, edges = self.tree, [e for e in edges if len(e.parents)]
        if not edges:
            return tree.nodes[:0]
        self.applied.update(e.skill for e in edges)
        queries = [
            Query(tree.skills[e.skill].name, self.states(e.parents), e.params) for e in edges
        ]
        predictions = self._model.predict(queries)
        parents = np.concatenate([e.parents for e in edges])
        positions = np.concatenate([p.positions for p in predictions])
        costs = np.concatenate([p.costs for p in predictions])
        zones = self._cell.zones(positions)
        confidence = np.ones(len(parents))
        if chances := [p.zones for p in predictions if p.zones is not None]:
            fine = self._harmless[np.arange(zones.shape[1]), zones]
            confidence = np.einsum("nkz,nkz->nk", np.concatenate(chances), fine).prod(axis=1)
            confidence = np.nan_to_num(confidence).clip(1e-9, 1.0)
        params, first = np.zeros((len(parents), tree.width)), 0
        for e in edges:
            params[first : first + len(e.params), : e.params.shape[1]] = e.params
            first += len(e.params)
        self.work += len(parents) + _CALL_OVERHEAD * len(edges)
        return Nodes(
            positions,
            zones,
            parents,
            np.repeat([e.skill for e in edges], [len(e.parents) for e in edges]),
            params,
            costs,
            confidence,
            tree.nodes.g[parents] + costs - self._risk_weight * np.log(confidence),
            tree.nodes.depth[parents] + 1,
        )
