"""Ground steps and a goal, compiled for speed. A state is some bits and some numbers."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass

from sem_core.rules.atoms import Slot, is_feature
from sem_core.search.discrete.goal import Group, OneOf, Range, Test, leaves
from sem_core.search.discrete.grounding import GroundStep, Linear, Problem, group_of
from sem_core.state import Atom

Numbers = tuple[float, ...]
_Linear = tuple[float, list[tuple[int, float]]]
_Check = Callable[[int, Numbers], bool]
# No step is free, whatever its formula comes to.
LEAST_COST = 0.01


@dataclass(eq=False, slots=True)
class Action:
    """A ground step, with masks in place of atoms and indices in place of slots."""

    step: GroundStep
    needs: int
    forbids: int
    exclusions: list[tuple[int, int]]
    counts: list[tuple[int, int]]
    bounds: list[_Linear]
    adds: int
    keeps: int
    changes: list[tuple[int, _Linear, tuple[float, float] | None]]
    cost: _Linear

    def is_possible(self, bits: int) -> bool:
        """Return whether its discrete conditions hold."""
        if bits & self.needs != self.needs or bits & self.forbids:
            return False
        if self.exclusions and any(bits & t == t and not bits & f for t, f in self.exclusions):
            return False
        return not self.counts or all((bits & m).bit_count() <= most for m, most in self.counts)


class Space:
    """The states that some steps lead to.

    Attributes:
        bit: The index of each atom that can hold and that a step changes.
        slot: The index of each number that a step changes.
        actions: The steps whose needs can all be met.
    """

    def __init__(self, problem: Problem, steps: Sequence[GroundStep]) -> None:
        self.problem, self._true = problem, problem.atoms.atoms
        steps = _reachable(steps, self._true)
        added = [atom for step in steps for atom in step.adds]
        groups = {group_of(atom) for step in steps for atom in (*step.adds, *step.deletes)}
        first = sorted((atom for atom in self._true if group_of(atom) in groups), key=repr)
        self.bit = {atom: i for i, atom in enumerate(dict.fromkeys([*first, *added]))}
        slots = dict.fromkeys(slot for step in steps for slot, *_ in step.changes)
        self.slot = {slot: i for i, slot in enumerate(slots)}
        self.start = self.mask(first), tuple(problem.atoms.number(*slot) for slot in slots)
        self._partials: dict[Atom, int] = defaultdict(int)
        for atom, i in self.bit.items():
            for at in range(1, len(atom)):
                self._partials[*atom[:at], None, *atom[at + 1 :]] |= 1 << i
        self.actions = list(filter(None, map(self._compiled, steps)))
        goal = problem.goal
        self._stages = list(map(self._check, goal.stages))
        self._always = self._check(goal.always) if any(leaves(goal.always)) else None
        self._signs = self._better_sides()
        layout = problem.atoms.state.layout
        self._grain = [float(layout.tolerances[layout.columns[name]]) / 8 for _, name in slots]
        self._index()

    def mask(self, atoms: Iterable[Atom]) -> int:
        """Return the bits of those atoms that have one."""
        return sum({1 << self.bit[atom] for atom in atoms if atom in self.bit})

    def is_always_true(self, atom: Atom) -> bool:
        """Return whether an atom holds at the start, and no step changes it."""
        return atom not in self.bit and atom in self._true

    def is_goal(self, bits: int, numbers: Numbers) -> bool:
        """Return whether the goal holds."""
        return all(stage(bits, numbers) for stage in self._stages)

    def is_overfull(self) -> bool:
        """Return whether the goal wants more of something than the steps ever allow at once."""
        wanted = self.mask(_musts(Group(self.problem.goal.stages)))
        for mask in {mask for action in self.actions for mask, _ in action.counts}:
            adding = (action for action in self.actions if action.adds & mask)
            most = (
                min((n for m, n in a.counts if m == mask), default=math.inf)
                + (a.adds & mask).bit_count()
                for a in adding
            )
            if (wanted & mask).bit_count() > max([(self.start[0] & mask).bit_count(), *most]):
                return True
        return False

    def options(self, bits: int) -> list[Action]:
        """Return the actions whose discrete conditions hold."""
        keys = -1, *ones(bits & self._keys)
        return [action for key in keys for action in self._by_key[key] if action.is_possible(bits)]

    def take(
        self, action: Action, bits: int, numbers: Numbers
    ) -> tuple[int, Numbers, float] | None:
        """Return the state after one of the `options` and its cost, if the limits allow it."""
        for bound in action.bounds:
            if _value(bound, numbers) < 0:
                return None
        after, later = bits & action.keeps | action.adds, numbers
        if action.changes:
            values = list(numbers)
            for slot, formula, limits in action.changes:
                value = _value(formula, numbers)
                values[slot] = min(max(value, limits[0]), limits[1]) if limits else value
            later = tuple(values)
        if self._always and not self._always(after, later):
            return None
        if self.problem.goal.ordered and not self._is_in_order((bits, numbers), (after, later)):
            return None
        return after, later, max(_value(action.cost, numbers), LEAST_COST)

    def key(self, bits: int, numbers: Numbers) -> tuple[object, Numbers]:
        """Return what tells states apart, and their resources, of which more is better."""
        if not numbers:
            return bits, ()
        own = list(zip(numbers, self._signs, self._grain, strict=True))
        exact = tuple(round(value / grain) for value, sign, grain in own if sign is None)
        return (bits, exact), tuple(value * sign for value, sign, _ in own if sign)

    def narrowed(self, used: Collection[Action]) -> "Space":
        """Return the space in which passive objects are handled only as some actions do.

        An object is passive if no step depends on it without changing it, as with cargo. Putting
        cargo down anywhere and everywhere is what makes a space large, and it seldom helps.
        """
        active, subjects = set(), {}
        for action in self.actions:
            step = action.step
            subjects[action] = {a[1] for a in (*step.adds, *step.deletes) if len(a) > 1}
            read = [*step.needs, *(a for own in step.exclusions for part in own for a in part)]
            active |= {a[1] for a in read if len(a) > 1 and a in self.bit} - subjects[action]
        space, used = copy(self), set(used)
        space.actions = [a for a in self.actions if a in used or subjects[a] <= active]
        space._index()  # noqa: SLF001
        return space

    def _index(self) -> None:
        """File each action under its rarest need."""
        shared = Counter(i for action in self.actions for i in ones(action.needs))
        self._by_key: dict[int, list[Action]] = defaultdict(list)
        for action in self.actions:
            self._by_key[min(ones(action.needs), key=shared.__getitem__, default=-1)].append(action)
        self._keys = sum(1 << key for key in self._by_key if key >= 0)

    def _compiled(self, step: GroundStep) -> Action | None:
        forbids, exclusions = 0, []
        for true, false in step.exclusions:
            possible = all(atom in self.bit or atom in self._true for atom in true)
            if possible and not any(map(self.is_always_true, false)):
                masks = self.mask(true), self.mask(false)
                if not any(masks):
                    return None
                if masks[0].bit_count() == 1 and not masks[1]:
                    forbids |= masks[0]
                else:
                    exclusions.append(masks)
        counts = []
        for partial, most in step.counts:
            most -= sum(map(self.is_always_true, self.problem.atoms.matching(partial)))
            counts += [(self._partials[partial], most)] * (
                self._partials[partial].bit_count() > most
            )
        others = [self._partials[atom[0], atom[1], None] for atom in filter(is_feature, step.adds)]
        keeps = ~(self.mask(step.deletes) | sum(set(others)))
        bounds = list(map(self._linear, step.bounds))
        changes = [(self.slot[slot], self._linear(to), limits) for slot, to, limits in step.changes]
        needs, adds, cost = self.mask(step.needs), self.mask(step.adds), self._linear(step.cost)
        return Action(step, needs, forbids, exclusions, counts, bounds, adds, keeps, changes, cost)

    def _linear(self, formula: Linear) -> _Linear:
        constant, terms = formula
        fixed = sum(w * self.problem.atoms.number(*s) for s, w in terms if s not in self.slot)
        return constant + fixed, [(self.slot[s], w) for s, w in terms if s in self.slot]

    def _check(self, test: Test) -> _Check:
        if isinstance(test, OneOf):
            mask, fixed = self.mask(test.atoms), any(map(self.is_always_true, test.atoms))
            return lambda bits, _: (fixed or bool(bits & mask)) != test.negated
        if isinstance(test, Range):
            if (i := self.slot.get(test.slot)) is None:
                accepted = test.accepts(self.problem.atoms.number(*test.slot))
                return lambda *_: accepted
            return lambda _, numbers: test.accepts(numbers[i])
        parts, join = list(map(self._check, test.parts)), any if test.any_ else all
        if len(parts) == 1:
            return parts[0]
        return lambda bits, numbers: join(part(bits, numbers) for part in parts)

    def _is_in_order(self, before: tuple[int, Numbers], after: tuple[int, Numbers]) -> bool:
        all_were = all_are = True
        for stage in self._stages:
            was, now = stage(*before), stage(*after)
            all_were, all_are = all_were and was, all_are and now
            if (all_were and not now) or (now and not was and not all_are):
                return False
        return True

    def _better_sides(self) -> list[int | None]:
        """For each number, 1 if more is better, -1 if less is, 0 if neither and None if both."""
        sides: dict[Slot, set[int]] = defaultdict(set)
        for leaf in leaves(Group([*self.problem.goal.stages, self.problem.goal.always])):
            if isinstance(leaf, Range):
                sides[leaf.slot] |= {-1 if side else 1 for side in leaf.sides}
        for step in (action.step for action in self.actions):
            changes = {slot: to for slot, to, _ in step.changes}
            for slot, weight in (term for _, terms in step.bounds for term in terms):
                # That a battery is charged only when it is low does not make a low one better.
                if slot not in changes or changes[slot][1]:
                    sides[slot].add(1 if weight > 0 else -1)
            for slot, (_, terms) in changes.items():
                sides.update({other: {1, -1} for other, _ in terms if other != slot})
        return [None if len(sides[s]) > 1 else sum(sides[s]) for s in self.slot]


def ones(bits: int) -> Iterator[int]:
    """Yield the indices of the bits that are set."""
    while bits:
        yield (index := bits.bit_length() - 1)
        bits ^= 1 << index


def _musts(test: Test) -> Iterator[Atom]:
    """The atoms without which a test cannot hold."""
    if isinstance(test, Group) and (not test.any_ or len(test.parts) == 1):
        for part in test.parts:
            yield from _musts(part)
    elif isinstance(test, OneOf) and len(test.atoms) == 1 and not test.negated:
        yield test.atoms[0]


def _value(formula: _Linear, numbers: Numbers) -> float:
    value, terms = formula
    for slot, weight in terms:
        value += weight * numbers[slot]
    return value


def _reachable(steps: Sequence[GroundStep], true: Collection[Atom]) -> list[GroundStep]:
    """The steps whose needs could be met if nothing were ever undone."""
    missing = {step: {atom for atom in step.needs if atom not in true} for step in steps}
    waiting = defaultdict(list)
    for step, atoms in missing.items():
        for atom in atoms:
            waiting[atom].append(step)
    ready = [step for step in steps if not missing[step]]
    for step in ready:
        for atom in step.adds:
            for other in waiting.pop(atom, ()):
                missing[other].remove(atom)
                ready += [other] * (not missing[other])
    return ready
