"""Learns every skill's rules from its transitions."""

import random
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sem_core.layout import Layout
from sem_core.models.examples import Transition
from sem_core.rules.atoms import is_feature, is_numeric
from sem_core.rules.induction.bounds import bounds
from sem_core.rules.induction.candidates import Background, Candidates
from sem_core.rules.induction.conditions import Evidence, with_conditions
from sem_core.rules.induction.effects import best_effects, explains
from sem_core.rules.induction.numbers import fit_changes, fit_cost, quantities
from sem_core.rules.induction.variables import NEARLY_ALL, Example, Role, bound, find_roles
from sem_core.rules.rule import Quantity, Rule, Rules, is_enumerable
from sem_core.skill import BaseSkill

_MOST_EXAMPLES, _STATES, _MOST_RULES = 2000, 300, 4
# So many lines that agree with each other are another way of working, and no mistake.
_LEAST_FOR_ANOTHER = 4


@dataclass(frozen=True, eq=False)
class _Draft:
    """A rule with its effects, and the successes that those explain."""

    rule: Rule
    roles: Sequence[Role]
    inputs: Sequence[Quantity]
    successes: Sequence[Example]
    has_numbers: bool
    """Whether it explains the numbers too."""


@dataclass(frozen=True, eq=False)
class _Record:
    """One skill's executions, sorted by what explains them."""

    skill: BaseSkill
    drafts: Sequence[_Draft]
    failures: Sequence[Example]
    unexplained: Sequence[Example]
    simulated: bool


def learn_rules(
    layout: Layout, skills: Sequence[BaseSkill], transitions: Mapping[str, Sequence[Transition]]
) -> dict[str, Rules]:
    """Return the rules of each skill. One that has never worked has none."""
    examples = {s.name: [Example.of(t) for t in _sample(transitions[s.name])] for s in skills}
    every = [example for own in examples.values() for example in own]
    moving = _moving_types(layout, every)
    records = [_record(layout, skill, examples[skill.name], moving, 1) for skill in skills]
    if noise := _noise(records):
        # One wrong line must not become an effect.
        records = [_record(layout, skill, examples[skill.name], moving, 2) for skill in skills]
        noise = _noise(records)
    background = _background(layout, records, every, noise)
    return {r.skill.name: _rules(r, background) for r in records}


def _sample(transitions: Sequence[Transition]) -> Sequence[Transition]:
    if len(transitions) <= _MOST_EXAMPLES:
        return transitions
    return random.Random(0).sample(list(transitions), _MOST_EXAMPLES)


def _record(
    layout: Layout, skill: BaseSkill, examples: Sequence[Example], moving: set[str], least_gain: int
) -> _Record:
    simulated = any(not example.transition.is_observed for example in examples)
    failures = [example for example in examples if example.transition.failed]
    worked = [example for example in examples if not example.transition.failed]
    idle = [example for example in worked if not _changes_anything(example)]
    left, drafts = [e for e in worked if _changes_anything(e)], list[_Draft]()
    wrong_at_most = _wrong_at_most(sum(example.transition.is_observed for example in worked))
    while left and len(drafts) < _MOST_RULES:
        draft = _draft(layout, skill, left, idle, moving, 1 if simulated else least_gain)
        explained = {example.transition for example in draft.successes}
        gained = sum(example.transition in explained for example in left)
        may_be_noise = bool(drafts) and len(left) <= wrong_at_most
        if gained < (_LEAST_FOR_ANOTHER if drafts else 1) or (
            may_be_noise and not draft.has_numbers
        ):
            break
        drafts.append(draft)
        left, idle = ([e for e in own if e.transition not in explained] for own in (left, idle))
    if len(left) > wrong_at_most:
        # The effects are beyond rules, but when the skill works may not be.
        acted = [example for example in worked if _changes_anything(example)]
        drafts, left = [_without_effects(layout, skill, acted, moving)], []
    # A step that should have changed something and did not has failed, whatever the log says.
    return _Record(skill, drafts, [*failures, *idle], left, simulated)


