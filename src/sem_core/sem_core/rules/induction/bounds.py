"""The numeric bounds within which a rule has been seen to work."""

from collections.abc import Iterator, Sequence
from itertools import permutations

import numpy as np

from sem_core.rules.induction.candidates import Background, Candidate
from sem_core.rules.induction.variables import Example
from sem_core.rules.rule import Bound, Formula, Quantity, Rule
from sem_core.rules.words import quantity_words
from sem_core.skill import Parameter

# States pass through single precision.
_ROUNDING = 1e-4
# Of n draws, the last lies within this many nths of the end of their range, 19 times in 20.
_GAPS = 3
_MOST_COMPARED = 8


def bounds(
    background: Background,
    rule: Rule,
    inputs: Sequence[Quantity],
    parameters: Sequence[Parameter],
    successes: Sequence[Example],
) -> Iterator[Candidate]:
    """Yield the bounds that the successes keep to, for a rule that so far has only its effects."""
    steps, layout = [example.step for example in successes], background.layout
    features = {feature.name: feature for feature in layout.features}

    def seen(formula: Formula, about: str, upper: bool = False, gaps: int = 0) -> Bound:
        formula = _negated(formula) if upper else formula
        values = [formula.value(step) for step in steps]
        limit = min(values) - gaps * np.ptp(values) / len(values) - _ROUNDING
        return Bound(formula=formula, limit=round(limit, 5), about=about, upper=upper)

    names = {one: quantity_words(one, rule, [p.name for p in parameters]) for one in inputs}
    # Where things stand and how they are turned is the map's business, which may be any.
    pose = {"x", "y", "z", *(f.name for f in layout.features if f.kind == "angle")}
    sides = {one: Formula(terms=[(1.0, one)]) for one in inputs if one.feature not in pose}
    compared = [(formula, names[one]) for one, formula in sides.items() if one.feature]
    rising: dict[Quantity, set[bool]] = {}
    for change in (change for change in rule.changes if change.of in sides):
        differences = [change.to.value(step) - change.of.value(step) for step in steps]
        rising[change.of] = {bool(d > 0) for d in differences if abs(d) > _ROUNDING}
        compared.append((change.to, after := f"{names[change.of]} afterwards"))
        for upper in rising[change.of] if change.to.terms or change.to.keys else ():
            # What is used up, or piles up, has an end somewhere.
            own, feature = seen(change.to, after, upper), features[change.of.feature]
            if not (upper or change.limits):
                own = own.model_copy(update={"limit": max(own.limit, feature.low - _ROUNDING)})
            yield Candidate(own, not (upper and change.limits), True)
    # From one step or two, nobody can tell whether a number was set or was added to.
    guessed = [
        change.of
        for change in (rule.changes if len(steps) < _GAPS else ())
        if change.to != Formula(constant=features[change.of.feature].high)
    ]
    for one, formula in sides.items():
        for upper in (False, True):
            if one.parameter is not None:
                yield Candidate(seen(formula, names[one], upper, _GAPS), True)
                continue
            yield Candidate(own := seen(formula, names[one], upper), one in guessed)
            if one.feature and (not upper) not in rising.get(one, ()):
                feature = features[one.feature]
                extreme = background.extremes[one.feature][upper]
                if abs(extreme - (feature.low, feature.high)[upper]) > _ROUNDING:
                    limit = round((-extreme if upper else extreme) - _ROUNDING, 5)
                    yield Candidate(own.model_copy(update={"limit": limit}), True)
    for (first, name), (second, other) in permutations(compared[:_MOST_COMPARED], 2):
        if not second.keys and not name.startswith(other) and not other.startswith(name):
            terms = [*first.terms, *_negated(second).terms]
            update = {"terms": terms, "constant": first.constant - second.constant}
            yield Candidate(seen(first.model_copy(update=update), f"{name} less {other}"), False)


def _negated(formula: Formula) -> Formula:
    return Formula(
        constant=-formula.constant,
        terms=[(-weight, quantity) for weight, quantity in formula.terms],
        keys=formula.keys,
        offsets={row: -offset for row, offset in formula.offsets.items()},
    )
