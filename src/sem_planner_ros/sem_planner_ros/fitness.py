"""Keeps models that were judged unfit from moving a real robot."""

from sem_core.errors import ModelError
from sem_core.models.bundle import Manifest
from sem_planner_ros.options import Options


def check_fit(manifest: Manifest, options: Options) -> None:
    """Raise `ModelError` if a graph with these options must not plan with these models."""
    if manifest.unfit and not (options.simulated or options.allow_unfit_models):
        raise ModelError(
            f"version {manifest.version} may not move a real robot. {manifest.unfit} Learn "
            "further, serve another version, or launch with allow_unfit_models:=true"
        )
