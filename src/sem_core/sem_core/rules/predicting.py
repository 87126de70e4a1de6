"""Answers an effect model's queries from rules."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sem_core.models.effect import Prediction, Query
from sem_core.rules.atoms import ANY, AtomSet, Pattern
from sem_core.rules.rule import Instance, Rule, Rules
from sem_core.skill import Parameter
from sem_core.state import Array, Atom, ObjectState, batch_of

Applying = tuple[Rule, Instance] | None


def applying(rules: Rules, parameters: Sequence[Parameter], query: Query) -> list[Applying]:
    """Return, for each row of a query, the rule that supports it and its step."""
    seen: dict[tuple[bytes, object], AtomSet] = {}
    found = []
    for row, (params, atoms) in enumerate(zip(query.params, query.states.row_atoms(), strict=True)):
        if (key := (query.states.values[row].tobytes(), atoms)) not in seen:
            seen[key] = AtomSet(query.states.rows(row))
        found.append(rules.applying(seen[key], parameters, params))
    return found


def by_rules_alone(found: Sequence[Applying], states: ObjectState) -> Prediction:
    """Return what complete rules predict. A step that none supports cannot be taken."""
    after, (costs, chances, trust) = [], np.ones((3, len(found)))
    for row, own in enumerate(found):
        if own is None:
            after.append(states.rows(row))
            costs[row] = np.inf
            continue
        rule, step = own
        after.append(step.atoms.after(*rule.effects(step)))
        costs[row], chances[row] = rule.cost.value(step), rule.chance
        # What n successes in a row say of the next, by Jeffreys' prior.
        trust[row] = (rule.successes + 0.5) / (rule.successes + 1)
    ends = batch_of(after) if after else states
    atoms = ends.row_atoms() if states.layout.relations else None
    right = np.ones(ends.values.shape[:2])
    return Prediction(ends.values, costs, None, right, trust, chances, atoms=atoms)


def within_rules(found: Sequence[Applying], network: Prediction) -> Prediction:
    """Return a network's prediction, for just the steps that the rules support."""
    supported = np.array([own is not None for own in found], bool)
    return replace(network, costs=np.where(supported, network.costs, np.inf))


@dataclass(frozen=True)
class Failure:
    """Where a step failed: its skill, the entities that it was about, and how full things were.

    Attributes:
        loads: For each pattern that the step makes true of one more object, the atoms that were
            true of it already. The failure may have been for want of room.
    """

    skill: str
    binding: tuple[object, ...]
    loads: dict[Atom, int]

    @classmethod
    def of(cls, skill: str, rule: Rule, step: Instance) -> "Failure":
        """Return the failure of a step."""
        loads = {step.atom(pattern): load for pattern, load in _loads(rule, step) if load}
        return cls(skill, tuple(step.binding), loads)

    def recurs_in(self, rule: Rule, step: Instance) -> bool:
        """Return whether a step of its skill is about the same entities, with no more room."""
        now = {step.atom(pattern): load for pattern, load in _loads(rule, step)}
        as_full = all(now.get(atom, 0) >= load for atom, load in self.loads.items())
        return tuple(step.binding) == self.binding and as_full


def failure_of(
    skill: str, rules: Rules, parameters: Sequence[Parameter], state: ObjectState, params: Array
) -> Failure | None:
    """Return where a step failed, unless no rule supported it anyway."""
    found = rules.applying(AtomSet(state), parameters, params)
    return found and Failure.of(skill, *found)


def _loads(rule: Rule, step: Instance) -> list[tuple[Pattern, int]]:
    loads = []
    for pattern in rule.raised_counts():
        at, atoms = pattern.index(ANY), step.atoms
        new = {step.atom(add)[at] for add in rule.adds if add[0] == pattern[0]}
        there = [atom[at] for atom in atoms.matching(step.atom(pattern))]
        # The totes at a place take no room from a robot.
        alike = set(map(atoms.type_of, new)).intersection(map(atoms.type_of, there))
        loads.append((pattern, len(there) * bool(alike and len(pattern) > 1)))
    return loads
