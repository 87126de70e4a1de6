"""Fits formulas to the numbers that a skill changes, and to its cost."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from sem_core.layout import Feature, Layout
from sem_core.rules.atoms import is_numeric
from sem_core.rules.induction.variables import NEARLY_ALL, Example, Role
from sem_core.rules.rule import Change, Formula, Quantity
from sem_core.skill import ObjectParameter, Parameter
from sem_core.state import Array

_COST_SHARE = 0.1
# A further term must cut the error to this share.
_WORTH_A_TERM = 0.6
_TRIES, _MOST_PAIRED = 12, 10


def quantities(
    layout: Layout, roles: Sequence[Role], parameters: Sequence[Parameter], moving: set[str]
) -> list[Quantity]:
    """Return the numbers that a step may depend on. The types in `moving` change their place."""
    found, placed = [], []
    for v, role in enumerate(roles):
        features = numeric_features(layout, role)
        found += [Quantity(variable=v, feature=feature.name) for feature in features]
        if {f.name for f in features} & set("xyz") and moving.isdisjoint(role.types):
            placed.append(v)
    numeric = (
        i for i, p in enumerate(parameters) if not (isinstance(p, ObjectParameter) or p.choices)
    )
    distances = [Quantity(distance=pair) for pair in combinations(placed, 2)]
    return [*distances, *(Quantity(parameter=i) for i in numeric), *found]


def numeric_features(layout: Layout, role: Role) -> list[Feature]:
    """Return the numeric features that all of a role's types have."""
    kinds = [kind for kind in layout.types if kind.name in role.types]
    if len(kinds) < len(role.types) or not kinds:
        return []
    visible = (f for f in layout.features if is_numeric(f) and not f.hidden)
    return [f for f in visible if all(kind.feature(f.name) for kind in kinds)]


def fit_changes(
    layout: Layout, examples: Sequence[Example], inputs: Sequence[Quantity], keys: list[int]
) -> list[Change]:
    """Return a change for each feature that a formula explains better than standing still."""
    table, changes = _table(examples, inputs), list[Change]()
    for own, before in zip(inputs, table.T, strict=True):
        if not own.feature or (feature := _feature(layout, own)).constant:
            continue
        after = np.array([e.after.number(e.binding[own.variable], own.feature) for e in examples])
        tolerance = float(layout.tolerances[layout.columns[own.feature]])
        # However small a change is, it adds up if it is always in one direction.
        steady = abs(np.sign(np.round(after - before, 6)).mean()) >= NEARLY_ALL
        if not steady and np.mean(np.abs(after - before) <= tolerance / 3) >= NEARLY_ALL:
            continue
        # A feature that stops at its limit says nothing there of how far it would have gone.
        free = (after > feature.low) & (after < feature.high)
        free |= free.sum() < 3
        rows = [example for example, used in zip(examples, free, strict=True) if used]
        fits = (
            fit_formula(
                rows, inputs, table[free], after[free] - kept * before[free], tolerance, keys
            )
            for kept in (0, 1)
        )
        (set_, set_error), (step, step_error) = fits
        if (len(step.terms), step_error) < (
            len(set_.terms),
            set_error,
        ) or step_error < set_error / 2:
            set_ = step.model_copy(update={"terms": [(1.0, own), *step.terms]})
        if set_ == Formula(terms=[(1.0, own)]):
            continue
        plain = Change(of=own, to=set_)
        stops = plain.model_copy(update={"limits": (feature.low, feature.high)})
        errors = [
            np.minimum(np.abs([c.value(e.step) for e in examples] - after), 3 * tolerance).sum()
            for c in (plain, stops)
        ]
        changes.append(stops if errors[1] < errors[0] - tolerance else plain)
    return changes


def fit_cost(examples: Sequence[Example], inputs: Sequence[Quantity], keys: list[int]) -> Formula:
    """Return the formula for the examples' costs."""
    costs = np.array([example.transition.cost for example in examples])
    tolerance = _COST_SHARE * float(np.median(costs)) + 1e-9
    return fit_formula(examples, inputs, _table(examples, inputs), costs, tolerance, keys)[0]


