"""Runs independent jobs in other processes and yields their results in order."""

import os

from sem_core.workers.base import InlineWorkers, Workers
from sem_core.workers.processes import ProcessWorkers
from sem_core.workers.ray_cluster import RayWorkers

__all__ = ["InlineWorkers", "ProcessWorkers", "Workers", "open_workers"]


def open_workers(
    count: int | None = None, ray_address: str | None = None, inline: bool = True
) -> Workers:
    """A Ray cluster if an address is given, or else `count` processes (default: one per core).

    With `inline`, a single worker is this process, and a job in it cannot be cancelled.
    """
    if ray_address:
        return RayWorkers(ray_address)
    count = count or len(os.sched_getaffinity(0))
    return InlineWorkers() if count == 1 and inline else ProcessWorkers(count)