def _draft(
    layout: Layout,
    skill: BaseSkill,
    acted: Sequence[Example],
    idle: Sequence[Example],
    moving: set[str],
    least_gain: int,
) -> _Draft:
    """The rule for the most of `acted`. It also takes the `idle` steps that had nothing to do."""
    roles = find_roles(layout, skill.parameters, acted)

    def clear(examples: Sequence[Example]) -> list[Example]:
        return [e for e in (bound(e, roles, skill.parameters) for e in examples) if e.fits(roles)]

    successes = clear(acted)
    effects = best_effects(successes, least_gain) if successes else frozenset()
    successes = [example for example in successes if explains(effects, example)]
    adds, deletes = (sorted((p for a, p in effects if a == sign), key=repr) for sign in (1, 0))
    variables = [role.variable for role in roles]
    for name, _, v in (p for p in adds if is_feature(p) and isinstance(p[2], int)):
        choices, role = layout.features[layout.columns[name[1:]]].choices, roles[v]
        if choices and not (role.labels or role.unique):
            # A feature cannot take the name of an object that is not among its choices.
            seen = {example.before.name(example.binding[v]) for example in successes}
            variables[v] = variables[v].model_copy(update={"types": [], "values": sorted(seen)})
    rule = Rule(variables=variables, adds=adds, deletes=deletes)
    inputs = quantities(layout, roles, skill.parameters, moving)
    if not successes:
        return _Draft(rule, roles, inputs, [], False)
    keys = [v for v, role in enumerate(roles) if role.labels]
    numeric = rule.model_copy(update={"changes": fit_changes(layout, successes, inputs, keys)})
    exact = [example for example in successes if _has_numbers(numeric, example)]
    observed = sum(example.transition.is_observed for example in successes)
    if has_numbers := bool(exact) and len(successes) - len(exact) <= _wrong_at_most(observed):
        rule, successes = numeric, exact
    rule = rule.model_copy(update={"cost": fit_cost(successes, inputs, keys)})
    if has_numbers:
        successes += [e for e in clear(idle) if explains(effects, e) and _has_numbers(rule, e)]
    return _Draft(rule, roles, inputs, successes, has_numbers)


def _without_effects(
    layout: Layout, skill: BaseSkill, acted: Sequence[Example], moving: set[str]
) -> _Draft:
    roles = find_roles(layout, skill.parameters, acted)
    successes = [e for e in (bound(e, roles, skill.parameters) for e in acted) if e.fits(roles)]
    rule = Rule(variables=[role.variable for role in roles])
    return _Draft(
        rule, roles, quantities(layout, roles, skill.parameters, moving), successes, False
    )


def _rules(record: _Record, background: Background) -> Rules:
    parameters, rules = record.skill.parameters, []
    for draft in record.drafts:
        rivals = [e for other in record.drafts if other is not draft for e in other.successes]
        failures = [bound(e, draft.roles, parameters) for e in (*record.failures, *rivals)]
        failures = [example for example in failures if example.fits(draft.roles)]
        discrete = Candidates(background, draft.roles, draft.rule, draft.successes)
        numeric = bounds(background, draft.rule, draft.inputs, parameters, draft.successes)
        evidence = Evidence(draft.successes, failures, record.simulated)
        candidates, patterns = [*discrete, *numeric], discrete.patterns
        rules.append(
            with_conditions(draft.rule, candidates, patterns, evidence, background, parameters)
        )
    explained = [example for draft in record.drafts for example in draft.successes]
    every = [*explained, *record.unexplained]
    wrong = len(record.unexplained) + sum(rule.misses for rule in rules)
    complete = (
        all(map(is_enumerable, parameters))
        and all(draft.has_numbers for draft in record.drafts)
        and wrong <= _wrong_at_most(sum(example.transition.is_observed for example in every))
    )
    if not complete and len(record.drafts) > 1:
        # Nothing tells when the last rule holds, so its lines may only be wrong ones.
        *others, last = record.drafts
        without = replace(record, drafts=others, unexplained=[*record.unexplained, *last.successes])
        if (simpler := _rules(without, background)).complete:
            return simpler
    return Rules(
        rules=rules,
        complete=complete,
        failures=len(record.failures),
        unexplained=len(record.unexplained),
    )


