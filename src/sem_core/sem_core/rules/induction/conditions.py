"""Chooses a rule's conditions among the candidates."""

import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, islice

from sem_core.rules.atoms import Pattern
from sem_core.rules.induction.candidates import Background, Candidate
from sem_core.rules.induction.variables import Example
from sem_core.rules.rule import (
    Bound,
    Condition,
    Exclusion,
    Grounder,
    Instance,
    Need,
    Rule,
    Table,
)
from sem_core.skill import Parameter

# A condition has earned its place once chance would have broken it this often: p = 0.001.
_SIGNIFICANT = 7.0
# Of the lines that are wrong, about this share break a given condition and are not noticed.
_UNNOTICED, _LEAST_NOISE = 0.5, 0.005
# This share of the lines may be wrong even though all of them have the right effects.
_NEVER_NOTICED = 0.05
_PER_STATE, _OPPORTUNITIES = 60, 600
# Names are taken to matter if few of those on offer were taken, and each of them often.
_FEW_ROWS, _OFTEN = 1 / 3, 3


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a rule is learned from.

    Attributes:
        successes: The executions that it explains.
        failures: Those to which it must not apply.
        simulated: Whether random steps were simulated. A log shows only what somebody chose to
            do, but those would have failed on any condition that there is.
    """

    successes: Sequence[Example]
    failures: Sequence[Example]
    simulated: bool


def with_conditions(
    rule: Rule,
    candidates: Sequence[Candidate],
    patterns: Sequence[Pattern],
    evidence: Evidence,
    background: Background,
    parameters: Sequence[Parameter],
) -> Rule:
    """Return the rule with the conditions that are presumed, significant or borne out by failures.

    Args:
        rule: Its variables and effects.
        candidates: The conditions to choose among.
        patterns: Those of which any two may also exclude each other.
        evidence: Its executions.
        background: What all skills' executions show.
        parameters: The skill's.
    """
    steps = [example.step for example in evidence.successes]
    allowed = 0 if evidence.simulated else _wrong_lines(len(steps), background.noise)
    kept, others = list[Condition](), list[tuple[Condition, int]]()
    for condition, presumed, trimmed in candidates:
        if evidence.simulated and isinstance(condition, Table | Bound):
            presumed = False
        broken = (step for step in steps if not condition.holds(step))
        count = len(list(islice(broken, allowed + 1)))
        if presumed and (trimmed or not count):
            kept.append(condition)
        elif count <= allowed * presumed:
            others.append((condition, count))
    if not evidence.simulated:
        offered = _opportunities(rule.with_conditions(kept), background, parameters)
        others += [(pair, 0) for pair in _exclusive_pairs(patterns, steps, offered)]
        # Those that a wrong line broke go first, since the rest may only repeat them.
        for condition, count in sorted(others, key=lambda pair: not pair[1]):
            left = [step for step in offered if condition.holds(step)]
            if _is_significant(condition, count, len(steps), offered, left):
                kept.append(condition)
                offered = left
    failures = [example.step for example in evidence.failures]
    missed = [step for step in failures if all(one.holds(step) for one in kept)]
    if missed:
        # A list of objects by name could explain any failure.
        pool = [one for one, _ in others if not isinstance(one, Table) or one.labelled]
        pool += _exclusive_pairs(patterns, steps, missed)
        kept += _covering(pool, missed, least=1 if evidence.simulated else 2)
        missed = [step for step in missed if all(one.holds(step) for one in kept)]
    blamed = _covering(kept, failures, least=1)
    plain = [one.model_copy(update={"failures": 0}) for one in blamed]
    kept = [*blamed, *(c for c in kept if c.model_copy(update={"failures": 0}) not in plain)]
    return rule.with_conditions(kept).model_copy(
        update={"successes": len(steps), "misses": len(missed)}
    )


def _wrong_lines(count: int, noise: float) -> int:
    """How many of so many successes may break a true condition, only because they are wrong."""
    expected = count * _UNNOTICED * max(noise, _LEAST_NOISE)
    return int(max(expected + 3 * math.sqrt(expected), _NEVER_NOTICED * count))


def _opportunities(
    rule: Rule, background: Background, parameters: Sequence[Parameter]
) -> list[Instance]:
    """A sample of the steps that the rule would have allowed in the logged states."""
    steps = [
        step
        for atoms in background.states
        for step in islice(Grounder(rule, atoms, parameters).steps(rule.needs), _PER_STATE)
    ]
    random.Random(0).shuffle(steps)
    # A parameter that is no variable has no value here.
    own = [one for one in rule.conditions if not isinstance(one, Need | Bound)]
    allowed = (s for s in steps[: 4 * _OPPORTUNITIES] if all(one.holds(s) for one in own))
    return list(islice(allowed, _OPPORTUNITIES))


def _is_significant(
    condition: Condition,
    broken: int,
    successes: int,
    offered: Sequence[Instance],
    meeting: Sequence[Instance],
) -> bool:
    """Whether the successes kept to a condition more than a choice among `offered` would have."""
    if isinstance(condition, Table) and not (condition.labelled and len(condition.variables) == 1):
        rows = {step.row(condition.variables) for step in offered}
        if len(condition.rows) > min(_FEW_ROWS * len(rows), successes / _OFTEN):
            return False
    met = set(map(id, meeting))
    states = {step.atoms for step in offered if id(step) not in met}
    # One standard error is taken off, since the steps of one state are much alike.
    share = (len(offered) - len(met)) / (len(offered) + 1) * (1 - max(1, len(states)) ** -0.5)
    ways = math.log(math.comb(successes, broken)) + broken * math.log(max(share, 1e-9))
    surprise = -ways - (successes - broken) * math.log(1 - share)
    return broken < share * successes and surprise > _SIGNIFICANT


def _exclusive_pairs(
    patterns: Sequence[Pattern], successes: Sequence[Instance], missed: Sequence[Instance]
) -> Iterator[Exclusion]:
    """Two literals that held together in some of `missed`, and in no success."""
    literals = []
    for pattern in patterns:
        need = Need(pattern=pattern)
        good, bad = ({i for i, s in enumerate(own) if need.holds(s)} for own in (successes, missed))
        if 0 < len(good) < len(successes):
            literals.append((True, pattern, good, bad))
            rest = set(range(len(successes))) - good, set(range(len(missed))) - bad
            literals.append((False, pattern, *rest))
    for pair in combinations(literals, 2):
        if pair[0][2].isdisjoint(pair[1][2]) and not pair[0][3].isdisjoint(pair[1][3]):
            true, false = ([p for sign, p, *_ in pair if sign == wanted] for wanted in (1, 0))
            yield Exclusion(true=true, false=false)


def _covering(
    conditions: Sequence[Condition], failures: Sequence[Instance], least: int
) -> list[Condition]:
    """Greedily, the conditions that account for the failures, each with how many it takes."""
    broke = [{i for i, step in enumerate(failures) if not c.holds(step)} for c in conditions]
    chosen, left = [], set(range(len(failures)))
    while conditions and left:
        best = max(range(len(conditions)), key=lambda i: len(broke[i] & left))
        if (count := len(broke[best] & left)) < least:
            break
        chosen.append(conditions[best].model_copy(update={"failures": count}))
        left -= broke[best]
    return chosen
