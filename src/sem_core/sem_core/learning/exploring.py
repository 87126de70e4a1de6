"""Chooses what a robot should try next, so as to learn the most and come to no harm."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from sem_core.errors import GoalNotReachedError
from sem_core.goals.task import ConditionTask
from sem_core.models.examples import Transition
from sem_core.rules.atoms import AtomSet, Slot
from sem_core.rules.induction.learning import learn_rules
from sem_core.rules.rule import Bound, Condition, Rules, Table
from sem_core.rules.words import condition_words
from sem_core.search.budget import Budget
from sem_core.search.discrete.goal import Goal, Group, OneOf, Range, goal_of, leaves
from sem_core.search.discrete.grounding import Problem
from sem_core.search.discrete.solving import solve
from sem_core.search.sampling import sample_valid
from sem_core.search.settings import Settings
from sem_core.skill import BaseSkill, argument_texts, chosen_objects
from sem_core.state import Array, ObjectState

_DRAWS, _SETTLED, _TURNS = 128, 2, 300
# With more than this share left, the robot may go where it knows no way back from.
_PLENTY = 0.6
# It stops after so many steps, for each object, that have shown nothing new.
_STEPS_PER_OBJECT = 3


class _Option(NamedTuple):
    """A step that could be tried. `after` is where it leads if it works, unless that is unknown."""

    skill: BaseSkill
    params: Array
    kind: Hashable
    doubts: Sequence[Condition] | None
    after: ObjectState | None


class Explorer:
    """Learns rules as it goes. It tries a step that they do not support, unless one like it failed.

    With nothing left to try where it is, it takes the supported step that leads to the least
    familiar state. It turns back in time to refill whatever its steps use up.

    Args:
        skills: Those that it may use.
        task: Its `always` and `leave` are kept to, and its goal is ignored.
        known: Earlier transitions.
        rng: Breaks ties.
    """

    def __init__(
        self,
        skills: Sequence[BaseSkill],
        task: ConditionTask | None,
        known: Sequence[Transition],
        rng: np.random.Generator,
    ) -> None:
        self._skills, self._task, self._rng = skills, task, rng
        self._transitions: dict[str, list[Transition]] = defaultdict(list)
        for transition in known:
            self._transitions[transition.skill].append(transition)
        self._rules: dict[str, Rules] | None = None
        self._failed: Counter[Hashable] = Counter()
        self._familiar: Counter[Hashable] = Counter()
        self._steps_without_news = 0
        self._last: _Option | None = None

    def choose(self, state: ObjectState) -> tuple[BaseSkill, Array] | None:
        """Return the step to try, or None once there is nothing more to learn.

        Raises:
            GoalNotReachedError: The robot is stuck.
        """
        if self._task and (broken := self._task.broken_limit(state, state)):
            raise GoalNotReachedError(f"a limit does not hold: {broken}")
        if self._rules is None:
            tried = [skill for skill in self._skills if self._transitions[skill.name]]
            self._rules = learn_rules(state.layout, tried, self._transitions)
        atoms = AtomSet(state)
        self._familiar.update(atoms.atoms)
        open_ = [one for one in self._options(atoms) if self._is_open(one, state)]
        options = [open_[i] for i in self._rng.permutation(len(open_))]
        options = [one for one in options if self._is_allowed(one, state)]
        if self._steps_without_news > _STEPS_PER_OBJECT * len(state.ids):
            usable = {one.skill.name for one in options}
            if all(one.skill.name in usable for one in open_):
                return None
            options = []
        way_back = self._way_back(state)
        for option in sorted(options, key=lambda one: self._rank(one, atoms)):
            if way_back is None or not option.after or self._way_back(option.after) is not None:
                self._last = option
                return option.skill, option.params
        cause = "each step has failed, would break a limit, or leads nowhere new"
        raise GoalNotReachedError(f"the robot is stuck: {cause}")

    def note(self, transition: Transition) -> None:
        """Learn from the step that was chosen. Raise `GoalNotReachedError` if it broke a limit."""
        assert self._last
        option, start, final = self._last, transition.start, transition.final
        self._transitions[transition.skill].append(transition)
        self._familiar[transition.skill] += 1
        failed = transition.failed or not final.changed(start).any()
        self._failed[option.kind] += failed
        self._steps_without_news += 1
        if failed or option.doubts != [] or not option.after or option.after.changed(final).any():
            self._rules = None
            self._steps_without_news = 0
        if self._task and (broken := self._task.broken_limit(start, final)):
            given = ", ".join(argument_texts(option.skill, start, option.params))
            raise GoalNotReachedError(f"{transition.skill}({given}) broke a limit: {broken}")

    def _options(self, atoms: AtomSet) -> Iterator[_Option]:
        assert self._rules is not None
        for skill in self._skills:
            rules = self._rules.get(skill.name, Rules(rules=[]))
            for params in sample_valid(skill, atoms.state.repeated(1), _DRAWS, self._rng)[1]:
                near = [
                    (list(rule.broken(step)), rule, step)
                    for rule in rules.rules
                    for step in rule.instances(atoms, skill.parameters, params, rule.definitions)
                ]
                kind = skill.name, _situation(atoms, skill, params)
                if not near:
                    yield _Option(skill, params, kind, None, None)
                    continue
                doubts, rule, step = min(near, key=lambda one: len(one[0]))
                numeric = tuple(d.about for d in doubts if isinstance(d, Bound))
                words = [condition_words(d, rule, step) for d in doubts if isinstance(d, Table)]
                effects = rule.effects(step)
                after = atoms.after(*effects) if any(effects) else None
                yield _Option(skill, params, (*kind, numeric, *words), doubts, after)

    def _is_open(self, option: _Option, state: ObjectState) -> bool:
        """Whether it might work, as far as failures show, and would change anything."""
        discrete = all(parameter.discrete for parameter in option.skill.parameters)
        patience = (1 if option.doubts != [] else _SETTLED + 1) * (1 if discrete else _DRAWS // 8)
        refuted = (d.failures >= _SETTLED and not isinstance(d, Table) for d in option.doubts or ())
        if self._failed[option.kind] >= patience or any(refuted):
            return False
        return not option.after or bool(option.after.changed(state).any())

    def _is_allowed(self, option: _Option, state: ObjectState) -> bool:
        """Whether it keeps to the limits, and uses up no more than there is."""
        lows = np.array([feature.low for feature in state.layout.features])
        if option.after and (option.after.values < np.minimum(lows, state.values)).any():
            return False
        if not self._task:
            return True
        if option.after:
            stricter = self._task.with_margin()
            return not np.any(stricter.forbidden_steps(state.repeated(1), option.after.repeated(1)))
        # What it does is unknown, so it may not even name what the limits keep it from.
        atoms = AtomSet(state)
        goal = goal_of(self._task, atoms)
        barred = (t.atoms for t in leaves(goal.always) if isinstance(t, OneOf) and t.negated)
        names = {atoms.name(k) for k in (*goal.left, *(atom[-1] for atom in chain(*barred)))}
        return names.isdisjoint(argument_texts(option.skill, state, option.params))

    def _rank(self, option: _Option, atoms: AtomSet) -> tuple[int, float]:
        """First a skill with no rule, then the fewest doubts, and then the least familiar."""
        if option.doubts is None:
            return 0, self._familiar[option.skill.name]
        # Nearly every step takes some number a little beyond what has been seen.
        if doubts := [doubt for doubt in option.doubts if not isinstance(doubt, Bound)]:
            return 1, len(doubts) + sum(doubt.failures for doubt in doubts) / 100
        new = AtomSet(option.after).atoms - atoms.atoms if option.after else set()
        usual = self._familiar[option.skill.name]
        return 2, min((self._familiar[atom] for atom in new), default=usual) + usual / 10

    def _way_back(self, state: ObjectState) -> object:
        """A plan that refills what steps use up; True if there is plenty, and None if no way."""
        assert self._rules is not None
        rules = {name: own for name, own in self._rules.items() if own.complete}
        refills: dict[Slot, float] = {
            (k, change.of.feature): change.to.constant
            for rule in chain(*(own.rules for own in rules.values()))
            for change in rule.changes
            if not change.to.terms
            for k in state.of_type(*rule.variables[change.of.variable].types).tolist()
            if state.type_of(k).unique
        }
        if not refills:
            return None
        if all(state[name][k] > _PLENTY * full for (k, name), full in refills.items()):
            return True
        atoms, low = AtomSet(state), frozenset([False])
        limits = goal_of(self._task, atoms) if self._task else Goal(())
        features = {slot: state.layout.features[state.layout.columns[slot[1]]] for slot in refills}
        full = [Range(slot, (value - 1e-3).__le__, low) for slot, value in refills.items()]
        floors = [Range(slot, float(feature.low).__lt__, low) for slot, feature in features.items()]
        goal = replace(limits, stages=full, ordered=False, always=Group([limits.always, *floors]))
        skills = [skill for skill in self._skills if skill.name in rules]
        problem = Problem(
            atoms, goal, skills, rules, applies=lambda one: not isinstance(one, Bound)
        )
        return solve(problem, Settings(effort=_TURNS), Budget(60.0, _TURNS))


def _situation(atoms: AtomSet, skill: BaseSkill, params: Array) -> Hashable:
    """What holds among a step's objects, the unique ones and what those refer to.

    Of names it has only those of choices.
    """
    state = atoms.state
    roles = chosen_objects(skill, params)
    roles += [k for k in range(len(state.ids)) if state.type_of(k).unique]
    names = [value for p, value in zip(skill.parameters, params, strict=True) if p.choices]
    for k, feature in product(tuple(roles), state.layout.features):
        for *_, value in atoms.matching((f".{feature.name}", k, None)):
            roles += [value] * isinstance(value, int)
            names += [value] * bool(feature.choices)
    shapes = {
        (name, *(roles.index(k) if k in roles else k if isinstance(k, str) else None for k in own))
        for name, *own in atoms.atoms
        if sum(k in roles for k in own) >= min(2, sum(isinstance(k, int) for k in own))
    }
    return frozenset(shapes), *names