def fit_formula(
    examples: Sequence[Example],
    inputs: Sequence[Quantity],
    table: Array,
    wanted: Array,
    tolerance: float,
    keys: list[int],
) -> tuple[Formula, float]:
    """Return the simplest formula that fits about as well as any, with its error in tolerances.

    Args:
        examples: The N steps.
        inputs: The Q quantities that it may use.
        table: Their (N, Q) values.
        wanted: The (N,) values to fit. Some may be quite wrong.
        tolerance: An error that does not matter.
        keys: The variables by whose names it may have offsets.
    """

    def error(residuals: Array) -> float:
        return float(np.minimum(np.abs(residuals) / tolerance, 3).mean()) + 0.01

    varying = np.flatnonzero(np.ptp(table, axis=0) > 1e-9).tolist()
    best, residuals = Formula(constant=_tidy(np.median(wanted))), wanted - np.median(wanted)
    for size in range(1, min(2, (len(wanted) - 1) // 2) + 1):
        fits = [
            (own, *_robust_fit(table[:, own], wanted, tolerance))
            for own in map(list, combinations(varying[: _MOST_PAIRED if size > 1 else None], size))
        ]
        for own, weights, left in sorted(fits, key=lambda fit: round(error(fit[2]), 3))[:1]:
            if error(left) < _WORTH_A_TERM * error(residuals):
                terms = [(_tidy(w), inputs[i]) for w, i in zip(weights[1:], own, strict=True)]
                best, residuals = Formula(constant=_tidy(weights[0]), terms=terms), left
    if keys and np.mean(np.abs(residuals) <= tolerance / 2) < NEARLY_ALL:
        rows, by_row = [example.step.row(keys) for example in examples], defaultdict(list)
        for row, residual in zip(rows, residuals, strict=True):
            by_row[row].append(residual)
        offsets = {row: _tidy(np.median(own)) for row, own in sorted(by_row.items())}
        left = residuals - [offsets[row] for row in rows]
        # A row that was seen once fits whatever it is given.
        again = np.array([len(by_row[row]) > 1 for row in rows])
        if again.mean() > 0.5 and error(left[again]) < _WORTH_A_TERM * error(residuals[again]):
            best, residuals = best.model_copy(update={"keys": keys, "offsets": offsets}), left
    return best, error(residuals)


def _robust_fit(inputs: Array, wanted: Array, tolerance: float) -> tuple[Array, Array]:
    """Least squares on the rows that agree with the best of some fits to a few rows each."""
    design, rng = np.column_stack([np.ones(len(wanted)), inputs]), np.random.default_rng(0)

    def fits() -> Iterator[Array]:
        yield np.linalg.lstsq(design, wanted, rcond=None)[0]
        for _ in range(_TRIES):
            rows = rng.choice(len(wanted), min(len(wanted), design.shape[1] + 1), replace=False)
            yield np.linalg.lstsq(design[rows], wanted[rows], rcond=None)[0]

    weights = min(fits(), key=lambda w: np.minimum(np.abs(design @ w - wanted), tolerance).sum())
    gaps = np.abs(design @ weights - wanted)
    close = gaps <= max(5 * np.median(gaps), 1e-3 * tolerance)
    weights = np.linalg.lstsq(design[close], wanted[close], rcond=None)[0]
    return weights, wanted - design @ weights


def _table(examples: Sequence[Example], inputs: Sequence[Quantity]) -> Array:
    rows = [[one.value(example.step) for one in inputs] for example in examples]
    return np.array(rows).reshape(len(examples), len(inputs))


def _feature(layout: Layout, quantity: Quantity) -> Feature:
    return layout.features[layout.columns[quantity.feature]]


def _tidy(value: object) -> float:
    return round(float(np.asarray(value)), 5) + 0.0
