"""A rule and its parts, as a manifest stores them. See docs/rules.md."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field

from sem_core.files.documents import Schema
from sem_core.rules.atoms import ANY, AtomSet, Binding, Entity, Pattern, Slot, number_entity
from sem_core.skill import ObjectParameter, Parameter
from sem_core.state import Array, Atom

_MOST_VALUES = 64
_Pattern = tuple[int | str, ...]


class Variable(Schema):
    """Something that a step is about: a `parameter`, or else what the rule's needs pick out.

    It may be an object of one of the `types` that it has been seen with, or one of some `values`.
    """

    name: str
    types: list[str]
    values: list[str] = []
    parameter: int | None = None
    by: list[_Pattern] = []
    """What picks it out: it is the one `ANY` of which these hold."""

    def domain(self, atoms: AtomSet) -> dict[Entity, None]:
        """Return what it may be in one state, in order."""
        return dict.fromkeys([*atoms.of_types(self.types), *map(atoms.entity, self.values)])


class Quantity(Schema):
    """A variable's `feature`, the `distance` between two, or else the value of a `parameter`."""

    variable: int = 0
    feature: str = ""
    distance: tuple[int, int] | None = None
    parameter: int | None = None

    def slot(self, binding: Binding) -> Slot | None:
        """Return where a state keeps it, if it is a feature."""
        return (binding[self.variable], self.feature) if self.feature else None

    def value(self, step: "Instance") -> float:
        """Return what it is before a step."""
        atoms, binding = step.atoms, step.binding
        if self.distance:
            axes = [axis for axis in "xyz" if axis in atoms.state.layout.columns]
            return math.dist(*([atoms.number(binding[v], a) for a in axes] for v in self.distance))
        if self.parameter is not None:
            return float(step.params[self.parameter])
        return atoms.number(binding[self.variable], self.feature)


class Formula(Schema):
    """A constant plus weighted quantities. `offsets` are added by the names of the `keys`."""

    constant: float = 0.0
    terms: list[tuple[float, Quantity]] = []
    keys: list[int] = []
    offsets: dict[str, float] = {}

    def base(self, step: "Instance") -> float:
        """Return all but the terms."""
        return self.constant + (self.offsets.get(step.row(self.keys), 0.0) if self.keys else 0.0)

    def value(self, step: "Instance") -> float:
        """Return what it comes to before a step."""
        return self.base(step) + sum(weight * one.value(step) for weight, one in self.terms)


class Change(Schema):
    """A numeric feature takes the value of a formula, but stays within `limits` if it has any."""

    of: Quantity
    to: Formula
    limits: tuple[float, float] | None = None

    def value(self, step: "Instance") -> float:
        """Return the feature after a step."""
        value = self.to.value(step)
        return min(max(value, self.limits[0]), self.limits[1]) if self.limits else value


class Instance(NamedTuple):
    """A step in a state, with an entity for each of a rule's variables."""

    atoms: AtomSet
    binding: Binding
    params: Sequence[float] | Array = ()

    def atom(self, pattern: Pattern, other: Any = None) -> Atom:
        """Return a pattern's atom, with `other` for `ANY`."""
        return self.atoms.ground(pattern, (*self.binding, other))

    def row(self, variables: Sequence[int]) -> str:
        """Return the names of some variables' entities, as a table keeps them."""
        return ", ".join(self.atoms.name(self.binding[v]) for v in variables)


class _Condition(Schema):
    failures: int = 0
    """How many failures broke this condition and no other. With none, it is only a precaution."""


class Need(_Condition):
    """A pattern holds."""

    kind: Literal["need"] = "need"
    pattern: _Pattern

    def holds(self, step: Instance) -> bool:
        """Return whether a step meets it."""
        return step.atoms.holds(step.atoms.ground(self.pattern, step.binding))


