"""Rules in plain words."""

from collections.abc import Sequence

from sem_core.rules.atoms import ANY, EQUAL, NO_OBJECT, Pattern, is_feature
from sem_core.rules.rule import (
    Bound,
    Condition,
    Count,
    Exclusion,
    Formula,
    Instance,
    Need,
    Quantity,
    Rule,
    Rules,
    Table,
    Variable,
)

_MOST_ROWS = 30


def quantity_words(quantity: Quantity, rule: Rule, parameters: Sequence[str]) -> str:
    """Return such as `robot.battery`. `parameters` are the names of the skill's."""
    names = [variable.name for variable in rule.variables]
    if quantity.distance:
        return "the distance from {} to {}".format(*(names[v] for v in quantity.distance))
    if quantity.parameter is not None:
        return parameters[quantity.parameter]
    return f"{names[quantity.variable]}.{quantity.feature}"


def condition_words(condition: Condition, rule: Rule, step: Instance | None = None) -> str:
    """Return a condition about a rule's variables or, given a step, about its objects.

    For a table, that is the step's own row.
    """
    names = [variable.name for variable in rule.variables]
    names = list(map(step.atoms.name, step.binding)) if step else names
    match condition:
        case Need():
            return _literal(condition.pattern, names)
        case Exclusion(true=[pattern], false=[], others=[]):
            return _literal(pattern, names, False)
        case Exclusion():
            names = [*names, "it"]
            parts = [_literal(p, names) for p in condition.true]
            parts += [_literal(p, names, False) for p in condition.false]
            lead = f"there is no {' or '.join(condition.others)} such that"
            return f"{lead if condition.others else 'it is not so that'} {' and '.join(parts)}"
        case Table() if step:
            return " and ".join(
                f"{rule.variables[v].name} is {names[v]}" for v in condition.variables
            )
        case Table():
            subject, rows = ", ".join(names[v] for v in condition.variables), condition.rows
            if len(condition.variables) > 1:
                subject, rows = f"({subject})", [f"({row})" for row in rows]
            more = ", ..." * (len(rows) > _MOST_ROWS)
            return f"{subject} is one of {', '.join(rows[:_MOST_ROWS])}{more}"
        case Count():
            literal = _literal(condition.pattern, [*names, "X"])
            how_many = {None: "an", 0: "no"}.get(condition.most, f"at most {condition.most}")
            return f"there is {how_many} X such that {literal}"
        case Bound():
            sign, side = (-1, "most") if condition.upper else (1, "least")
            words = f"{condition.about} is at {side} {_number(sign * condition.limit)}"
            now = f" (here {_number(sign * condition.formula.value(step))})" if step else ""
            return words + now


def skill_words(skill: str, parameters: Sequence[str], rules: Rules) -> list[str]:
    """Return the lines that `sem explain` prints for a skill's rules."""
    lines = [] if rules.rules else [f"{skill}({', '.join(parameters)}): never seen to work"]
    for number, rule in enumerate(rules.rules, start=1):
        names = [variable.name for variable in rule.variables]
        which = f", rule {number} of {len(rules.rules)}" * (len(rules.rules) > 1)
        missed = f", and failed {rule.misses} times for no reason that shows" * bool(rule.misses)
        lines.append(
            f"{skill}({', '.join(parameters)}){which}: worked {rule.successes} times{missed}"
        )
        kinds = [f"{v.name} is a {' or a '.join(v.types)}" for v in rule.variables if _is_told(v)]
        when = [_with_evidence(c, rule) for c in rule.conditions if not _names_a_variable(c, rule)]
        changes = [_effect(p, names, False) for p in rule.deletes]
        changes += [_effect(p, names, True) for p in rule.adds]
        for change in rule.changes:
            subject = quantity_words(change.of, rule, parameters)
            within = ", within {:g} to {:g}".format(*change.limits) if change.limits else ""
            changes.append(f"{subject} becomes {_formula(change.to, rule, parameters)}{within}")
        cost = [_formula(rule.cost, rule, parameters)]
        if not rules.complete:
            changes, cost = [*changes, "whatever else its network predicts"], ["see its network"]
        for title, entries in (("works when", kinds + when), ("changes", changes), ("costs", cost)):
            lines += [f"  {title * (not i):<11}{entry}" for i, entry in enumerate(entries)]
    if rules.unexplained:
        lines.append(f"  {rules.unexplained} other executions fit no rule")
    return lines


