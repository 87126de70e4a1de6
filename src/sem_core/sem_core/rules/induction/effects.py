"""Finds the discrete effects that explain the most of a skill's successes."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import product

from sem_core.rules.atoms import Pattern, is_feature
from sem_core.rules.induction.variables import Example
from sem_core.state import Atom

Effects = frozenset[tuple[bool, Pattern]]
"""Patterns, each with whether it is added and not deleted."""

_SEEDS, _JUDGED_ON = 6, 200


def best_effects(examples: Sequence[Example], least_gain: int) -> Effects:
    """Climb from the commonest change to the effects that fit the most examples.

    An effect does not show where it already held, and shows twice where two variables are one
    object. So no single example need have just the right ones.

    Args:
        examples: The successes, each with its binding.
        least_gain: An effect is kept only if it explains so many more of them.
    """
    examples = examples[:_JUDGED_ON]
    seen = Counter(map(_seen_effects, examples))
    seeds = sorted(seen, key=lambda effects: (-seen[effects], _order(effects)))[:_SEEDS]
    singles = [frozenset([one]) for one in sorted(frozenset().union(*seeds), key=repr)]
    fits: dict[Effects, int] = {}

    def worth(effects: Effects) -> float:
        if effects not in fits:
            fits[effects] = sum(explains(effects, example) for example in examples)
        # An effect about a named object is the last resort, since it does not carry over.
        named = sum(isinstance(term, str) for _, pattern in effects for term in pattern[1:])
        return fits[effects] - (least_gain - 0.99) * len(effects - seeds[0]) - _size(effects, named)

    best = max(seeds, key=worth)
    while True:
        near = [*(best | seed for seed in seeds), *(best ^ one for one in singles)]
        near += [best ^ one ^ other for one, other in product(singles, singles) if one <= best]
        if worth(better := max(near, key=worth)) <= worth(best):
            return best
        best = better


def explains(effects: Effects, example: Example) -> bool:
    """Return whether the effects lead from an example's start to its end."""
    before, after = example.before, example.after.atoms
    adds, deletes = set[Atom](), set[Atom]()
    for added, pattern in effects:
        (adds if added else deletes).add(before.ground(pattern, example.binding))
    if not (adds <= after and after.isdisjoint(deletes - adds)):
        return False
    return all(atom in (adds if added else deletes) for added, atom in example.changes)


def _seen_effects(example: Example) -> Effects:
    """Every way to tell each change in terms of the variables."""
    return frozenset(
        (added, pattern) for added, atom in example.changes for pattern in _lifted(atom, example)
    )


def _lifted(atom: Atom, example: Example) -> Iterator[Pattern]:
    choices = []
    for i, entity in enumerate(atom[1:]):
        terms: list[int | str] = [v for v, one in enumerate(example.binding) if one == entity]
        if not terms or (is_feature(atom) and i):
            terms.append(example.before.name(entity))
        choices.append(terms)
    return ((atom[0], *terms) for terms in product(*choices))


def _size(effects: Effects, named: int) -> float:
    return 1e-3 * len(effects) + 1e-4 * named


def _order(effects: Effects) -> list[str]:
    return sorted(map(repr, effects))
