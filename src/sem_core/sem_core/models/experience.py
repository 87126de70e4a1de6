"""What executions have shown the models to get wrong, and the models corrected by it.

A *move* is what a skill was predicted to do to one object: from one fact to another or, in a world
without facts, to change an object of some type. Two things are kept track of for each move:

- whether it still works. Each execution is evidence for "the model is right" or "this is broken";
  a move is distrusted once the latter is the likelier, which takes two failures or more;
- a steady offset: the median of its recent errors, if that stands out from their scatter.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sem_core.models.effect import EffectModel, Prediction, Query
from sem_core.rules.predicting import applying, failure_of
from sem_core.rules.rule import Rules
from sem_core.skill import BaseSkill, ObjectParameter, Parameter, chosen_objects
from sem_core.state import Array, ObjectState
from sem_core.world import World

KEPT = 1000
_PRIOR_LOG_ODDS, _LEAST_LOG_ODDS, _MOST_LOG_ODDS = np.log(0.01), -8.0, 4.0
_FAILS_IF_BROKEN, _LEAST_CHANCE_OF_MISHAP = 0.9, 0.03
_HALF_LIFE = 600
_LEAST_TRUST = 0.25
_NEARBY = 0.2
_OFFSET_EXECUTIONS, _OFFSET_WINDOW, _OFFSET_SIGMAS = 3, 8, 3.0
_SAME_PARAMETERS, _SAME_STATE = 0.12, 2.0
_PATIENCE, _AFTER_REFUSAL = 3, 0.85
_REAL_DOUBT, _FAR_SURER = 0.05, 4.0


@dataclass(frozen=True)
class Observation:
    """One execution. `errors` has, for each of its moves, the mean of observed minus predicted."""

    skill: str
    params: list[float]
    confidence: float
    failed: list[str]
    errors: dict[str, list[float]]
    miss_chance: float = 0.0


@dataclass(frozen=True, eq=False)
class BannedStep:
    """A step that is not to be tried again from much the same state.

    It has failed, or else it was `refused` by validation, which says less about similar steps.
    A refused one has the state that was `predicted` after it, and may know its `culprits`: the
    objects whose places rule out that move, whatever its numbers.
    """

    skill: str
    state: ObjectState
    params: Array
    refused: bool = False
    predicted: ObjectState | None = None
    culprits: Sequence[int] = ()


@dataclass(eq=False)
class Experience:
    """`observations` may outlive a goal; `banned_steps` belong to one."""

    observations: list[Observation] = field(default_factory=list)
    banned_steps: list[BannedStep] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.observations or self.banned_steps)


def move_codes(world: World, before: ObjectState, after: ObjectState) -> Array:
    """(..., K) indices into `move_names`, or -1 for an object that stays."""
    changed = after.changed(before)
    if not world.fact_names:
        return np.asarray(np.where(changed, before.kinds, -1))
    codes = world.facts(before).astype(int) * len(world.fact_names) + world.facts(after)
    return np.asarray(np.where(changed, codes, -1))


def move_names(world: World) -> list[str]:
    """Every move that there could be."""
    facts = world.fact_names
    return [f"{a} to {b}" for a in facts for b in facts] or [kind.name for kind in world.types]


class MoveRecord:
    """What one skill's observations say of one move."""

    def __init__(
        self, move: str, seen: Sequence[tuple[int, Observation]], tolerances: Array
    ) -> None:
        self.count, self.failures = len(seen), sum(move in one.failed for _, one in seen)
        self._params = np.array([one.params for _, one in seen]).reshape(len(seen), -1)
        evidence = []
        self.log_odds = _PRIOR_LOG_ODDS
        for age, one in seen:
            mishap = min(max(1 - one.confidence, _LEAST_CHANCE_OF_MISHAP), 0.5)
            mishap = min(max(mishap, one.miss_chance), _FAILS_IF_BROKEN)
            worked = (1 - _FAILS_IF_BROKEN) / (1 - mishap)
            ratio = _FAILS_IF_BROKEN / mishap if move in one.failed else worked
            evidence.append(np.log(ratio) * 0.5 ** (age / _HALF_LIFE))
            # The bounds let a long record give way to a few executions that disagree with it.
            self.log_odds = min(max(self.log_odds + evidence[-1], _LEAST_LOG_ODDS), _MOST_LOG_ODDS)
        self._evidence = np.array(evidence) * 0.9 ** np.arange(len(seen))[::-1]
        self.offset = _steady([one.errors[move] for _, one in seen if one.errors[move]], tolerances)

    def trust(self, params: Array, scale: Array) -> Array:
        """(N,): low where the move is broken, everywhere or near these (N, P) parameters."""
        gaps = np.square((params[:, None] - self._params) * scale).sum(axis=2)
        nearby = _PRIOR_LOG_ODDS + np.exp(-gaps / (2 * _NEARBY**2)) @ self._evidence
        return np.asarray(np.where(np.maximum(nearby, self.log_odds) > 0, _LEAST_TRUST, 1.0))


