"""What every kind of worker does."""

import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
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
        """One after another."""
        for job in jobs:
            self._check_cancelled()
            yield function(job)


def keep_from_live_nodes() -> None:
    """Jobs only simulate. Should a plugin start ROS in one, it will discover nothing."""
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "OFF"
