"""Jobs in local processes."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, wait
from multiprocessing.connection import Connection
from typing import Any

from sem_core.errors import UnavailableError
from sem_core.workers.base import RETRIES, Result, Workers, keep_from_live_nodes

_CLOSE_S = 2.0


class ProcessWorkers(Workers):
    """Local processes, which end with their parent however it ends."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._start()

    def map(self, function: Callable[[Any], Result], jobs: Sequence[Any]) -> Iterator[Result]:
        """In the pool, with results in the order of the jobs."""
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
        """End the processes."""
        self._lifeline.close()
        # Python may print a traceback if it exits while a pool is winding down. The wait is short,
        # since a worker that is still starting sees the closed lifeline only later.
        winding_down = threading.Thread(
            target=self._pool.shutdown, kwargs={"cancel_futures": True}, daemon=True
        )
        winding_down.start()
        winding_down.join(_CLOSE_S)

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        watched, self._lifeline = context.Pipe(duplex=False)
        self._pool = ProcessPoolExecutor(self._count, context, _exit_with_parent, (watched,))

    def _result(self, future: Future[Result]) -> Result:
        self._wait_until(lambda: wait([future], 0.2).done)
        return future.result()


def _exit_with_parent(lifeline: Connection) -> None:
    def watch() -> None:
        lifeline.poll(None)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    keep_from_live_nodes()
    threading.Thread(target=watch, daemon=True).start()
