"""Puts a planner together from a world and its models."""

import logging
from collections.abc import Sequence
from pathlib import Path

from sem_core.errors import InputError
from sem_core.extensions.catalog import Catalog
from sem_core.models.bundle import Bundle, Manifest
from sem_core.models.learned import LearnedModel
from sem_core.models.preconditions import WithLearnedPrecondition
from sem_core.models.versions import load_models
from sem_core.registry import configured_world
from sem_core.search.planner import Planner
from sem_core.search.settings import Settings, preset
from sem_core.skill import BaseSkill
from sem_core.world import World


def load_planner(
    cell: object = None,
    models: Path | str | None = None,
    skills: Sequence[str] | None = None,
    preset_name: str = "default",
) -> Planner:
    """Build a planner over trained models.

    Args:
        cell: A world, or the workcell of the default world; by default its shipped workcell.
        models: A model or run folder; by default the models that ship with the world.
        skills: The names of the skills to allow; by default all that have a model.
        preset_name: The search: `default`, `paper`, `bounded` or `random`.

    Raises:
        InputError: A name is unknown, or the models are missing or made for another world.
    """
    world = cell if isinstance(cell, World) else configured_world(None, {"workcell": cell})
    return bundle_planner(world, load_models(world, models), skills, preset(preset_name))


def bundle_planner(
    world: World,
    bundle: Bundle,
    names: Sequence[str] | None,
    settings: Settings,
    learned_preconditions: bool = False,
    threaded: bool = True,
) -> Planner:
    """Build a planner that runs `bundle`'s networks in this process."""
    world = bundle.manifest.known_world(world)
    skills = _modelled_skills(world, bundle.manifest, names)
    model = LearnedModel(world, bundle, settings.plain_forward, threaded)
    if model.unfamiliar:
        logging.getLogger(__name__).warning(model.unfamiliar)
    if learned_preconditions:
        skills = [WithLearnedPrecondition(skill, model) for skill in skills]
    return Planner(world, skills, model, settings)


def _modelled_skills(
    world: World, manifest: Manifest, names: Sequence[str] | None
) -> list[BaseSkill]:
    """The named skills, or else all that are installed and have a model that fits."""
    manifest.check_fits(world)
    if names is None:
        installed = [name for name in Catalog.of(world).skill_names() if name in manifest.skills]
        names = [name for name in installed if _fits(name, world, manifest)]
    skills = sorted(Catalog.of(world).load_skills(names), key=lambda skill: skill.name)
    manifest.check_fits(world, skills)
    return skills


def _fits(name: str, world: World, manifest: Manifest) -> bool:
    try:
        manifest.check_fits(world, Catalog.of(world).load_skills([name]))
    except InputError as error:
        logging.getLogger(__name__).warning(f"planning without {name}: {error}")
        return False
    return True
