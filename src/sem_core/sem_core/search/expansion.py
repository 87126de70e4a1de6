"""Turns (node, skill, parameters) edges into successor nodes, through the effect model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sem_core.extensions.representation import Representation
from sem_core.models.effect import EffectModel, Prediction, Query, concatenated
from sem_core.search.heuristics import Heuristic
from sem_core.search.mishaps import RecoveryCosts
from sem_core.search.tree import Nodes, Tree
from sem_core.search.tuning import Tuning
from sem_core.skill import ObjectParameter
from sem_core.state import Array, ObjectState


class Edges(NamedTuple):
    """M edges of one skill, given by its index: (M,) parent nodes and (M, P) parameters."""

    skill: int
    parents: Array
    params: Array


class Expander:
    """Predicts successors for one tree, and prices the risk of each edge.

    An edge that costs c and has its outcome with chance p is priced at (c + q R) / p, where q is
    the chance of the model's other outcome, and R what it costs to recover from that. The model's
    doubt about the outcome itself adds -risk log(confidence).
    """

    def __init__(
        self,
        tree: Tree,
        model: EffectModel,
        heuristic: Heuristic,
        risk_weight: float,
        tuning: Tuning,
        recovery: RecoveryCosts | None = None,
    ) -> None:
        self.tree, self.heuristic = tree, heuristic
        self.applied: set[int] = set()
        self.work = 0
        """Predictions, weighed by size, and a fee for each query. Unlike time, it repeats."""
        self.model, self._tuning, self._recovery = model, tuning, recovery
        objects = len(tree.start.ids) * Representation.of(heuristic.world).work_per_object()
        self.size = max(1.0, objects / tuning.usual_objects)
        """How much dearer than usual one prediction is."""
        # The weight is given for steps that cost about 2.
        self.risk = risk_weight * heuristic.step_cost / 2
        """An edge costs this much extra for each unit of -log(confidence)."""
        self._named = [
            [i for i, p in enumerate(skill.parameters) if isinstance(p, ObjectParameter)]
            for skill in tree.skills
        ]

    def states(self, nodes: Array) -> ObjectState:
        """A batch with the states of these nodes."""
        return self.tree.states(nodes)

    def successors(self, edges: Sequence[Edges], like: ObjectState | None = None) -> Nodes:
        """One node per edge, in order. They are not added to the tree.

        Of two outcomes it is the one nearer to the state `like`, or else the likelier.
        """
        first, *others = self.outcomes(edges)
        if not others or like is None:
            return first
        start, second = self.tree.start, others[0]
        gaps = [start.as_in(n).distance(like).clip(max=3).sum(axis=1) for n in (first, second)]
        take_second = (gaps[1] < gaps[0]) & np.isfinite(second.g)
        return first.joined(second)[np.arange(len(first)) + len(first) * take_second]

    def all_successors(self, edges: Sequence[Edges]) -> Nodes:
        """A node for each outcome of each edge."""
        first, *others = self.outcomes(edges)
        return first.joined(others[0][np.isfinite(others[0].g)]) if others else first

    def outcomes(self, edges: Sequence[Edges]) -> list[Nodes]:
        """For each of the model's one or two outcomes, one node per edge."""
        tree, edges = self.tree, [e for e in edges if len(e.parents)]
        if not edges:
            return [tree.nodes[:0]]
        self.applied.update(e.skill for e in edges)
        queries = [
            Query(tree.skills[e.skill].name, self.states(e.parents), e.params) for e in edges
        ]
        outcomes = concatenated(self.model.predict(queries)).outcomes()
        self.work += int(len(outcomes[0].costs) * self.size) + self._tuning.call_work * len(edges)
        pairs = zip(outcomes, outcomes[::-1] if outcomes[1:] else [None], strict=True)
        return [self._nodes(edges, outcomes[0], own, other) for own, other in pairs]

    def _nodes(
        self, edges: Sequence[Edges], step: Prediction, own: Prediction, other: Prediction | None
    ) -> Nodes:
        """Price the outcome `own`. The cost and the trust are those of the whole `step`."""
        tree, heuristic, tuning = self.tree, self.heuristic, self._tuning
        parents = np.concatenate([e.parents for e in edges])
        skills = np.repeat([e.skill for e in edges], [len(e.parents) for e in edges])
        before = tree.states(parents)
        after = before.as_in(own)
        marks, changed = heuristic.marks(after), (own.values != before.values).any(axis=2)
        if before.layout.relations:
            changed |= after.changed(before)
        chances = heuristic.chances(own, marks, changed)
        sure = np.nan_to_num(chances.prod(axis=1)).clip(1e-9, 1.0)
        chance = np.ones(len(sure)) if own.chance is None else own.chance.clip(1e-9, 1.0)

        params, unsure = np.zeros((len(parents), tree.width)), tree.nodes.unsure[parents]
        foreseen, (ceiling, relied), first = sure * chance, np.ones((2, len(sure))), 0
        for e in edges:
            rows, first = np.arange(first, first + len(e.params)), first + len(e.params)
            params[rows, : e.params.shape[1]] = e.params
            if curve := self.model.calibrations.get(tree.skills[e.skill].name):
                foreseen[rows], ceiling[rows] = curve.foreseen(foreseen[rows]), curve.ceiling
            for named in e.params[:, self._named[e.skill]].astype(int).T:
                relied[rows] *= np.exp(-unsure[rows, named])
                unsure[rows, named] = 0
        if own.facts is not None and own.right is not None:
            # Its fact has been paid for. Its exact place matters only if a later step names it.
            unpaid = np.log(chances.clip(1e-6) / own.right.clip(1e-6)).clip(0) * changed
            unsure = (unsure + np.nan_to_num(unpaid)).clip(max=tuning.most_carried_doubt)

        trust = relied * (1.0 if step.trust is None else step.trust)
        # Steps are chosen as they were when the curve was fitted, unless it warns against them.
        doubt = -np.log((np.minimum(sure, foreseen / chance) * trust).clip(1e-9))
        price = step.costs / ceiling
        if other is not None and other.chance is not None and self._recovery:
            price = price + other.chance * self._recovery.costs(skills, before, before.as_in(other))
        price = np.where(chance < tuning.least_chance, np.inf, price / chance)
        if (forbidden := heuristic.task.forbidden_steps(before, after)) is not None:
            price[forbidden] = np.inf
        return Nodes(
            own.values,
            marks,
            parents,
            skills,
            params,
            step.costs,
            (foreseen * ceiling * trust).clip(1e-9, 1.0),
            tree.nodes.g[parents]
            + price
            + self.risk * doubt
            + heuristic.edge_costs(after, changed),
            tree.nodes.depth[parents] + 1,
            sure * trust / relied,
            1 - chance,
            unsure,
            after.row_atoms(),
            after.row_postures(),
        )
