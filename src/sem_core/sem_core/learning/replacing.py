"""Whether a new version of the models may take the place of an older one."""

import numpy as np

from sem_core.learning.scoring import LEAST_EVIDENCE, regression, score
from sem_core.learning.store import Store
from sem_core.models.bundle import Bundle
from sem_core.models.learned import LearnedModel
from sem_core.world import World

# A model may get this share more of the transitions wrong, or else two, before it counts as worse.
_NOISE = 0.05


def setback(store: Store, held_out: float, world: World, new: Bundle, old: Bundle) -> str:
    """Say how `new` is clearly worse than `old`, so that learning should not go on from it."""
    models = LearnedModel(world, new), LearnedModel(world, old)
    for name in [name for name in old.manifest.skills if name in new.manifest.skills]:
        transitions = store.split(name, held_out)[1]
        if worse := regression(*(score(model, transitions, world) for model in models)):
            return f"{name}: {worse}"
    return ""


def risk(store: Store, held_out: float, world: World, new: Bundle, in_use: Bundle) -> str:
    """Say why `new` must not replace the models of a running graph, or return the empty string.

    It has to be shown to be no worse on any skill. Too little evidence shows nothing.
    """
    if missing := [name for name in in_use.manifest.skills if name not in new.manifest.skills]:
        return f"it has no model of {', '.join(missing)}"
    models = [LearnedModel(b.manifest.known_world(world), b) for b in (new, in_use)]
    for name in [name for name in in_use.manifest.skills if not _same(name, new, in_use)]:
        training, transitions = store.split(name, held_out)
        transitions += training if len(transitions) < LEAST_EVIDENCE else []
        if len(transitions) < LEAST_EVIDENCE:
            return f"{name}: {len(transitions)} transitions cannot show that it is no worse"
        after, before = (score(model, transitions, world) for model in models)
        if worse := regression(after, before):
            return f"{name}: {worse}"
        right, was = after["transition_accuracy"], before["transition_accuracy"]
        if right < was - max(_NOISE, 2 / len(transitions)):
            return f"{name}: it gets {right:.0%} of transitions right, and that in use {was:.0%}"
    if new.manifest.unfit and not in_use.manifest.unfit:
        return "it is not fit to plan with"
    return ""


def _same(skill: str, new: Bundle, old: Bundle) -> bool:
    """Whether the rules and the networks that predict this skill are the same in both."""
    if new.manifest.skills[skill].rules != old.manifest.skills[skill].rules:
        return False
    shared = [name for name in old.weights if name.startswith("latent.")]
    return all(
        np.array_equal(value, new.weights.get(network, {}).get(name, []))
        for network in (skill, *shared)
        for name, value in old.weights.get(network, {}).items()
    )
