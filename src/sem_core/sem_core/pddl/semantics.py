"""What a domain's actions do, and what its goals mean."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from sem_core.errors import InputError
from sem_core.pddl.reading import TOTAL_COST, Action, Domain, Expression

Values = dict[tuple[str, ...], float]
"""The value of each function that has one, and 1 for each predicate that holds."""
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "and": lambda *parts: all(parts),
    "or": lambda *parts: any(parts),
    "not": operator.not_,
    "implies": lambda first, second: second or not first,
    "iff": lambda first, second: bool(first) == bool(second),
    "equals": operator.eq,
    "le": operator.le,
    "lt": operator.lt,
    "plus": lambda *parts: sum(parts),
    "minus": operator.sub,
    "times": lambda *parts: math.prod(parts),
    "div": lambda first, second: first / second if second else math.nan,
}


@dataclass(frozen=True, eq=False)
class Situation:
    """A state in a domain's own terms. `objects` has each one's type."""

    domain: Domain
    objects: Mapping[str, str]
    values: Values

    def value(self, expression: Expression, names: Mapping[str, str]) -> Any:
        """Return what an expression comes to. A function with no value gives NaN."""
        kind, *parts = expression
        if kind in ("constant", "name"):
            return names.get(parts[0], parts[0])
        if kind == "fluent":
            missing = math.nan if parts[0] in self.domain.functions else 0.0
            return self.values.get(self.key(expression, names), missing)
        if kind in ("exists", "forall"):
            each = (self.value(parts[1], own) for own in self.choices(parts[0], names))
            return (any if kind == "exists" else all)(each)
        return _OPERATIONS[kind](*(self.value(part, names) for part in parts))

    def key(self, fluent: Expression, names: Mapping[str, str]) -> tuple[str, ...]:
        """Return a fluent's name and its objects."""
        return fluent[1], *(self.value(term, names) for term in fluent[2:])

    def choices(
        self, variables: Sequence[tuple[str, str]], names: Mapping[str, str]
    ) -> Iterator[dict[str, str]]:
        """Yield `names` with each choice of objects for some typed variables."""
        kinds = (self.domain.subtypes(kind) for _, kind in variables)
        for chosen in product(*([o for o, t in self.objects.items() if t in own] for own in kinds)):
            yield {**names, **dict(zip((name for name, _ in variables), chosen, strict=True))}

    def unmet(self, conditions: Sequence[Expression], names: Mapping[str, str]) -> str:
        """Return the first condition that does not hold, as PDDL, or the empty string."""
        for condition in conditions:
            if condition[0] == "and":
                if found := self.unmet(condition[1:], names):
                    return found
            elif not self.value(condition, names):
                return _text(condition, names)
        return ""

    def after(self, action: Action, arguments: Sequence[str]) -> tuple["Situation", float, str]:
        """Return where an action leads, its cost, and the condition on which it failed, if any."""
        names = {f"?{n}": one for (n, _), one in zip(action.parameters, arguments, strict=True)}
        now, cost = self, self.value(action.duration, names) if action.duration else 0.0
        for conditions, effects in action.phases:
            if unmet := now.unmet(conditions, names):
                return self, 1.0, f"{unmet} does not hold"
            values, made_true = dict(now.values), []
            for effect in effects:
                for own in now.choices(effect.variables, names):
                    if not now.value(effect.condition, own):
                        continue
                    key, value = now.key(effect.fluent, own), now.value(effect.value, own)
                    if effect.kind != "assign":
                        value *= 1 if effect.kind == "increase" else -1
                        value += values.get(key, 0.0 if key[0] == TOTAL_COST else math.nan)
                    values[key] = value
                    made_true += [key] * (key[0] in self.domain.predicates and bool(value))
            # What an action both adds and deletes holds afterwards.
            now = Situation(self.domain, self.objects, values | dict.fromkeys(made_true, 1.0))
        cost = now.values.pop((TOTAL_COST,), cost)
        if any(map(math.isnan, (cost, *now.values.values()))):
            return self, 1.0, "a function that it uses has no value"
        return now, cost if cost > 0 else 1.0, ""

    def goal(
        self, expression: Expression, names: Mapping[str, str], ranged: Callable[..., object]
    ) -> object:
        """Return a goal as a task file has it. `ranged` writes a function's key with its range."""
        kind, *parts = expression
        if kind == "fluent":
            return {"relation": list(self.key(expression, names))}
        if kind in ("exists", "forall"):
            each = [self.goal(parts[1], own, ranged) for own in self.choices(parts[0], names)]
            return {"any" if kind == "exists" else "all": each}
        if kind == "implies":
            return self.goal(("or", ("not", parts[0]), parts[1]), names, ranged)
        if kind in ("and", "or", "not"):
            each = [self.goal(part, names, ranged) for part in parts]
            return (
                {"not": {"all": each}}
                if kind == "not"
                else {"all" if kind == "and" else "any": each}
            )
        if sorted(part[0] for part in parts) == ["constant", "fluent"] and kind != "iff":
            first = parts[0][0] == "fluent"
            key, limit = self.key(parts[not first], names), parts[first][1]
            low, high = (
                limit if kind == "equals" or first == own else None for own in (False, True)
            )
            return ranged(key, low, high, kind == "lt")
        unsupported = "a goal may compare a function with a number, and nothing else"
        raise InputError(f"{_text(expression, names)} is not supported: {unsupported}")


def _text(expression: Expression, names: Mapping[str, str]) -> str:
    kind, *parts = expression
    if kind in ("constant", "name"):
        return f"{parts[0]:g}" if kind == "constant" else str(names.get(parts[0], parts[0]))
    if kind in ("exists", "forall"):
        return f"({kind} ({' '.join(name for name, _ in parts[0])}) {_text(parts[1], names)})"
    head = (
        parts.pop(0) if kind == "fluent" else {"le": "<=", "lt": "<", "equals": "="}.get(kind, kind)
    )
    return f"({' '.join([str(head), *(_text(part, names) for part in parts)])})"
