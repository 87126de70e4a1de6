"""Lists the steps that can matter to a goal, working backwards from it.

An object that no such step is about is never looked at.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sem_core.rules.atoms import AtomSet, Slot, is_feature
from sem_core.rules.predicting import Failure
from sem_core.rules.rule import (
    Bound,
    Condition,
    Count,
    Exclusion,
    Formula,
    Grounder,
    Instance,
    Need,
    Rule,
    Rules,
)
from sem_core.search.budget import Budget
from sem_core.search.discrete.goal import Goal, Group, Range, leaves
from sem_core.skill import BaseSkill
from sem_core.state import Atom

Linear = tuple[float, list[tuple[Slot, float]]]
"""A constant, and weighted numbers of the state."""
_CHECKED_EVERY = 2000


@dataclass(eq=False)
class GroundStep:
    """A skill with its parameters, in all the states in which its rule has one binding.

    Attributes:
        exclusions: For each, it is not so that all of the first atoms hold and none of the second.
        counts: Atoms in which None stands for any object, each with how many may hold.
        bounds: None of these may be negative.
    """

    skill: int
    rule: Rule
    instance: Instance
    cost: Linear
    needs: list[Atom] = field(default_factory=list)
    exclusions: list[tuple[list[Atom], list[Atom]]] = field(default_factory=list)
    counts: list[tuple[Atom, int]] = field(default_factory=list)
    bounds: list[Linear] = field(default_factory=list)
    adds: list[Atom] = field(default_factory=list)
    deletes: list[Atom] = field(default_factory=list)
    changes: list[tuple[Slot, Linear, tuple[float, float] | None]] = field(default_factory=list)

    def changed_objects(self) -> list[Any]:
        """Return the objects whose features or relations it changes."""
        atoms = [*self.deletes, *(atom for atom in self.adds if atom not in self.needs)]
        return [*(k for a in atoms for k in group_of(a)[1:]), *(s[0] for s, *_ in self.changes)]


@dataclass(frozen=True, eq=False)
class Problem:
    """What is to be planned.

    Attributes:
        failures: Where steps have failed. Those steps are left out.
        for_want_of_room: Whether to take a failure, where that is possible, to mean that something
            was full. The step is then allowed where there is more room.
        applies: Says which conditions count. Leaving some out shows what is in the way.
    """

    atoms: AtomSet
    goal: Goal
    skills: Sequence[BaseSkill]
    rules: Mapping[str, Rules]
    failures: Sequence[Failure] = ()
    for_want_of_room: bool = False
    applies: Callable[[Condition], bool] = lambda _: True


def group_of(atom: Atom) -> Atom:
    """Return what an atom is a value of: an object's feature, or else just itself."""
    return atom[:2] if is_feature(atom) else atom