def _steady(errors: list[list[float]], tolerances: Array) -> Array:
    recent = np.array(errors[-_OFFSET_WINDOW:])
    if len(recent) < _OFFSET_EXECUTIONS:
        return np.zeros(len(tolerances))
    median = np.median(recent, axis=0)
    spread = np.abs(recent - median).mean(axis=0)
    doubt = _OFFSET_SIGMAS * 1.6 * spread / np.sqrt(len(recent) - 1)
    # Where things tumble, a few errors agree by chance now and then.
    steady = (np.abs(median) > np.maximum(doubt, tolerances / 3)) & (spread < tolerances / 3).all()
    return np.asarray(median * steady)


def move_records(
    world: World, observations: Sequence[Observation]
) -> dict[tuple[str, str], MoveRecord]:
    """By skill and move."""
    seen = defaultdict(list)
    for number, one in enumerate(observations, start=1):
        for move in one.errors:
            seen[one.skill, move].append((len(observations) - number, one))
    layout = world.layout
    continuous = layout.changing & np.array([f.kind == "continuous" for f in layout.features], bool)
    tolerances = np.where(continuous, layout.tolerances, np.inf)
    return {key: MoveRecord(key[1], own[-40:], tolerances) for key, own in seen.items()}


def record_rows(world: World, observations: Sequence[Observation]) -> list[dict[str, Any]]:
    """`move_records` as a table."""
    return [
        {
            "skill": skill,
            "move": move,
            "executions": record.count,
            "failed": record.failures,
            "trusted": bool(record.log_odds <= 0),
            "offset": {
                feature.name: round(float(shift), 4)
                for feature, shift in zip(world.layout.features, record.offset, strict=True)
                if shift
            },
        }
        for (skill, move), record in sorted(move_records(world, observations).items())
    ]


