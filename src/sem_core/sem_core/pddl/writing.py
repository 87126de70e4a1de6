"""The discrete part of some rules as a PDDL domain."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

from sem_core.pddl.reading import ROOT
from sem_core.pddl.world import PddlWorld
from sem_core.rules.atoms import ANY, EQUAL, Pattern, is_feature, is_numeric, is_switch
from sem_core.rules.rule import (
    Bound,
    Condition,
    Count,
    Exclusion,
    Need,
    Rule,
    Rules,
    Table,
    Variable,
)
from sem_core.rules.words import condition_words
from sem_core.world import World


def domain_text(world: World, rules: Mapping[str, Rules]) -> str:
    """Return the domain file. What it leaves out is listed in comments at its top."""
    from unified_planning.io import PDDLWriter

    left_out = [
        f"; {skill} also needs that {condition_words(condition, rule)}\n"
        for skill, own in rules.items()
        for rule in own.rules
        for condition in rule.conditions
        if not _is_written(condition, world)
    ]
    left_out += [
        f"; {skill} does more than this\n" for skill, own in rules.items() if not own.complete
    ]
    with warnings.catch_warnings(action="ignore"):
        writer = _Writer(world, [rule for own in rules.values() for rule in own.rules])
        for skill, own in rules.items():
            for number, rule in enumerate(own.rules, start=1):
                if rule.adds or rule.deletes:
                    writer.add(skill + f"_{number}" * (number > 1), rule)
        text: str = PDDLWriter(writer.problem).get_domain()
    # Problem files for the domain have neither the library's suffix nor its name for the root type.
    text = re.sub(r"\bobject_\b", ROOT, text.replace("object_ - object", "", 1))
    return "".join(left_out) + text.replace("-domain)", ")", 1)


def _is_written(condition: Condition, world: World) -> bool:
    """A domain has no numbers here, and cannot name the objects that its problem files declare."""
    if isinstance(world, PddlWorld) and isinstance(condition, Need | Table):
        rows = condition.rows if isinstance(condition, Table) else condition.pattern[1:]
        names = {name for row in rows if isinstance(row, str) for name in row.split(", ")}
        return names <= set(world.pddl.constants)
    return not isinstance(condition, Bound)


def _types(variable: Variable) -> list[str]:
    return [ROOT] if variable.values else variable.types


def _patterns(rule: Rule) -> Iterator[Pattern]:
    yield from (*rule.adds, *rule.deletes)
    for condition in rule.conditions:
        if isinstance(condition, Need | Count):
            yield condition.pattern
        elif isinstance(condition, Exclusion):
            yield from (*condition.true, *condition.false)


class _Writer:
    def __init__(self, world: World, rules: Sequence[Rule]) -> None:
        from unified_planning import shortcuts

        self._up = up = shortcuts
        up.get_environment().error_used_name = False
        self.problem, self._world = up.Problem(world.family), world
        pddl = world.pddl if isinstance(world, PddlWorld) else None
        self._parents = {t.name: ROOT for t in world.types if t.name != ROOT}
        self._parents |= pddl.parents if pddl else {}
        self._constants = pddl.constants if pddl else {}
        self._fluents: dict[str, Any] = {}
        # The library wants each term to be of its place's type, so places are as wide as need be.
        self._used: dict[tuple[object, int], list[str]] = defaultdict(list)
        for rule in rules:
            for name, *terms in _patterns(rule):
                for i, term in ((i, t) for i, t in enumerate(terms) if t != ANY):
                    own = [self._constants.get(term, ROOT)] if isinstance(term, str) else None
                    self._used[name, i] += own or _types(rule.variables[term])
        for relation in world.relations:
            self._declare(relation.name, relation.types)
        for f in (f for f in world.layout.features if not (is_numeric(f) or f.hidden)):
            owners = [kind.name for kind in world.types if kind.feature(f.name)]
            self._declare(f".{f.name}", [owners] if is_switch(f) else [owners, [ROOT]])
        # A type that no predicate takes must still be declared.
        for name in self._parents:
            self.problem._add_user_type(self._type([name]))  # noqa: SLF001

    def add(self, name: str, rule: Rule) -> None:
        """The skill's own parameters come first, and then the rule's other variables."""
        up = self._up
        types = [self._type(_types(variable)) for variable in rule.variables]
        names = [v.name.replace(".", "_") for v in rule.variables]
        action = up.InstantaneousAction(name, dict(zip(names, types, strict=True)))
        terms = list(action.parameters)
        for condition in (one for one in rule.conditions if _is_written(one, self._world)):
            action.add_precondition(self._condition(condition, terms))
        for pattern in rule.deletes:
            action.add_effect(self._atom(pattern, terms), False)
        for pattern in rule.adds:
            if self._is_switch(pattern):
                action.add_effect(self._atom((*pattern[:2], "#1"), terms), pattern[2] == "#1")
                continue
            action.add_effect(self._atom(pattern, terms), True)
            if is_feature(pattern):
                old = next((p for p in rule.needs if p[:2] == pattern[:2]), (*pattern[:2], ANY))
                every = [up.Variable("old", self._type([ROOT]))] * (ANY in old)
                action.add_effect(self._atom(old, [*terms, *every]), False, forall=every)
        self.problem.add_action(action)

    def _condition(self, condition: Condition, terms: Sequence[Any]) -> Any:
        up = self._up
        if isinstance(condition, Need):
            return self._atom(condition.pattern, terms)
        if isinstance(condition, Table):
            rows = (
                zip(condition.variables, row.split(", "), strict=True) for row in condition.rows
            )
            return up.Or(up.And(self._atom((EQUAL, *pair), terms) for pair in row) for row in rows)
        if isinstance(condition, Count):
            kind = self._any_type(condition.pattern)
            others = [up.Variable(f"x{i}", kind) for i in range((condition.most or 0) + 1)]
            parts = [self._atom(condition.pattern, [*terms, one]) for one in others]
            if condition.most is None:
                return up.Exists(*parts, *others)
            parts += [up.Not(up.Equals(*pair)) for pair in combinations(others, 2)]
        else:
            assert isinstance(condition, Exclusion)
            others = [up.Variable("x", self._type(condition.others))] if condition.others else []
            parts = [self._atom(p, [*terms, *others]) for p in condition.true]
            parts += [up.Not(self._atom(p, [*terms, *others])) for p in condition.false]
        return up.Not(up.Exists(up.And(parts), *others) if others else up.And(parts))

    def _atom(self, pattern: Pattern, terms: Sequence[Any]) -> Any:
        up, name = self._up, pattern[0]
        own = pattern[1:2] if self._is_switch(pattern) else pattern[1:]
        parts = [self._constant(t) if isinstance(t, str) else terms[t] for t in own]
        if name == EQUAL:
            return up.Equals(*parts)
        atom = self._fluents[name](*parts)
        return up.Not(atom) if self._is_switch(pattern) and pattern[2] == "#0" else atom

    def _is_switch(self, pattern: Pattern) -> bool:
        return is_feature(pattern) and self._fluents[pattern[0]].arity == 1

    def _any_type(self, pattern: Pattern) -> Any:
        return self._fluents[pattern[0]].signature[pattern.index(ANY) - 1].type

    def _constant(self, name: str) -> Any:
        name = name.replace("#nothing", "nothing").replace("#", "n")
        if not self.problem.has_object(name):
            self.problem.add_object(name, self._type([self._constants.get(name, ROOT)]))
        return self.problem.object(name)

    def _declare(self, name: str, places: Sequence[Sequence[str]]) -> None:
        signature = {
            f"x{i}": self._type([*types, *self._used[name, i]]) for i, types in enumerate(places)
        }
        self._fluents[name] = self._up.Fluent(name.removeprefix("."), **signature)
        self.problem.add_fluent(self._fluents[name], default_initial_value=False)

    def _type(self, names: Sequence[str]) -> Any:
        """The lowest type that all of these are."""
        lines = [[name] for name in names]
        for line in lines:
            while line[-1] != ROOT:
                line.append(self._parents[line[-1]])
        name = next(name for name in lines[0] if all(name in line for line in lines))
        return self._up.UserType(name, self._type([self._parents[name]]) if name != ROOT else None)
