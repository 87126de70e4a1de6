"""The time that deadlines and watchdogs go by: the machine's, a simulator's, or a test's."""

import threading
import time
from collections.abc import Callable

Check = Callable[[], None]
POLL_S = 0.02
TWIN_CLOCK_TOPIC = "twin/_clock"
PULSE_S = 0.2
# A twin that says nothing for this long has died, and every wait must still come to an end.
_TWIN_LOST_S = 10.0
_LONGEST_PAUSE_S = 3600.0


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

    def sleep(self, seconds: float, check: Check = lambda: None) -> None:
        """Let this much time pass. `check` may raise to end the wait."""
        self.wait_for(lambda: False, seconds, check)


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

    def sleep(self, seconds: float, check: Check = lambda: None) -> None:
        """Advance at once, since nothing else is being waited for."""
        check()
        self.advance(seconds)


class SimulatorClock(Clock):
    """Follows `/clock`. It runs like `wall` while there is no simulator, so that every wait ends.

    Args:
        read: Returns the simulator's time, or None if there is no simulator.
        may_outrun: If false, it runs no faster than `wall`. Heartbeats are sent by the machine's
            time, so their watchdogs must not hurry along with a fast simulator.
        wall: The machine's clock.
    """

    def __init__(
        self, read: Callable[[], float | None], may_outrun: bool, wall: Clock | None = None
    ) -> None:
        self._read, self._may_outrun, self._wall = read, may_outrun, wall or Clock()
        self._lock, self._now = threading.Lock(), 0.0
        self._simulated: float | None = None
        self._asked_at = self._ticked_at = self._wall.now()

    def now(self) -> float:
        """The time that has passed in the simulator. A reset of its clock turns none back."""
        with self._lock:
            simulated, wall = self._read(), self._wall.now()
            if simulated is None or self._simulated is None:
                self._now += wall - self._asked_at
            elif simulated != self._simulated:
                most = float("inf") if self._may_outrun else wall - self._ticked_at
                self._now += min(max(simulated - self._simulated, 0.0), most)
            elif wall - self._ticked_at > _LONGEST_PAUSE_S:
                self._now += wall - self._asked_at
            if simulated != self._simulated:
                self._simulated, self._ticked_at = simulated, wall
            self._asked_at = wall
            return self._now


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
