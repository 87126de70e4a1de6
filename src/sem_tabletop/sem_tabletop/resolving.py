"""Finds the objects that a goal's conditions mean, and refuses a goal that contradicts itself."""

from collections.abc import Sequence

import numpy as np

from sem_core.errors import InputError
from sem_tabletop.clauses import Choice, Clause, Demand, Negation
from sem_tabletop.conditions import Condition, leaves
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

Pairs = list[tuple[int, int]]


class Resolver:
    """An object follows the conditions that name its id, or else its label, its colour, or none.

    Conditions that only ask for `upright`, and those under `not` and `any`, hold besides.
    """

    def __init__(self, cell: Workcell, state: State, task: str) -> None:
        self._cell, self._state, self._task = cell, state, task

    def clauses(self, conditions: Sequence[Condition]) -> list[Clause]:
        """Return one clause for each condition, or raise `InputError`."""
        for _, condition in leaves(conditions):
            self._check_names(condition)
        placing = [c for c in conditions if not c.parts and c.says_where]
        besides = [self._clause(c) for c in conditions if c.parts or not c.says_where]
        taken: set[int] = set()
        demands: list[Demand] = []
        for rank in range(4):
            if rank == 3:
                taken |= {k for one in besides if not isinstance(one, Demand) for k in one.objects}
            own = [self._demand(c, taken) for c in placing if _rank(c) == rank]
            taken, demands = taken | {k for one in own for k in one.objects}, demands + own
        self._check_agreement(demands)
        return [*demands, *besides]

    def _clause(self, condition: Condition) -> Clause:
        if condition.negated:
            return Negation(self._clause(condition.negated))
        if condition.options:
            return Choice(list(map(self._clause, condition.options)))
        return self._demand(condition, set())

    def _demand(self, condition: Condition, taken: set[int]) -> Demand:
        state = self._state
        on, next_to, inside = map(self._meant, (condition.on, condition.next_to, condition.inside))
        objects = [k for k in self._selected(condition) if k not in taken]
        if not condition.ids:
            objects = [k for k in objects if k not in (*on, *next_to, *inside)]
        for k in inside:
            if not (state.items and (item := state.items[k]) and item.shape == "bowl"):
                raise self._refuse(f"nothing can be in {state.name(k)}, which is not a bowl")
        if condition.upright is not None and condition.names_objects:
            for k in (k for k in objects if not state.labels[k]):
                raise self._refuse(
                    f"{state.name(k)} has no top; give it a `label` to make it `upright`"
                )
        return Demand(condition, objects, on, next_to, inside)

    def _selected(self, condition: Condition) -> list[int]:
        state = self._state
        return [
            k
            for k, (id_, label, color) in enumerate(
                zip(state.ids, state.labels, state.colors, strict=True)
            )
            if (not condition.ids or id_ in condition.ids)
            and condition.label in (None, label)
            and condition.color in (None, color)
        ]

    def _meant(self, reference: int | str | None) -> list[int]:
        state = self._state
        for names in (state.ids, state.labels, state.colors):
            if found := [k for k, name in enumerate(names) if name == reference]:
                return found
        return []

    def _check_names(self, condition: Condition) -> None:
        state = self._state
        labels = ", ".join(dict.fromkeys(filter(None, state.labels))) or "none"
        colors, hint = (
            ", ".join(dict.fromkeys(state.colors)),
            "if that is fine, add `optional: true`",
        )
        needed = not condition.optional
        for id_ in (*condition.ids * needed, *condition.references):
            if isinstance(id_, int) and id_ not in state.ids:
                raise self._refuse(f"no block has id {id_}; the ids are {list(state.ids)}")
        for name in (one for one in condition.references if not self._meant(one)):
            raise self._refuse(
                f"nothing is {name!r}; the labels are: {labels}; the colours: {colors}"
            )
        if needed and condition.color and condition.color not in state.colors:
            raise self._refuse(
                f"no block is {condition.color!r}; the colours are: {colors}; {hint}"
            )
        if needed and not self._selected(condition):
            what = f"{condition.color or ''} {condition.label!r}".strip()
            raise self._refuse(f"no object is a {what}; the labels are: {labels}; {hint}")

    def _check_agreement(self, demands: Sequence[Demand]) -> None:
        state, regions = self._state, []
        for k in range(len(state.ids)):
            named = sorted({d.condition.region or "" for d in demands if k in d.objects} - {""})
            if len(named) > 1:
                raise self._refuse(f"{state.name(k)} is sent to {' and '.join(named)}")
            regions.append(next(iter(named), None))
        for demand in (d for d in demands if 0 < len(d.on) < len(d.objects) and d.on[1:]):
            raise self._refuse(f"{len(demand.objects)} objects are to be on only {len(demand.on)}")
        on, next_to = (single_pairs(demands, name) for name in ("on", "next_to"))
        below: dict[int, list[int]] = {}
        for k, support in self.from_the_ground(on):
            below[k] = [support, *below.get(support, [])]
        for k, other in next_to:
            if k == other or other in below.get(k, []) or k in below.get(other, []):
                what = "itself" if k == other else f"{state.name(other)}, and in its tower too"
                raise self._refuse(f"{state.name(k)} is to be next to {what}")
        stacked = [(k, lower, "on") for k, tower in below.items() for lower in tower]
        held = [(*pair, "in") for pair in single_pairs(demands, "inside")]
        for k, other, how in (*stacked, *held, *((*pair, "next to") for pair in next_to)):
            if self._are_apart(regions[k], regions[other], 0.0 if how == "on" else 0.11):
                raise self._refuse(
                    f"{state.name(k)} is sent to {regions[k]}, but {state.name(other)}, which it "
                    f"is to be {how}, to {regions[other]}"
                )

    def _are_apart(self, first: str | None, second: str | None, reach: float) -> bool:
        if not (first and second):
            return False
        a, b = self._cell.regions[first], self._cell.regions[second]
        apart = np.maximum(a.low, b.low) - np.minimum(a.high, b.high)
        other_surface = self._cell.surface_of(first) != self._cell.surface_of(second)
        return other_surface or bool((apart[:2] >= reach).any())

    def from_the_ground(self, on: Pairs) -> Pairs:
        """Return the pairs with each support before what it carries, or raise `InputError`."""
        state = self._state
        for side, problem in enumerate(("is to be on two blocks", "is to carry two blocks")):
            for k in {pair[side] for pair in on if [p[side] for p in on].count(pair[side]) > 1}:
                raise self._refuse(f"{state.name(k)} {problem}")
        ordered: Pairs = []
        while waiting := [pair for pair in on if pair not in ordered]:
            if not (ready := [pair for pair in waiting if pair[1] not in dict(waiting)]):
                ids = ", ".join(str(state.ids[k]) for k, _ in waiting)
                who = f"blocks {ids} are to be on each other" if waiting[1:] else ""
                raise self._refuse(who or f"block {ids} is to be on itself")
            ordered += ready
        return ordered

    def _refuse(self, problem: str) -> InputError:
        return InputError(f"task {self._task}: {problem}")


def single_pairs(clauses: Sequence[Clause], relation: str) -> Pairs:
    """The (object, other) pairs of a relation, where a condition leaves no choice of the other."""
    demands = (d for d in clauses if isinstance(d, Demand) and len(getattr(d, relation)) == 1)
    return sorted({(k, getattr(d, relation)[0]) for d in demands for k in d.objects})


def _rank(condition: Condition) -> int:
    return [bool(condition.ids), bool(condition.label), bool(condition.color), True].index(True)