class CorrectedModel(EffectModel):
    """`model`, with what `experience` has shown.

    A step that failed in the `start` of a search stays banned in the states that follow, or else
    any pointless step would lift the ban. Only a state in which the model is far surer lifts it.
    """

    def __init__(
        self,
        model: EffectModel,
        world: World,
        skills: Sequence[BaseSkill],
        experience: Experience,
        start: ObjectState | None = None,
    ) -> None:
        self._model, self._world, self._banned_steps = model, world, experience.banned_steps
        self.calibrations, self.rules = model.calibrations, model.rules
        self._doubts = {
            one: _doubt(model.predict([Query(one.skill, start.repeated(1), one.params[None])])[0])[
                0
            ]
            for one in self._banned_steps
            if start and not one.refused and any(skill.name == one.skill for skill in skills)
            if self._is_in(one, start.repeated(1))[0]
        }
        self._skills = {skill.name: skill for skill in skills}
        names = move_names(world)
        self._records = {
            (skill, names.index(move)): record
            for (skill, move), record in move_records(world, experience.observations).items()
            if move in names and (record.failures > 1 or record.offset.any())
        }

    def predict(self, queries: Sequence[Query]) -> list[Prediction]:
        """Offsets are added, broken moves distrusted, and banned steps made impossible."""
        return list(map(self._corrected, queries, self._model.predict(queries)))

    def _corrected(self, query: Query, found: Prediction) -> Prediction:
        skill, trust = self._skills[query.skill], np.ones(len(query.params))
        if (rules := self.rules.get(skill.name)) and rules.complete:
            return self._without_failures(skill, rules, query, found)
        scale = np.array([_scale(parameter) for parameter in skill.parameters])
        own = {move: one for (name, move), one in self._records.items() if name == query.skill}
        if own:
            after = query.states.as_in(found)
            moves, values = move_codes(self._world, query.states, after), found.values.copy()
            for move, record in own.items():
                rows = (moves == move).any(axis=1)
                trust[rows] = np.minimum(trust[rows], record.trust(query.params[rows], scale))
                values[moves == move, : len(record.offset)] += record.offset
            found = self._shifted(found, after, after.with_values(values))
        barred = self._barred(skill, query, scale, found)
        # Without facts a move is too wide a class to give up on.
        bans = sum(s.skill == skill.name for s in self._banned_steps) * bool(self._world.fact_names)
        if bans >= _PATIENCE:
            barred |= trust < 1
        if bans >= _PATIENCE - 1 and not (scale == 0).any():
            # A skill that chooses no object has no other use to be tried for.
            barred |= any(one.log_odds > 0 for one in own.values())
        here, anywhere, ruled_out = self._refusals(skill, query, found)
        wary = np.where(here >= _PATIENCE, _LEAST_TRUST, _AFTER_REFUSAL ** (anywhere - 1))
        trust = np.minimum(trust, wary.clip(_LEAST_TRUST))
        costs = np.where(barred | (ruled_out > 0), np.inf, found.costs)
        return replace(found, costs=costs, trust=trust)

    def _without_failures(
        self, skill: BaseSkill, rules: Rules, query: Query, found: Prediction
    ) -> Prediction:
        """Rules say what a step is about, so it is banned just there."""
        failures = [
            failure_of(skill.name, rules, skill.parameters, one.state, one.params)
            for one in self._banned_steps
            if one.skill == skill.name and one.state.ids == query.states.ids
        ]
        steps = applying(rules, skill.parameters, query) if failures else [None]
        barred = [bool(s and any(f and f.recurs_in(*s) for f in failures)) for s in steps]
        trust = np.ones(len(found.costs)) if found.trust is None else found.trust
        return replace(found, costs=np.where(barred, np.inf, found.costs), trust=trust)

    def _shifted(self, found: Prediction, before: ObjectState, after: ObjectState) -> Prediction:
        if found.facts is None:
            return replace(found, values=after.values)
        old, new = (self._world.facts(states) for states in (before, after))
        facts, (rows, objects) = found.facts.copy(), np.nonzero(old != new)
        # An object that the offset carries over a border takes its likeliest fact along.
        old, new = old[rows, objects], new[rows, objects]
        facts[rows, objects, new] = found.facts[rows, objects, old]
        facts[rows, objects, old] = found.facts[rows, objects, new]
        return replace(found, values=after.values, facts=facts)

    def _barred(self, skill: BaseSkill, query: Query, scale: Array, found: Prediction) -> Array:
        """Rows much like a banned step, or like three failed ones but for their numbers."""
        barred, failures = np.zeros(len(query.params), bool), np.zeros(len(query.params), int)
        for banned in self._banned_steps:
            if banned.skill != skill.name:
                continue
            same = self._is_in(banned, query.states)
            if (doubt := self._doubts.get(banned)) is not None:
                same |= (doubt < _REAL_DOUBT) | (_doubt(found) > doubt / _FAR_SURER)
            same &= (query.params == banned.params)[:, scale == 0].all(axis=1)
            spread = np.abs((query.params - banned.params) * scale).max(axis=1, initial=0)
            barred |= same & (spread < _SAME_PARAMETERS)
            failures += same & (not banned.refused)
        return barred | (failures >= _PATIENCE)

    def _refusals(self, skill: BaseSkill, query: Query, found: Prediction) -> Array:
        """How often each row's move was refused: in its state, with its object so, and culprits so.

        The first makes it a last resort. The second keeps a search from trying every order of the
        other steps before it tries another way, such as putting the object down elsewhere first.
        """
        counts, states = np.zeros((3, len(query.params)), int), query.states
        refused = [one for one in self._banned_steps if one.refused and one.skill == skill.name]
        ends = (
            self._world.facts(states.with_values(found.values))
            if refused and self._world.fact_names
            else None
        )
        for one in refused:
            own = chosen_objects(skill, one.params)
            comparable = (one.state.ids, one.state.layout) == (states.ids, states.layout)
            if not (comparable and (own or self._world.fact_names)):
                continue
            # A skill that chooses no object makes much the same motion whatever its numbers are.
            columns = [
                isinstance(parameter, ObjectParameter) if own else parameter.discrete
                for parameter in skill.parameters
            ]
            alike = (query.params == one.params)[:, columns].all(axis=1)
            if ends is not None and one.predicted:
                alike &= (ends == self._world.facts(one.predicted))[:, own].all(axis=1)
            unmoved = states.distance(one.state) < _SAME_STATE
            guilty = unmoved[:, list(one.culprits)].all(axis=1) & bool(one.culprits)
            counts += alike & [unmoved.all(axis=1), unmoved[:, own].all(axis=1), guilty]
        return counts

    def _is_in(self, banned: BannedStep, states: ObjectState) -> Array:
        if (banned.state.ids, banned.state.layout) != (states.ids, states.layout):
            return np.zeros(len(states.values), bool)
        return np.asarray((states.distance(banned.state) < _SAME_STATE).all(axis=1))


def _doubt(found: Prediction) -> Array:
    sure = np.ones(len(found.costs)) if found.right is None else found.right.min(axis=1)
    return np.asarray(1 - sure * (1.0 if found.chance is None else found.chance))


def _scale(parameter: Parameter) -> float:
    if isinstance(parameter, ObjectParameter) or parameter.choices:
        return 0.0
    return float(1 / max(parameter.high - parameter.low, 1e-9))
