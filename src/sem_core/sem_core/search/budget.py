"""The limits on one search."""

import math
import time
from collections.abc import Callable

from sem_core.errors import CancelledError


class Budget:
    """Counts expansions and watches the clock. `reason` says which limit was hit."""

    def __init__(
        self,
        timeout: float,
        max_expansions: int,
        cancelled: Callable[[], bool] = lambda: False,
        max_memory: float = math.inf,
    ) -> None:
        self.timeout, self.max_expansions, self.max_memory = timeout, max_expansions, max_memory
        self.expansions = 0
        self.memory = 0
        """The bytes that the search says it holds; `max_memory` is in megabytes."""
        self.reason = ""
        self._cancelled = cancelled
        self._began = time.perf_counter()

    @property
    def elapsed(self) -> float:
        """Seconds since the search began."""
        return time.perf_counter() - self._began

    def part(self, expansions: int, share: float = 1.0) -> "Budget":
        """Return the budget of a search within this one, with a share of the time that is left."""
        seconds = share * (self.timeout - self.elapsed)
        return Budget(seconds, expansions, self._cancelled, self.max_memory)

    def limit(self, expansions: int) -> None:
        """Allow at most so many expansions more."""
        self.max_expansions = min(self.max_expansions, self.expansions + expansions)

    def spent(self) -> bool:
        """Whether the search must stop. Raises if the caller has cancelled it."""
        if self._cancelled():
            raise CancelledError("planning was cancelled")
        if self.expansions >= self.max_expansions:
            self.reason = f"the limit of {self.max_expansions} expansions ended the search"
        elif self.memory >= self.max_memory * 2**20:
            self.reason = f"the memory limit of {self.max_memory:g} MB ended the search"
        elif self.elapsed >= self.timeout:
            self.reason = f"the time limit of {self.timeout:g} s ended the search"
        return bool(self.reason)
