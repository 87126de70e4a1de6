"""Keeps models that are unfit, or know nothing like this world, from moving a real robot."""

from sem_core.errors import ModelError
from sem_core.models.bundle import Manifest
from sem_core.world import World
from sem_planner_ros.options import Options


def check_fit(manifest: Manifest, options: Options, world: World) -> None:
    """Raise `ModelError` if a graph with these options must not plan with these models."""
    if options.simulated or options.allow_unfit_models:
        return
    if reason := manifest.unfit or manifest.unfamiliar(world):
        raise ModelError(
            f"version {manifest.version} may not move a real robot. {reason} Learn "
            "further, serve another version, or launch with allow_unfit_models:=true"
        )
