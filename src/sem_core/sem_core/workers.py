"""Runs independent jobs in other processes and yields their results in order."""

import multiprocessing
import os
import signal
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, wait
from multiprocessing.connection import Connection
from typing import Any, Self, TypeVar

from sem_core.errors import CancelledError, UnavailableError

Result = TypeVar("Result")
JOB_DEADLINE_S = 3600.0
RETRIES = 3


class Workers(ABC):
    """Jobs are pure functions of their arguments, so a lost one is simply run again."""

    cancelled: Callable[[], bool] = staticmethod(lambda: False)

    @abstractmethod
    def map(self, function: Callable[[Any], Result], jobs: Sequence[Any]) -> Iterator[Result]:
        """`function` of each job. Raises `CancelledError` soon after `cancelled` turns true."""

    def close(self) -> None:  # noqa: B027
        """Stop whatever is still running."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _check_cancelled(self) -> None:
        if self.cancelled():
            raise CancelledError("cancelled; everything committed so far is kept")

    def _wait_until(self, done: Callable[[], object]) -> None:
        """Poll `done`, which should block briefly."""
        deadline = time.monotonic() + JOB_DEADLINE_S
        self._check_cancelled()
        while not done():
            self._check_cancelled()
            if time.monotonic() > deadline:
                raise UnavailableError(f"a job gave no result in {JOB_DEADLINE_S:g} s")


class InlineWorkers(Workers):
    """No other process at all."""

    def map(self, function: Callable[[Any], Result], jobs: Sequence[Any]) -> Iterator[Result]:
        """See `Workers.map`."""
        for job in jobs:
            self._check_cancelled()
            yield function(job)


class ProcessWorkers(Workers):
    """Local processes, which end with their parent however it ends."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._start()

    def map(self, function: Callable[[Any], Result], jobs: Sequence[Any]) -> Iterator[Result]:
        """See `Workers.map`."""
        done = 0
        for _ in range(RETRIES + 1):
            futures = []
            try:
                futures = [self._pool.submit(function, job) for job in jobs[done:]]
                for future in futures:
                    yield self._result(future)
                    done += 1
                return
            except BrokenExecutor:
                self.close()
                self._start()
            finally:
                for future in futures:
                    future.cancel()
        raise UnavailableError(f"worker processes died {RETRIES + 1} times; is memory short?")

    def close(self) -> None:
        """See `Workers.close`."""
        self._lifeline.close()
        # A worker that is still starting sees the closed lifeline only later.
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        watched, self._lifeline = context.Pipe(duplex=False)
        self._pool = ProcessPoolExecutor(self._count, context, _exit_with_parent, (watched,))

    def _result(self, future: Future[Result]) -> Result:
        self._wait_until(lambda: wait([future], 0.2).done)
        return future.result()


def keep_from_live_nodes() -> None:
    """Jobs only simulate. Should a plugin start ROS in one, it will discover nothing."""
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "OFF"


def _exit_with_parent(lifeline: Connection) -> None:
    def watch() -> None:
        lifeline.poll(None)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    keep_from_live_nodes()
    threading.Thread(target=watch, daemon=True).start()


def open_workers(
    count: int | None = None, ray_address: str | None = None, inline: bool = True
) -> Workers:
    """A Ray cluster if an address is given, or else `count` processes (default: one per core).

    With `inline`, a single worker is this process, and a job in it cannot be cancelled.
    """
    if ray_address:
        from sem_core.ray_workers import RayWorkers

        return RayWorkers(ray_address)
    count = count or len(os.sched_getaffinity(0))
    return InlineWorkers() if count == 1 and inline else ProcessWorkers(count)
