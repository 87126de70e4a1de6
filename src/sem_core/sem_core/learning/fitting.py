"""Makes the next model version from the stored transitions and the served version."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from sem_core.errors import NoSimulationError
from sem_core.extensions.representation import Representation
from sem_core.learning.config import Config
from sem_core.learning.ruling import rules_for, widened
from sem_core.learning.scoring import confidences, score
from sem_core.learning.store import Store
from sem_core.learning.train import TrainingJob
from sem_core.models.bundle import (
    Bundle,
    Manifest,
    SkillEntry,
    encoding_of,
    precondition_name,
)
from sem_core.models.calibration import fit_calibration
from sem_core.models.encoding import Weights, describe
from sem_core.models.examples import Examples, Transition, grouped
from sem_core.models.graphs import GraphEncoding
from sem_core.models.learned import LearnedModel
from sem_core.models.outcomes import StochasticEncoding
from sem_core.models.relations import RelationalEncoding
from sem_core.rules.rule import Rules
from sem_core.search.sampling import sample_valid
from sem_core.simulating import is_uncertain
from sem_core.skill import BaseSkill
from sem_core.support.extras import require_torch
from sem_core.world import World

_REHEARSED_STATES, _REHEARSED_PER_TRANSITION = 600, 3
# All the held-out transitions together count as this many executed steps.
_HELD_OUT_STEPS = 15


def fit(
    store: Store,
    config: Config,
    world: World,
    skills: Sequence[BaseSkill],
    served: Bundle | None,
    inherited: Sequence[str],
    about: dict[str, Any],
    run_jobs: Callable[[list[TrainingJob]], Iterable[dict[str, Weights]]],
) -> Bundle:
    """Train or fine-tune every skill's model. `about` holds the manifest's other fields.

    An `inherited` model was trained on data that is not here, and a few new transitions alone
    would make it forget. It rehearses its own predictions beside them, or stays as it is.
    """
    settings = config.training
    design = served.manifest.design if served else settings.architecture
    if served:
        encoding = served.manifest.encoding(world)
    else:
        encoding = encoding_of(world, design, relational=True, stochastic=is_uncertain(world))
    weights = dict(served.weights) if served else {}
    entries = dict(served.manifest.skills) if served else {}
    seed = int(np.random.default_rng([config.seed, about["version"], 3]).integers(2**31))
    specs = {s.name: describe(s.parameters) for s in skills}
    specs |= {name: entries[name].parameters for name in specs if name in entries}
    splits = {name: store.split(name, settings.held_out) for name in specs}

    def job(part: dict[str, Any], **details: Any) -> TrainingJob:
        own = {name: specs[name.removesuffix(".precondition")] for name in part}
        return TrainingJob(encoding, part, own, dict(weights), settings, seed, **details)

    least = {name: max(1, settings.least_transitions * (name in inherited)) for name in specs}
    renewed = [skill for skill in skills if sum(map(len, splits[skill.name])) >= least[skill.name]]
    rules = {name: entry.rules for name, entry in entries.items() if entry.rules}
    for skill in skills:
        if skill in renewed:
            rules.pop(skill.name, None)
        elif skill.name in rules:
            rules[skill.name] = widened(rules[skill.name], skill, [*chain(*splits[skill.name])])
    # Rules are scored on transitions that they have not seen, and then learn from those too.
    scored = dict(rules)
    if settings.rules and Representation.of(world).encoding(design) is None:
        rules |= rules_for(world.layout, renewed, {n: [*chain(*s)] for n, s in splits.items()})
        scored |= rules_for(world.layout, renewed, {n: own[0] for n, own in splits.items()})
    ruled = {name for name, own in rules.items() if own.complete}

    data, jobs = {}, []
    for skill in skills:
        name, training = skill.name, splits[skill.name][0] or splits[skill.name][1]
        if name in ruled:
            if name not in scored or not scored[name].complete:
                scored[name] = Rules(rules=[], complete=True)
        elif skill in renewed:
            data[name] = grouped(training)
        elif training and not encoding.shared and _adapts(store, config, name):
            rehearsal = _rehearsal(world, skill, seed, training)
            jobs.append(job({name: grouped(training)}, rehearsal=rehearsal))
        trials = store.split(name, 0.0, trials=True)[0]
        if trials and precondition_name(name) not in weights:
            jobs.append(job({precondition_name(name): grouped(trials)}, classifier=True))
    parts = [data] if encoding.shared and data else [{name: data[name]} for name in data]
    jobs += map(job, parts)
    if jobs:
        require_torch("learning")
    for trained in run_jobs(jobs):
        weights.update(trained)

    for name in specs:
        known = entries.get(name, SkillEntry(parameters=specs[name]))
        classified = precondition_name(name) in weights
        entries[name] = known.model_copy(update={"learned_precondition": classified})

    learned_from = (t for job in jobs for name in job.data for t in splits.get(name, [[]])[0])
    seen = _widened_ranges(world, served.manifest.seen if served else {}, learned_from)

    def bundle(by_skill: Mapping[str, Rules]) -> Bundle:
        kind = encoding.kind if isinstance(encoding, GraphEncoding) else type(encoding)
        fields = {"architecture": design, "seed": config.seed, **about}
        manifest = Manifest(
            format=4,
            relational=issubclass(kind, RelationalEncoding),
            stochastic=issubclass(kind, StochasticEncoding),
            world=world.family,
            workcell=Representation.of(world).setup(),
            seen=seen,
            skills={n: e.model_copy(update={"rules": by_skill.get(n)}) for n, e in entries.items()},
            **fields,
        )
        return Bundle(manifest, {name: weights[name] for name in manifest.network_names()})

    model = LearnedModel(world, bundle(scored))
    for name in (skill.name for skill in renewed):
        training, held_out = splits[name]
        if name in rules and rules[name].against_simulator:
            training, held_out = ([t for t in own if t.is_observed] for own in splits[name])
        scores = {
            "transitions": len(training),
            "held_out": score(model, held_out, world),
            "calibration": None,
        }
        entries[name] = entries[name].model_copy(update=scores)
    return bundle(rules)


def calibrated(
    world: World,
    bundle: Bundle,
    held_out: Mapping[str, Sequence[Transition]],
    episodes: Sequence[Mapping[str, Any]],
) -> Manifest:
    """Give each skill in `held_out` its calibration.

    The steps of the check's `episodes` were chosen by the search and executed. They outweigh
    held-out transitions, since the search seeks out a model's errors.
    """
    model, entries = LearnedModel(world, bundle), dict(bundle.manifest.skills)
    steps = [step for episode in episodes for step in episode["steps"]]
    for name, transitions in held_out.items():
        said, right = confidences(model, transitions, world)
        own = np.array([step[1:3] for step in steps if step[0] == name], float).reshape(-1, 2)
        weight = min(1.0, _HELD_OUT_STEPS / max(1, len(said))) if steps else 1.0
        if len(said) and entries[name].has_network:
            curve = fit_calibration(
                np.append(said, own[:, 0]),
                np.append(right, own[:, 1] > 0),
                np.append(np.full(len(said), weight), np.ones(len(own))),
            )
            entries[name] = entries[name].model_copy(update={"calibration": curve})
    return bundle.manifest.model_copy(update={"skills": entries})


def _adapts(store: Store, config: Config, skill: str) -> bool:
    """Whether an inherited model is to learn from the few transitions that there are."""
    return bool(config.adapt) or store.observed(skill) >= config.training.least_executions


def _widened_ranges(
    world: World, earlier: Mapping[str, tuple[float, float]], transitions: Iterable[Transition]
) -> dict[str, tuple[float, float]]:
    ranges, representation = dict(earlier), Representation.of(world)
    for transition in transitions:
        for name, value in representation.circumstances(transition.start).items():
            low, high = ranges.get(kind := name.partition(" of ")[0], (value, value))
            ranges[kind] = min(low, value), max(high, value)
    return ranges


def _rehearsal(
    world: World, skill: BaseSkill, seed: int, seen: Sequence[Transition]
) -> list[Examples]:
    """States and parameters in which the skill applies. Nothing is simulated."""
    rng, cases = np.random.default_rng(seed), []
    for _ in range(min(_REHEARSED_STATES, _REHEARSED_PER_TRANSITION * len(seen))):
        try:
            state = world.training_state(rng)
        except NoSimulationError:
            state = seen[int(rng.integers(len(seen)))].start
        for params in sample_valid(skill, state.repeated(1), 3, rng, tries=8)[1]:
            same = Transition(skill.name, state, params, state.values, 0.0, "rehearsal")
            cases.append(replace(same, end_atoms=state.atoms))
    return grouped(cases)
