"""Refuses a goal whose demands on the objects contradict each other."""

from collections.abc import Sequence

import numpy as np

from sem_tabletop.clauses import Demand
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

Pairs = list[tuple[int, int]]
_BESIDE = 0.11


def check_agreement(cell: Workcell, state: State, demands: Sequence[Demand]) -> None:
    """Raise `ValueError` if no arrangement could meet them all."""
    regions = []
    for k in range(len(state.ids)):
        named = sorted({d.wanted.region or "" for d in demands if k in d.objects} - {""})
        if len(named) > 1:
            raise ValueError(f"{state.name(k)} is sent to {' and '.join(named)}")
        regions.append(next(iter(named), None))
    for demand in (d for d in demands if 1 < len(d.on) < len(d.objects)):
        raise ValueError(f"{len(demand.objects)} objects are to be on only {len(demand.on)}")
    _check_towers(state, demands)
    next_to, below = _pairs(demands, "next_to"), dict[int, list[int]]()
    for k, support in towers(demands):
        below[k] = [support, *below.get(support, [])]
    for k, other in next_to:
        if k == other or other in below.get(k, []) or k in below.get(other, []):
            what = "itself" if k == other else f"{state.name(other)}, and in its tower too"
            raise ValueError(f"{state.name(k)} is to be next to {what}")
    stacked = [(k, lower, "on") for k, tower in below.items() for lower in tower]
    held = [(*pair, "in") for pair in _pairs(demands, "inside")]
    for k, other, how in (*stacked, *held, *((*pair, "next to") for pair in next_to)):
        if _are_apart(cell, regions[k], regions[other], 0.0 if how == "on" else _BESIDE):
            raise ValueError(
                f"{state.name(k)} is sent to {regions[k]}, but {state.name(other)}, which it "
                f"is to be {how}, to {regions[other]}"
            )


def towers(demands: Sequence[Demand]) -> Pairs:
    """Return (object, support) pairs, each support before what it carries, but for any cycle."""
    on = _pairs(demands, "on")
    ordered: Pairs = []
    while ready := [p for p in on if p not in ordered and p[1] not in dict(set(on) - set(ordered))]:
        ordered += ready
    return ordered


def _check_towers(state: State, demands: Sequence[Demand]) -> None:
    on = _pairs(demands, "on")
    for side, problem in enumerate(("is to be on two blocks", "is to carry two blocks")):
        for k in {pair[side] for pair in on if [p[side] for p in on].count(pair[side]) > 1}:
            raise ValueError(f"{state.name(k)} {problem}")
    if cycle := [pair for pair in on if pair not in towers(demands)]:
        ids = ", ".join(str(state.ids[k]) for k, _ in cycle)
        who = f"blocks {ids} are to be on each other" if cycle[1:] else ""
        raise ValueError(who or f"block {ids} is to be on itself")


def _pairs(demands: Sequence[Demand], relation: str) -> Pairs:
    """The (object, other) pairs of a relation, where a condition leaves no choice of the other."""
    single = (demand for demand in demands if len(getattr(demand, relation)) == 1)
    return sorted({(k, getattr(d, relation)[0]) for d in single for k in d.objects})


def _are_apart(cell: Workcell, first: str | None, second: str | None, reach: float) -> bool:
    if not (first and second):
        return False
    a, b = cell.regions[first], cell.regions[second]
    apart = np.maximum(a.low, b.low) - np.minimum(a.high, b.high)
    return cell.surface_of(first) != cell.surface_of(second) or bool((apart[:2] >= reach).any())
