"""Puts a planner together from a world and its models."""

import logging
from collections.abc import Sequence

from sem_core.errors import InputError
from sem_core.models.bundle import Bundle, Manifest
from sem_core.models.learned import LearnedModel
from sem_core.models.preconditions import WithLearnedPrecondition
from sem_core.search.planner import Planner
from sem_core.search.settings import Settings
from sem_core.skill import BaseSkill
from sem_core.world import World


def bundle_planner(
    world: World,
    bundle: Bundle,
    names: Sequence[str] | None,
    settings: Settings,
    learned_preconditions: bool = False,
    threaded: bool = True,
) -> Planner:
    """A planner that runs `bundle`'s networks in this process, with the samplers it records."""
    skills = _modelled_skills(world, bundle.manifest, names)
    model = LearnedModel(world, bundle, settings.plain_forward, threaded)
    if learned_preconditions:
        skills = [WithLearnedPrecondition(skill, model) for skill in skills]
    return Planner(world, skills, model, settings)


def _modelled_skills(
    world: World, manifest: Manifest, names: Sequence[str] | None
) -> list[BaseSkill]:
    """The named skills, or else all that are installed and have a model that fits."""
    manifest.check_fits(world)
    if names is None:
        installed = [name for name in world._skill_names() if name in manifest.skills]
        names = [name for name in installed if _fits(name, world, manifest)]
    skills = sorted(world._load_skills(names), key=lambda skill: skill.name)
    manifest.check_fits(world, skills)
    return skills


def _fits(name: str, world: World, manifest: Manifest) -> bool:
    try:
        manifest.check_fits(world, world._load_skills([name]))
    except InputError as error:
        logging.getLogger(__name__).warning(f"planning without {name}: {error}")
        return False
    return True
