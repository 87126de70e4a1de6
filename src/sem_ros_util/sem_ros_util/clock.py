"""The time that deadlines and watchdogs go by: the machine's, the twin's, or a test's."""

import time
from collections.abc import Callable

Check = Callable[[], None]
POLL_S = 0.02
TWIN_CLOCK_TOPIC = "twin/_clock"
PULSE_S = 0.2
# A twin that says nothing for this long has died, and every wait must still come to an end.
_TWIN_LOST_S = 10.0


class Clock:
    """The machine's steady clock."""

    def now(self) -> float:
        """Seconds since an arbitrary moment. It never runs backwards."""
        return time.monotonic()

    def wait_for(
        self, condition: Callable[[], object], seconds: float, check: Check = lambda: None
    ) -> bool:
        """Poll `condition`; False if time ran out. `check` may raise to end the wait."""
        deadline = self.now() + seconds
        while not condition():
            check()
            if self.now() > deadline:
                return bool(condition())
            time.sleep(POLL_S)
        return True


class ManualClock(Clock):
    """Stands still until it is advanced, so that a test decides when a deadline has passed."""

    def __init__(self) -> None:
        self._now = 0.0

    def now(self) -> float:
        """The sum of all advances."""
        return self._now

    def advance(self, seconds: float) -> None:
        """Let this much time pass."""
        self._now += seconds


class TwinClock(Clock):
    """Advances by the pulses that the twin sends, and like `wall` while there is no twin.

    A twin that is slow or held reports less time. A process that was itself kept waiting receives
    only the newest pulse, so it does not take its own delay for the silence of others.
    """

    def __init__(self, wall: Clock | None = None) -> None:
        self._wall = wall or Clock()
        # The time at the last pulse, and the wall time from which it runs on without one.
        self._last = 0.0, self._wall.now()

    def now(self) -> float:
        """The twin's time as far as this process has heard of it."""
        reading, runs_from = self._last
        return reading + max(0.0, self._wall.now() - runs_from)

    def pulse(self, seconds: float) -> None:
        """Take in that this much of the twin's time has passed since its last pulse."""
        self._last = self.now() + seconds, self._wall.now() + _TWIN_LOST_S
