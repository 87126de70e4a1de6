"""Improves continuous parameters through the model, where a skill samples with no goal in view."""

import numpy as np

from sem_core.search.expansion import Edges, Expander
from sem_core.search.sampling import Samples, sample_valid
from sem_core.search.tuning import Tuning
from sem_core.skill import BaseSkill
from sem_core.state import Array

_NONE = np.empty(0, int)


def is_blind(skill: BaseSkill) -> bool:
    """Return whether a skill has continuous parameters, and no sampler that looks at the goal."""
    aims = type(skill).sample_near_goal is not BaseSkill.sample_near_goal
    return not aims and not all(parameter.discrete for parameter in skill.parameters)


class ParameterOptimiser:
    """A random search in a shrinking neighbourhood of the best few samples.

    Each candidate lies between the best so far and another draw of the skill's own sampler, so it
    stays among the values that the sampler offers, and it must pass the precondition.
    """

    def __init__(self, expander: Expander, rng: np.random.Generator, tuning: Tuning) -> None:
        self._expander, self._rng, self._tuning = expander, rng, tuning
        self._work = 0

    def __call__(self, index: int, nodes: Array) -> Samples:
        """Return good parameters of one skill for the few `nodes` that are nearest the goal."""
        expander, tuning = self._expander, self._tuning
        skill, before = expander.tree.skills[index], expander.work
        if self._work > tuning.optimiser_work + before or not is_blind(skill):
            return _NONE, np.empty((0, len(skill.parameters)))
        chosen = np.argsort(expander.heuristic.slope(expander.states(nodes)))
        chosen = chosen[: tuning.optimised_nodes]
        owners, params = self._optimised(index, nodes[chosen])
        # It has an allowance of its own, so that the search is not cut short for it.
        self._work, expander.work = self._work + expander.work - before, before
        return chosen[owners], params

    def _optimised(self, index: int, nodes: Array) -> Samples:
        expander, tuning, rng = self._expander, self._tuning, self._rng
        skill, states = expander.tree.skills[index], expander.states(nodes)
        smooth = np.array([not parameter.discrete for parameter in skill.parameters])
        owners, params = sample_valid(skill, states, tuning.first_draws, rng)
        if not len(owners):
            return owners, params
        scores = self._scores(index, nodes[owners], params)
        # The best draw of each discrete choice, and of those the best few for each node.
        order = np.argsort(scores)
        choices = np.column_stack([owners, params[:, ~smooth]])[order]
        order = order[np.sort(np.unique(choices, axis=0, return_index=True)[1])]
        best = np.concatenate(
            [order[owners[order] == n][: tuning.elites] for n in range(len(nodes))]
        )
        owners, params, scores = owners[best], params[best], scores[best]
        elites = np.repeat(np.arange(len(best)), tuning.round_draws)
        starts = states.rows(owners[elites])
        for share in tuning.neighbourhoods:
            tried = params[elites]
            tried += share * smooth * (skill.sample(starts, rng) - tried)
            rows = np.flatnonzero(skill.precondition(starts, tried))
            found = np.full(len(tried), np.inf)
            found[rows] = self._scores(index, nodes[owners[elites[rows]]], tried[rows])
            winners = found.reshape(len(best), -1).argmin(axis=1) + elites.searchsorted(
                range(len(best))
            )
            better = found[winners] < scores
            params[better], scores[better] = tried[winners[better]], found[winners[better]]
        return owners, params

    def _scores(self, index: int, parents: Array, params: Array) -> Array:
        expander, heuristic = self._expander, self._expander.heuristic
        if not len(parents):
            return np.empty(0)
        scores = []
        for new in expander.outcomes([Edges(index, parents, params)]):
            states = expander.tree.start.as_in(new)
            to_go = heuristic.slope(states) + heuristic.estimates(states, new.marks)[:, -1]
            scores.append(new.g + self._tuning.optimiser_greed * to_go)
        return np.asarray(np.nan_to_num(scores, nan=np.inf).min(axis=0))
