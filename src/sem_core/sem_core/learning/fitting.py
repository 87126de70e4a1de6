"""Makes the next model version from the stored transitions and the served version."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from sem_core.learning.config import Config
from sem_core.learning.dataset import grouped
from sem_core.learning.scoring import regression, score
from sem_core.learning.store import Store
from sem_core.learning.train import TrainingJob
from sem_core.models.bundle import Bundle, Manifest, SkillEntry, Weights, precondition_name
from sem_core.models.features import describe
from sem_core.models.learned import LearnedModel
from sem_core.skill import Skill
from sem_core.tabletop.workcell import Workcell

_EXEMPLARS = 24


def fit(
    store: Store,
    config: Config,
    cell: Workcell,
    skills: Sequence[Skill],
    served: Bundle | None,
    inherited: Sequence[str],
    about: dict[str, Any],
    run_jobs: Callable[[list[TrainingJob]], Iterable[dict[str, Weights]]],
) -> Bundle:
    """Train or fine-tune every skill's model. `about` holds the manifest's other fields.

    An `inherited` model was trained on data that is not here, and a few new transitions would
    only make it forget; it stays as it is until there are enough.
    """
    settings = config.training
    weights = dict(served.weights) if served else {}
    entries = dict(served.manifest.skills) if served else {}
    seed = int(np.random.default_rng([config.seed, about["version"], 3]).integers(2**31))
    specs = {skill.name: describe(skill.parameters) for skill in skills}
    splits = {name: store.split(name, settings.held_out) for name in specs}
    data = {}
    for name, (training, _) in splits.items():
        if len(training) >= max(1, settings.least_transitions * (name in inherited)):
            data[name] = grouped(training)

    def job(kind: Any, part: dict[str, Any]) -> TrainingJob:
        own = {name: specs[name.removesuffix(".precondition")] for name in part}
        return TrainingJob(kind, part, own, dict(weights), cell, settings, seed)

    together = settings.architecture == "latent" and data
    parts = [data] if together else [{name: groups} for name, groups in data.items()]
    jobs = [job(settings.architecture, part) for part in parts]
    for name in specs:
        trials = store.split(name, 0.0, trials=True)[0]
        if trials and precondition_name(name) not in weights:
            jobs.append(job("precondition", {precondition_name(name): grouped(trials)}))
    for trained in run_jobs(jobs):
        weights.update(trained)

    solutions = [step for record in store.records("job/") for step in record["solution"]]
    for name in specs:
        known = entries.get(name, SkillEntry(parameters=specs[name]))
        exemplars = known.exemplars if name in inherited else []
        exemplars = exemplars + [np.round(p, 4).tolist() for skill, p in solutions if skill == name]
        entries[name] = known.model_copy(
            update={
                "exemplars": exemplars[-_EXEMPLARS:],
                "learned_precondition": precondition_name(name) in weights,
            }
        )

    def bundle() -> Bundle:
        fields = {"architecture": settings.architecture, "seed": config.seed, **about}
        manifest = Manifest(workcell=cell, skills=entries, **fields)
        return Bundle(manifest, {name: weights[name] for name in manifest.network_names()})

    model = LearnedModel(bundle())
    for name in data:
        scores = {
            "transitions": len(splits[name][0]),
            "held_out": score(model, splits[name][1], cell),
        }
        entries[name] = entries[name].model_copy(update=scores)
    return bundle()


def objection(store: Store, config: Config, candidate: Bundle, served: Bundle | None) -> str:
    """Why `candidate` should not replace `served`, or the empty string."""
    if served is None:
        return ""
    new, old, cell = LearnedModel(candidate), LearnedModel(served), served.manifest.workcell
    for name in served.manifest.skills:
        held_out = store.split(name, config.training.held_out)[1]
        if name in candidate.manifest.skills and (
            worse := regression(score(new, held_out, cell), score(old, held_out, cell))
        ):
            return f"{name}: {worse}"
    return ""