def _wrong_at_most(observed: int) -> float:
    """How many of a robot's lines may be wrong, or bad luck. A simulator's never are."""
    return (1 - NEARLY_ALL) * observed + 2 * (observed > 2)


def _changes_anything(example: Example) -> bool:
    t = example.transition
    return bool(example.changes) or bool(np.abs(t.end - t.start.values).max(initial=0) > 1e-6)


def _has_numbers(rule: Rule, example: Example) -> bool:
    """Whether every number ends within its tolerance of what the rule says."""
    predicted = example.before.after(*rule.effects(example.step)).values
    return bool(
        example.transition.start.layout.distance(predicted, example.transition.end).max() <= 1
    )


def _noise(records: Sequence[_Record]) -> float:
    logged = [r for r in records if not r.simulated and all(d.has_numbers for d in r.drafts)]
    wrong = sum(len(record.unexplained) for record in logged)
    right = sum(len(draft.successes) for record in logged for draft in record.drafts)
    return min(wrong / max(1, wrong + right), 1 - NEARLY_ALL)


def _moving_types(layout: Layout, examples: Sequence[Example]) -> set[str]:
    axes = [layout.columns[a] for a in "xyz" if a in layout.columns]
    axes = [column for column in axes if layout.changing[column]]
    moved: dict[str, int] = defaultdict(int)
    for t in (example.transition for example in examples if axes):
        gaps = np.abs(t.end - t.start.values)[:, axes] > layout.tolerances[axes]
        for name in {t.start.type_of(k).name for k in np.flatnonzero(gaps.any(axis=1)).tolist()}:
            moved[name] += 1
    return {name for name, count in moved.items() if count > 0.03 * len(examples)}


def _background(
    layout: Layout, records: Sequence[_Record], examples: Sequence[Example], noise: float
) -> Background:
    drafts = [draft for record in records for draft in record.drafts]
    fluent = {str(p[0]) for d in drafts for p in (*d.rule.adds, *d.rule.deletes)}
    switched_at: dict[str, frozenset[str]] = defaultdict(frozenset)
    for draft in drafts:
        in_play = {e.before.name(one) for e in draft.successes for one in e.binding}
        for pattern in filter(is_feature, draft.rule.adds):
            switched_at[str(pattern[0])] |= in_play
    good = [example for draft in drafts for example in draft.successes]
    states = [e.before for e in random.Random(0).sample(good, min(len(good), _STATES))]
    extremes = dict(_extremes(layout, good))
    released = {
        str(p[0]) for d in drafts for p in (*d.rule.deletes, *filter(is_feature, d.rule.adds))
    }
    carriers = {kind.name for kind in layout.types if kind.unique}
    for draft in drafts:
        for _, subject, *places in (p for p in draft.rule.adds if len(p) > 2):
            if isinstance(subject, int) and isinstance(places[0], int):
                carriers.update(draft.roles[subject].types)
    names = frozenset(fluent), frozenset(released), frozenset(carriers)
    return Background(layout, states, *names, switched_at, extremes, noise)


def _extremes(
    layout: Layout, examples: Sequence[Example]
) -> Iterator[tuple[str, tuple[float, float]]]:
    for column, feature in enumerate(layout.features):
        if is_numeric(feature) and examples:
            seen = [
                values[layout.present[list(e.transition.start.kinds), column], column]
                for e in examples
                for values in (e.transition.start.values, e.transition.end)
            ]
            if len(every := np.concatenate(seen)):
                yield feature.name, (float(every.min()), float(every.max()))
