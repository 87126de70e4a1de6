"""The open-loop episodes after each round, for the plots. They are never learned from."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from sem_core.execution.trials import EpisodeJob, Setup, episode_summary, statistics
from sem_core.models.bundle import Bundle
from sem_core.search.settings import Settings
from sem_core.task import BaseTask
from sem_core.world import World

_FIRST_SEED = 900_000
_SEARCH = Settings(max_expansions=5000, timeout=600)


def evaluate(
    world: World,
    bundle: Bundle,
    skills: Sequence[str],
    tasks: Iterable[BaseTask],
    count: int,
    run_jobs: Callable[[str, Any, Sequence[EpisodeJob]], Iterable[dict[str, Any]]],
) -> dict[str, Any]:
    """Return each task's statistics. One is left out if `run_jobs` stops short on it."""
    setup, results = Setup(world, bundle, skills, _SEARCH), {}
    for task in tasks:
        jobs = [EpisodeJob(setup, task, _FIRST_SEED + i, open_loop=True) for i in range(count)]
        episodes = list(run_jobs(f"evaluate {task.name}", episode_summary, jobs))
        if len(episodes) == count:
            newest = [
                e["success"] and skills[-1] in [s["skill"] for s in e["steps"]] for e in episodes
            ]
            results[task.name] = {**statistics(episodes), "with_newest_skill": np.mean(newest)}
    return results