class Exclusion(_Condition):
    """It is not so that all of `true` hold and none of `false`.

    With `others`, that goes for any object of those types, which the first of `true` is about.
    """

    kind: Literal["exclusion"] = "exclusion"
    true: list[_Pattern] = []
    false: list[_Pattern] = []
    others: list[str] = []

    def cases(
        self, step: Instance, fluent: Collection[str] = ()
    ) -> Iterator[tuple[list[Atom], list[Atom]]]:
        """Yield the atoms for `true` and `false`, with each object that `ANY` may be.

        The relations in `fluent` may yet come to hold of any object.
        """
        others: list[Any] = [None]
        if self.others and self.true[0][0] in fluent:
            others = step.atoms.of_types(self.others)
        elif self.others:
            at = (link := self.true[0]).index(ANY)
            linked = (atom[at] for atom in step.atoms.matching(step.atom(link)))
            others = [one for one in linked if step.atoms.type_of(one) in self.others]
        for other in others:
            true, false = ([step.atom(p, other) for p in own] for own in (self.true, self.false))
            yield true, false

    def holds(self, step: Instance) -> bool:
        """Return whether a step meets it."""
        holds = step.atoms.holds
        return not any(all(map(holds, t)) and not any(map(holds, f)) for t, f in self.cases(step))


class Table(_Condition):
    """The names of some variables are those of one of the `rows`."""

    kind: Literal["table"] = "table"
    variables: list[int]
    rows: list[str]
    labelled: bool = False
    """Whether the names are among fixed choices, and not those of some objects."""

    def holds(self, step: Instance) -> bool:
        """Return whether a step meets it."""
        return step.row(self.variables) in self._rows

    @cached_property
    def _rows(self) -> frozenset[str]:
        return frozenset(self.rows)


class Count(_Condition):
    """A pattern holds of `most` objects at most or, if that is None, of at least one."""

    kind: Literal["count"] = "count"
    pattern: _Pattern
    most: int | None

    def holds(self, step: Instance) -> bool:
        """Return whether a step meets it."""
        count = len(step.atoms.matching(step.atom(self.pattern)))
        return count > 0 if self.most is None else count <= self.most


class Bound(_Condition):
    """A formula comes to at least `limit` before the step. `about` is the same in words."""

    kind: Literal["bound"] = "bound"
    formula: Formula
    limit: float
    about: str
    upper: bool = False
    """Whether `about` names the negative of the formula, which is thus bounded from above."""

    def holds(self, step: Instance) -> bool:
        """Return whether a step meets it."""
        return self.formula.value(step) >= self.limit


Condition = Annotated[Need | Exclusion | Table | Count | Bound, Field(discriminator="kind")]


class Rule(Schema):
    """One way in which a skill has been seen to work.

    Attributes:
        variables: What it is about, beginning with the parameters.
        conditions: All of these held whenever it worked.
        deletes: The relations that stop holding, unless they are among the `adds`.
        adds: The relations that then hold, and the values that features take.
        changes: The numbers that change.
        cost: What the step costs.
        successes: How many executions it explains.
        misses: How many failed although the conditions held.
    """

    variables: list[Variable]
    conditions: list[Condition] = []
    deletes: list[_Pattern] = []
    adds: list[_Pattern] = []
    changes: list[Change] = []
    cost: Formula = Formula(constant=1.0)
    successes: int = 0
    misses: int = 0

    @cached_property
    def needs(self) -> list[Pattern]:
        """The patterns that must hold."""
        return [one.pattern for one in self.conditions if isinstance(one, Need)]

    @cached_property
    def definitions(self) -> list[Pattern]:
        """Those of the needs that pick out a variable."""
        own = ((v, pattern) for v, one in enumerate(self.variables) for pattern in one.by)
        return [tuple(v if term == ANY else term for term in pattern) for v, pattern in own]

    @property
    def chance(self) -> float:
        """How often it has worked where its conditions held."""
        return self.successes / max(1, self.successes + self.misses)

    def with_conditions(self, conditions: Sequence[Condition]) -> "Rule":
        """Return the rule with other conditions."""
        fields = {name: getattr(self, name) for name in Rule.model_fields}
        return Rule.model_validate(fields | {"conditions": conditions})

    def instances(
        self,
        atoms: AtomSet,
        parameters: Sequence[Parameter],
        params: Sequence[float] | Array,
        needs: Sequence[Pattern] | None = None,
    ) -> Iterator[Instance]:
        """Yield the step with these parameters, for each binding that meets its needs or these."""
        given: list[Any] = [None] * len(self.variables)
        domains = [variable.domain(atoms) for variable in self.variables]
        for v, variable in enumerate(self.variables):
            if (i := variable.parameter) is not None:
                given[v] = parameter_entity(atoms, parameters[i], params[i])
                if given[v] not in domains[v]:
                    return
        for binding in atoms.bindings(self.needs if needs is None else needs, domains, given):
            yield Instance(atoms, binding, params)

    def broken(self, step: Instance) -> Iterator[Condition]:
        """Yield the conditions that a step does not meet."""
        return (one for one in self.conditions if not one.holds(step))

    def effects(self, step: Instance) -> tuple[list[Atom], list[Atom], dict[Slot, float]]:
        """Return the atoms that a step deletes and adds, and the numbers that it sets."""
        numbers = {(step.binding[c.of.variable], c.of.feature): c.value(step) for c in self.changes}
        return list(map(step.atom, self.deletes)), list(map(step.atom, self.adds)), numbers

    def raised_counts(self) -> list[Pattern]:
        """Return the patterns, with `ANY`, of which a step makes one more object true."""
        raised = []
        for name, *terms in self.adds:
            # An object has one value for a feature, so only the objects with a value are counted.
            for i in range(1 if str(name).startswith(".") else len(terms)):
                raised.append((name, *terms[:i], ANY, *terms[i + 1 :]))
        return raised


