"""What it costs to recover when a step has its other outcome, found by planning from there.

A search begins by taking every recovery to be free. Before a plan is accepted, each of its steps'
mishaps is planned from; if one turns out dear, the search begins again at the new prices. So only
those mishaps are looked into that a plan would really risk.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from sem_core.models.effect import EffectModel, Query
from sem_core.search.plan import UNKNOWN_STATE, Plan, Step
from sem_core.search.pruning import hashes
from sem_core.search.tuning import Tuning
from sem_core.skill import BaseSkill, ObjectParameter, chosen_objects
from sem_core.state import Array, ObjectState

Replanner = Callable[[ObjectState, Sequence[Sequence[Step]]], Plan | None]
"""Finds a way to the goal from a state: the first of some step sequences that works, or another."""


class RecoveryCosts:
    """Prices by kind of mishap: the skill, the features that change, and their discrete values."""

    def __init__(
        self,
        start: ObjectState,
        skills: Sequence[BaseSkill],
        model: EffectModel,
        step_cost: float,
        tuning: Tuning,
    ) -> None:
        self._layout, self._names = start.layout, [skill.name for skill in skills]
        self._model, self._step_cost, self._tuning = model, step_cost, tuning
        self._discrete = np.array([f.kind == "discrete" for f in start.layout.features])
        self._hash = np.random.default_rng(0).integers(1, 2**40, start.values.size)
        self._known: dict[int, float] = {}
        self._skills = {skill.name: skill for skill in skills}
        # By the skill that went wrong: its parameters then, and the steps that made up for it.
        self._repairs: dict[str, tuple[Array, list[Step]]] = {}

    def __bool__(self) -> bool:
        return any(self._known.values())

    def costs(self, skills: Array, before: ObjectState, after: ObjectState) -> Array:
        """Return (N,) costs of recovery, for skill indices and batches of states."""
        return np.array([self._known.get(kind, 0.0) for kind in self._kinds(skills, before, after)])

    def look_into(self, plan: Plan, replan: Replanner) -> bool:
        """Price a plan's new kinds of mishap, and return whether that makes the plan dearer."""
        states, dearer = [plan.start, *(step.predicted for step in plan.steps)], 0.0
        for i, (before, step) in enumerate(zip(states, plan.steps, strict=False)):
            chance, after = self._mishap(before, step)
            if chance < self._tuning.least_mishap_chance:
                continue
            skill = np.array([self._names.index(step.skill)])
            (kind,) = self._kinds(skill, before.repeated(1), after.repeated(1))
            if kind not in self._known:
                rest = plan.steps[i:]
                way_on = replan(after, [rest, [*self._like_the_last_repair(step), *rest]])
                self._known[kind] = self._tuning.dead_end_steps * self._step_cost
                if way_on is not None:
                    calls = {planned.call for planned in rest}
                    added = [new for new in way_on.steps if new.call not in calls]
                    self._repairs[step.skill] = step.params, added
                    extra = _expected_cost(way_on.steps) - _expected_cost(rest)
                    self._known[kind] = min(max(0.0, extra), self._known[kind])
                dearer += chance * self._known[kind]
        return dearer > (1 - self._tuning.worthwhile) * _expected_cost(plan.steps)

    def _like_the_last_repair(self, step: Step) -> Iterator[Step]:
        """What made up for this skill's last mishap, on this step's objects. It saves a search."""
        then, repair = self._repairs.get(step.skill, (step.params, []))
        named = (chosen_objects(self._skills[step.skill], p) for p in (then, step.params))
        objects = dict(zip(*named, strict=True))
        for old in repair:
            pairs = zip(self._skills[old.skill].parameters, old.params, strict=True)
            params = [objects.get(v, v) if isinstance(p, ObjectParameter) else v for p, v in pairs]
            yield replace(old, params=np.array(params, float), predicted=UNKNOWN_STATE)

    def _mishap(self, before: ObjectState, step: Step) -> tuple[float, ObjectState]:
        """The outcome that the step was not planned for, and its chance."""
        if not step.miss_chance:
            return 0.0, before
        (found,) = self._model.predict([Query(step.skill, before.repeated(1), step.params[None])])
        if found.other is None:
            return 0.0, before
        gaps = [before.as_in(o).distance(step.predicted).sum() for o in found.outcomes()]
        other = found.other if gaps[0] <= gaps[1] else found
        assert other.chance is not None
        return float(other.chance[0]), before.as_in(
            replace(other, values=other.values.astype(float))
        ).rows(0)

    def _kinds(self, skills: Array, before: ObjectState, after: ObjectState) -> list[int]:
        layout, ends = self._layout, np.nan_to_num(after.values)
        changed = np.abs(layout.difference(after.values, before.values)) > layout.tolerances
        codes = changed * (1 + 2 * np.rint(ends * self._discrete).astype(np.int64))
        kinds = codes.reshape(len(skills), len(self._hash)) @ self._hash + skills
        if layout.relations:
            kinds += hashes(after.with_atoms(after.row_atoms() ^ before.row_atoms()))
        return list(kinds.tolist())


def _expected_cost(steps: Sequence[Step]) -> float:
    return sum(step.predicted_cost / step.confidence for step in steps)