class Grounding:
    """`steps` has those that bring about what the goal, or another such step, wants."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self.problem, self._atoms = problem, problem.atoms
        self._grounders = [
            (index, Grounder(rule, problem.atoms, skill.parameters))
            for index, skill in enumerate(problem.skills)
            for rule in problem.rules[skill.name].rules
        ]
        rules = [grounder.rule for _, grounder in self._grounders]
        self._fluent = {str(p[0]) for rule in rules for p in (*rule.adds, *rule.deletes)}
        self._changing = {change.of.feature for rule in rules for change in rule.changes}
        self._known: dict[tuple[Any, ...], GroundStep | None] = {}
        self._used: dict[GroundStep, bool] = {}
        self._wanted: set[tuple[Any, bool]] = set()
        self._touched: set[Atom] = set()
        self._waiting: dict[Atom, list[tuple[Atom, bool]]] = defaultdict(list)
        self._counted: set[Atom] = set()
        self._added: dict[str, list[Atom]] = defaultdict(list)
        self._queue: deque[Iterator[tuple[GroundStep, Atom | None]]] = deque()
        for leaf in leaves(Group([*problem.goal.stages, problem.goal.always])):
            if isinstance(leaf, Range):
                for side in sorted(leaf.sides):
                    self._want_number(leaf.slot, not side)
            else:
                for atom in leaf.atoms:
                    self._want(atom, not leaf.negated)
        while self._queue:
            for step, undone in self._queue.popleft():
                self._use(step, undone)
                if not len(self._used) % _CHECKED_EVERY and budget.spent():
                    self._queue.clear()
                    break
        self.steps = list(self._used)

    def _want(self, atom: Atom, true: bool) -> None:
        if (atom, true) in self._wanted or atom[0] not in self._fluent:
            return
        self._wanted.add((atom, true))
        if (atom in self._atoms.atoms) == true and group_of(atom) not in self._touched:
            # It is as wanted, and stays so unless a step turns up that changes it.
            self._waiting[group_of(atom)].append((atom, true))
        else:
            self._queue.append(self._achievers(atom, true))

    def _want_number(self, slot: Slot, higher: bool) -> None:
        if (slot, higher) not in self._wanted:
            self._wanted.add((slot, higher))
            self._queue.append(self._changers(slot, higher))

    def _want_fewer(self, partial: Atom) -> None:
        if partial not in self._counted:
            self._counted.add(partial)
            for atom in (*self._atoms.matching(partial), *self._added[partial[0]]):
                if fits(atom, partial):
                    self._want(atom, False)

    def _achievers(self, atom: Atom, true: bool) -> Iterator[tuple[GroundStep, Atom | None]]:
        assigned = is_feature(atom) and not true
        for index, grounder in self._grounders:
            for pattern in grounder.rule.adds if true or assigned else grounder.rule.deletes:
                if pattern[0] != atom[0]:
                    continue
                for step in self._steps(index, grounder, pattern, atom[:2] if assigned else atom):
                    other = (a for a in step.needs if a != atom and group_of(a) == group_of(atom))
                    if true or (atom not in step.adds and not any(other)):
                        yield step, None if true else atom

    def _changers(self, slot: Slot, higher: bool) -> Iterator[tuple[GroundStep, Atom | None]]:
        for index, grounder in self._grounders:
            for change in (c for c in grounder.rule.changes if c.of.feature == slot[1]):
                for step in self._steps(index, grounder, ("", change.of.variable), ("", slot[0])):
                    constant, terms = next(to for own, to, _ in step.changes if own == slot)
                    if terms != [(slot, 1.0)] or (constant > 0) == higher:
                        yield step, None

    def _use(self, step: GroundStep, undone: Atom | None) -> None:
        """Nothing has to be made true just so that `step` can undo it."""
        if self._used.get(step):
            return
        for atom in step.needs:
            if atom != undone:
                self._want(atom, True)
        known, self._used[step] = step in self._used, undone is None
        if known:
            return
        for true, false in step.exclusions:
            for atom in (*true, *false):
                self._want(atom, atom in false)
        for partial, _ in step.counts:
            self._want_fewer(partial)
        for slot, weight in (term for _, terms in step.bounds for term in terms):
            self._want_number(slot, weight > 0)
        for atom in (*step.adds, *step.deletes):
            self._touched.add(group := group_of(atom))
            self._queue += (self._achievers(*one) for one in self._waiting.pop(group, ()))
        for atom in step.adds:
            self._added[atom[0]].append(atom)
            if any((*atom[:i], None, *atom[i + 1 :]) in self._counted for i in range(1, len(atom))):
                self._want(atom, False)

    def _steps(self, index: int, grounder: Grounder, pattern: Any, atom: Atom) -> list[GroundStep]:
        fixed = [
            one.pattern
            for one in grounder.rule.conditions
            if isinstance(one, Need) and one.pattern[0] not in self._fluent
            if self.problem.applies(one)
        ]
        steps: list[GroundStep] = []
        for instance in grounder.steps(fixed, pattern, atom):
            if (key := (id(grounder), *instance.binding)) not in self._known:
                self._known[key] = self._ground(index, grounder, instance)
            steps += filter(None, [self._known[key]])
        return steps

    def _ground(self, index: int, grounder: Grounder, instance: Instance) -> GroundStep | None:
        """Return None for a step that can never be taken."""
        rule, problem = grounder.rule, self.problem
        step = GroundStep(index, rule, instance, self._linear(rule.cost, instance, 1 / rule.chance))
        for condition in filter(problem.applies, rule.conditions):
            if not self._add_condition(step, condition):
                return None
        step.adds = list(map(instance.atom, rule.adds))
        step.deletes = [a for a in map(instance.atom, rule.deletes) if a not in step.adds]
        for change in rule.changes:
            slot = instance.binding[change.of.variable], change.of.feature
            step.changes.append((slot, self._linear(change.to, instance), change.limits))
        if problem.goal.left and not problem.goal.left.isdisjoint(step.changed_objects()):
            return None
        for failure in (f for f in problem.failures if f.skill == problem.skills[index].name):
            if problem.for_want_of_room and failure.loads:
                raised = [p for p in failure.loads if any(fits(atom, p) for atom in step.adds)]
                step.counts += [(partial, failure.loads[partial] - 1) for partial in raised]
            elif failure.binding == tuple(instance.binding):
                return None
        return step

    def _add_condition(self, step: GroundStep, condition: Condition) -> bool:
        """Return False if it can never hold."""
        instance, fluent, holds = step.instance, self._fluent, self._atoms.holds
        if isinstance(condition, Need):
            step.needs += [instance.atom(condition.pattern)] * (condition.pattern[0] in fluent)
        elif isinstance(condition, Exclusion):
            for true, false in condition.cases(instance, fluent):
                fixed = [holds(a) != (a in true) for a in (*true, *false) if a[0] not in fluent]
                if not any(fixed):
                    true, false = ([a for a in own if a[0] in fluent] for own in (true, false))
                    if not (true or false):
                        return False
                    step.exclusions.append((true, false))
        elif isinstance(condition, Count) and condition.pattern[0] in fluent:
            assert condition.most is not None
            step.counts.append((instance.atom(condition.pattern), condition.most))
        elif isinstance(condition, Bound):
            constant, terms = self._linear(condition.formula, instance)
            step.bounds += [(constant - condition.limit, terms)] * bool(terms)
            return bool(terms) or constant >= condition.limit
        else:
            return condition.holds(instance)
        return True

    def _linear(self, formula: Formula, instance: Instance, factor: float = 1.0) -> Linear:
        constant, terms = formula.base(instance), dict[Slot, float]()
        for weight, quantity in formula.terms:
            if (slot := quantity.slot(instance.binding)) and slot[1] in self._changing:
                terms[slot] = terms.get(slot, 0.0) + factor * weight
            else:
                constant += weight * quantity.value(instance)
        return factor * constant, list(terms.items())


def fits(atom: Atom, partial: Atom) -> bool:
    """Return whether an atom agrees with one in which None stands for anything."""
    return atom[0] == partial[0] and all(b in (None, a) for a, b in zip(atom, partial, strict=True))
