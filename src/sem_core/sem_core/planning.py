"""Puts a planner together from names and folders."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sem_core import registry
from sem_core.errors import InputError
from sem_core.models.bundle import Bundle, Manifest
from sem_core.models.effect import EffectModel
from sem_core.models.learned import LearnedModel
from sem_core.models.preconditions import WithLearnedPrecondition
from sem_core.models.versions import load_models
from sem_core.search.planner import Planner
from sem_core.search.settings import Settings, preset
from sem_core.skill import Skill
from sem_core.tabletop.workcell import Workcell


def load_planner(
    cell: Workcell | None = None,
    models: Path | str | None = None,
    skills: Sequence[str] | None = None,
    preset_name: str = "default",
) -> Planner:
    """A planner over trained models; by default the shipped ones, with all their skills."""
    return bundle_planner(cell or Workcell.load(), load_models(models), skills, preset(preset_name))


def bundle_planner(
    cell: Workcell,
    bundle: Bundle,
    names: Sequence[str] | None,
    settings: Settings,
    learned_preconditions: bool = False,
    threaded: bool = True,
) -> Planner:
    """A planner that runs `bundle`'s networks in this process."""
    skills = modelled_skills(cell, bundle.manifest, names)
    model = LearnedModel(bundle, settings.plain_forward, threaded)
    if learned_preconditions:
        skills = [WithLearnedPrecondition(skill, model) for skill in skills]
    return manifest_planner(cell, bundle.manifest, model, skills, settings)


def modelled_skills(cell: Workcell, manifest: Manifest, names: Sequence[str] | None) -> list[Skill]:
    """The named skills, or else all that are installed and have a model; checked against it."""
    if names is None:
        installed = [name for name in registry.skill_names() if name in manifest.skills]
        manifest.check_fits(cell)
        names = [name for name in installed if _fits(name, cell, manifest)]
    skills = sorted(registry.load_skills(names, cell), key=lambda skill: skill.name)
    manifest.check_fits(cell, skills)
    return skills


def _fits(name: str, cell: Workcell, manifest: Manifest) -> bool:
    try:
        manifest.check_fits(cell, registry.load_skills([name], cell))
    except InputError as error:
        logging.getLogger(__name__).warning(f"planning without {name}: {error}")
        return False
    return True


def manifest_planner(
    cell: Workcell,
    manifest: Manifest,
    model: EffectModel,
    skills: Sequence[Skill],
    settings: Settings | None = None,
) -> Planner:
    """A planner over `model`, wherever it runs, with the samplers its manifest records."""
    exemplars = {
        name: np.array(entry.exemplars)
        for name, entry in manifest.skills.items()
        if entry.exemplars
    }
    return Planner(cell, skills, model, settings, exemplars)