def gaps(skill: str, rules: Rules) -> str:
    """Say what a skill's executions cannot show, and what to record; or return ""."""
    if not rules.rules:
        return f"{skill} was never seen to work, so no plan uses it"
    untested = [
        condition_words(condition, rule)
        for rule in rules.rules
        for condition in sorted(rule.conditions, key=lambda one: isinstance(one, Need | Exclusion))
        if not (condition.failures or _names_a_variable(condition, rule))
    ]
    if not untested:
        return ""
    shown = "; ".join(text[:70] + "..." * (len(text) > 70) for text in untested[:3])
    more = f"; and {len(untested) - 3} more" * (len(untested) > 3)
    return f"{skill} was never seen to fail for want of these, but is kept to them: {shown}{more}"


def _is_told(variable: Variable) -> bool:
    return not variable.values and variable.types != [variable.name]


def _names_a_variable(condition: Condition, rule: Rule) -> bool:
    """Whether it says no more than that `robot.at` is what the robot is at."""
    if not (isinstance(condition, Need) and is_feature(condition.pattern)):
        return False
    feature, owner, value = condition.pattern
    names = [variable.name for variable in rule.variables]
    return isinstance(value, int) and names[value] == f"{names[int(owner)]}{feature}"


def _with_evidence(condition: Condition, rule: Rule) -> str:
    failed = f" [failed {condition.failures} times without]" * bool(condition.failures)
    return condition_words(condition, rule) + failed


def _terms(pattern: Pattern, names: Sequence[str]) -> list[str]:
    shown = (t if isinstance(t, str) else names[-1 if t == ANY else t] for t in pattern[1:])
    return ["nothing" if name == NO_OBJECT else name.removeprefix("#") for name in shown]


def _literal(pattern: Pattern, names: Sequence[str], true: bool = True) -> str:
    terms, verb = _terms(pattern, names), "is" if true else "is not"
    if pattern[0] == EQUAL:
        return f"{terms[0]} {verb} {terms[1]}"
    if is_feature(pattern):
        owner = "its " if terms[0] == "it" else f"{terms[0]}."
        return f"{owner}{pattern[0][1:]} {verb} {terms[1]}"
    return f"{'' if true else 'not '}{pattern[0]}({', '.join(terms)})"


def _effect(pattern: Pattern, names: Sequence[str], added: bool) -> str:
    if is_feature(pattern):
        owner, value = _terms(pattern, names)
        return f"{owner}{pattern[0]} becomes {value}"
    return f"{_literal(pattern, names)} {'holds' if added else 'no longer holds'}"


def _formula(formula: Formula, rule: Rule, parameters: Sequence[str]) -> str:
    parts = [(w, quantity_words(quantity, rule, parameters)) for w, quantity in formula.terms]
    parts += [(formula.constant, "")] * (abs(formula.constant) > 1e-3 or not parts)
    text = ""
    for weight, name in parts:
        size = _number(abs(weight))
        term = name if name and size == "1" else " x ".join(filter(None, [size, name]))
        text += f" {'-' if weight < 0 else '+'} {term}"
    by = " and ".join(rule.variables[v].name for v in formula.keys)
    return text.removeprefix(" + ").strip() + f", adjusted for each {by}" * bool(by)


def _number(value: float) -> str:
    return f"{round(value, 3) + 0.0:.4g}"