class Rules(Schema):
    """A skill's rules. It is used only where one of them applies.

    Attributes:
        rules: The first that applies says what happens.
        complete: Whether they explain all that the skill does, so that it needs no network.
        failures: How many failures they were learned from.
        unexplained: How many successes they do not explain, which were taken for wrong lines.
        against_simulator: Whether they are of the robot alone, since its simulator is wrong.
    """

    rules: list[Rule]
    complete: bool = False
    failures: int = 0
    unexplained: int = 0
    against_simulator: bool = False

    def applying(
        self, atoms: AtomSet, parameters: Sequence[Parameter], params: Sequence[float] | Array
    ) -> tuple[Rule, Instance] | None:
        """Return the rule that supports a step, if there is one."""
        for rule in self.rules:
            for step in rule.instances(atoms, parameters, params):
                if not any(rule.broken(step)):
                    return rule, step
        return None


def is_enumerable(parameter: Parameter) -> bool:
    """Return whether a parameter has few enough values to be a variable."""
    named = isinstance(parameter, ObjectParameter) or bool(parameter.choices)
    return named or (parameter.discrete and parameter.high - parameter.low < _MOST_VALUES)


def parameter_entity(atoms: AtomSet, parameter: Parameter, value: float) -> Any:
    """Return the entity for a value of an enumerable parameter."""
    if isinstance(parameter, ObjectParameter):
        return int(value)
    return (
        atoms.entity(parameter.choices[int(value)]) if parameter.choices else number_entity(value)
    )


class Grounder:
    """Lists a rule's steps among the objects of one state."""

    def __init__(self, rule: Rule, atoms: AtomSet, parameters: Sequence[Parameter]) -> None:
        self.rule, self._atoms, self._size = rule, atoms, len(parameters)
        self._domains = [variable.domain(atoms) for variable in rule.variables]
        self._values = {}
        for v, variable in enumerate(rule.variables):
            if (i := variable.parameter) is not None:
                self._values[v] = i, (values := _parameter_values(atoms, parameters[i]))
                self._domains[v] = {one: None for one in self._domains[v] if one in values}

    def steps(
        self, needs: Sequence[Pattern], pattern: Pattern = (), atom: Atom = ()
    ) -> Iterator[Instance]:
        """Yield each step that meets some needs, and in which a pattern is or begins with an atom.

        A parameter that is no variable is zero.
        """
        given: list[Any] = [None] * len(self._domains)
        for term, entity in zip(pattern[1:], atom[1:], strict=False):
            if isinstance(term, str):
                if self._atoms.entity(term) != entity:
                    return
            elif given[term] in (None, entity) and entity in self._domains[term]:
                given[term] = entity
            else:
                return
        for binding in self._atoms.bindings(needs, self._domains, given):
            params = [0.0] * self._size
            for v, (i, values) in self._values.items():
                params[i] = values[binding[v]]
            yield Instance(self._atoms, binding, params)


def _parameter_values(atoms: AtomSet, parameter: Parameter) -> Mapping[Any, float]:
    """Return each entity that an enumerable parameter can be, with its value."""
    if isinstance(parameter, ObjectParameter):
        values = parameter.candidates(atoms.state).tolist()
    else:
        values = range(int(parameter.low), int(parameter.high) + 1)
    return {parameter_entity(atoms, parameter, value): float(value) for value in values}
