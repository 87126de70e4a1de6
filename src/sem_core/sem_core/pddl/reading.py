"""Reads PDDL files into plain data, and refuses by name what is not supported."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sem_core.errors import InputError
from sem_core.files.documents import read_text

Expression = tuple[Any, ...]
"""An operator's name in lower case, such as `and` or `plus`, and its parts. The leaves are
`("constant", value)`, `("name", object or ?variable)` and `("fluent", name, *terms)`."""

ROOT, TOTAL_COST = "object", "total-cost"
_UNSUPPORTED = re.compile(r"\(\s*(:derived|:process|:event|:constraints|:task|preference)\s|(#t)\b")
_OPERATORS = {"and", "or", "not", "implies", "iff", "equals", "le", "lt"}
_OPERATORS |= {"plus", "minus", "times", "div"}


@dataclass(frozen=True)
class Effect:
    """For all of some variables, a fluent is set, increased or decreased if a condition holds."""

    variables: list[tuple[str, str]]
    condition: Expression
    fluent: Expression
    kind: str
    value: Expression


@dataclass(frozen=True)
class Action:
    """Each of the `phases` has conditions and then effects. A durative action has two."""

    name: str
    parameters: list[tuple[str, str]]
    phases: list[tuple[list[Expression], list[Effect]]]
    duration: Expression | None


@dataclass(frozen=True)
class Domain:
    """A domain file. `parents` has each type's supertype, and the others give types by name."""

    name: str
    text: str
    parents: dict[str, str]
    constants: dict[str, str]
    predicates: dict[str, list[str]]
    functions: dict[str, list[str]]
    actions: list[Action]

    def subtypes(self, kind: str) -> list[str]:
        """Return a type and all below it."""
        below = (self.subtypes(child) for child, parent in self.parents.items() if parent == kind)
        return [kind, *(name for names in below for name in names)]


@dataclass(frozen=True)
class Problem:
    """A problem file: each object's type, the values that are set at the start, and the goal."""

    objects: dict[str, str]
    values: dict[tuple[str, ...], float]
    goal: Expression


def read_domain(path: Path) -> Domain:
    """Return the domain in a file, or raise `InputError`."""
    text = read_text(path)
    parsed = _parsed(path, text)
    fluents = {
        f: [p.type.name for p in f.signature] for f in parsed.fluents if f.name != TOTAL_COST
    }
    for fluent, types in fluents.items():
        if fluent.type.is_user_type() or (len(types) > 2 and not fluent.type.is_bool_type()):
            kinds = "functions that give an object, or that are of more than two objects,"
            raise InputError(f"{path}: {fluent.name}: {kinds} are not supported")
    return Domain(
        parsed.name,
        text,
        {t.name: t.father.name if t.father else ROOT for t in parsed.user_types if t.name != ROOT},
        {one.name: one.type.name for one in parsed.all_objects},
        {f.name: types for f, types in fluents.items() if f.type.is_bool_type()},
        {f.name: types for f, types in fluents.items() if not f.type.is_bool_type()},
        [_action(action, path) for action in parsed.actions],
    )


def read_problem(path: Path, domain: Domain) -> Problem:
    """Return the problem in a file, or raise `InputError`."""
    parsed = _parsed(path, domain.text, read_text(path))
    if parsed.timed_effects:
        raise InputError(f"{path}: timed initial literals are not supported")
    values = {
        (fluent.fluent().name, *map(str, fluent.args)): float(value.constant_value())
        for fluent, value in parsed.explicit_initial_values.items()
    }
    goal = ("and", *(_expression(one, path) for one in parsed.goals))
    return Problem({one.name: one.type.name for one in parsed.all_objects}, values, goal)


def _parsed(path: Path, domain: str, problem: str | None = None) -> Any:
    if found := _UNSUPPORTED.search(re.sub(";.*", "", problem or domain).lower()):
        raise InputError(f"{path}: {found[1] or 'the continuous change #t'} is not supported")
    from unified_planning.environment import get_environment
    from unified_planning.io import PDDLReader

    # PDDL lets a type, a predicate and an action share a name.
    get_environment().error_used_name = False
    try:
        with warnings.catch_warnings(action="ignore"):
            return PDDLReader().parse_problem_string(domain, problem)
    except Exception as error:
        if "either" in str(getattr(error, "line", "")):
            raise InputError(f"{path}: `either` is not supported; use a common supertype") from None
        cause = f"{error} is not declared" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path}: cannot read it as PDDL: {' '.join(str(cause).split())}"
        ) from None


def _action(action: Any, path: Path) -> Action:
    def effects(own: Any) -> list[Effect]:
        return [
            Effect(
                [(f"?{v.name}", v.type.name) for v in e.forall],
                _expression(e.condition, path),
                _expression(e.fluent, path),
                e.kind.name.lower(),
                _expression(e.value, path),
            )
            for e in own
        ]

    parameters = [(p.name, p.type.name) for p in action.parameters]
    if not hasattr(action, "duration"):
        conditions = [_expression(one, path) for one in action.preconditions]
        return Action(action.name, parameters, [(conditions, effects(action.effects))], None)

    def phase(at_start: bool) -> tuple[list[Expression], list[Effect]]:
        conditions = (
            _expression(one, path)
            for span, own in action.conditions.items()
            if (span.lower.is_from_start() and not span.is_left_open()) == at_start
            for one in own
        )
        own = (
            e for when, es in action.effects.items() if when.is_from_start() == at_start for e in es
        )
        return list(conditions), effects(own)

    duration = _expression(action.duration.lower, path)
    return Action(action.name, parameters, [phase(True), phase(False)], duration)


def _expression(node: Any, path: Path) -> Expression:
    def parts() -> Iterator[Expression]:
        return (_expression(part, path) for part in node.args)

    if node.is_fluent_exp():
        return "fluent", node.fluent().name, *parts()
    if node.is_object_exp():
        return "name", node.object().name
    if node.is_parameter_exp() or node.is_variable_exp():
        return "name", f"?{(node.parameter() if node.is_parameter_exp() else node.variable()).name}"
    if node.is_constant():
        return "constant", float(node.constant_value())
    operator = node.node_type.name.lower()
    if operator in ("exists", "forall"):
        return operator, [(f"?{v.name}", v.type.name) for v in node.variables()], *parts()
    if operator not in _OPERATORS:
        raise InputError(f"{path}: {operator} is not supported, in {node}")
    return operator, *parts()
